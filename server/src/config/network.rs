//! The settings of the listening sockets and of connections.

use std::path::PathBuf;

use super::syntax::{INT, Integer, List, Memory, Octal, Text, YesNo};

const MEGABYTE: i64 = 1 << 20;

settings!(NETWORK for network: Network {
    /// The addresses to listen on. A leading `-` marks one that the machine may lack.
    "bind" => bind: Vec<String> = "* -::*", List, Live;
    /// The address from which it connects to a primary, to other nodes and for `MIGRATE`.
    "bind-source-addr" => source_address: Vec<u8> = "", Text, Live;
    /// The TCP port; 0 for none.
    "port" => port: u16 = "6379", Integer(0, 65535), Live;
    /// The path of a Unix socket to listen on.
    "unixsocket" => unixsocket: Option<PathBuf> = "", Text, Fixed;
    /// The permissions of the Unix socket; 0 leaves them to the umask.
    "unixsocketperm" => unixsocketperm: u32 = "0", Octal, Fixed;
    /// The group of the Unix socket, by name or number. The server's user must be in it.
    "unixsocketgroup" => unixsocketgroup: Vec<u8> = "", Text, Live;
    /// A mark on the sockets of TCP clients, for routing and filtering; 0 for none. It needs
    /// `CAP_NET_ADMIN`.
    "socket-mark-id" => socket_mark: u32 = "0", Integer(0, u32::MAX as i64), Live;
    /// Without a password, accept only connections from this machine.
    "protected-mode" => protected_mode: bool = "yes", YesNo, Live;
    /// The backlog of `listen`: how many connections may wait to be accepted.
    "tcp-backlog" => tcp_backlog: i32 = "511", Integer(0, INT), Fixed;
    /// The idle seconds after which TCP keepalive probes are sent; 0 for never.
    "tcp-keepalive" => tcp_keepalive: u64 = "300", Integer(0, INT), Live;
    /// The seconds after which an idle client is closed; 0 for never.
    "timeout" => timeout: u64 = "0", Integer(0, INT), Live;
    /// The maximum number of connected clients.
    "maxclients" => maxclients: usize = "10000", Integer(1, u32::MAX as i64), Live;
    /// The maximum length of a string, in a request or in the data set.
    "proto-max-bulk-len" => proto_max_bulk_len: usize = "512mb", Memory(MEGABYTE, i64::MAX), Live;
    /// A client whose query buffer exceeds this is closed.
    "client-query-buffer-limit" => client_query_buffer_limit: usize = "1gb", Memory(MEGABYTE, i64::MAX), Live;
});

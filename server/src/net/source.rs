//! The local end of a connection that this server opens: `bind-source-addr`.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Once;

use socket2::{Domain, Socket, Type};

use crate::config::NetworkSettings;

/// An address or a host name, if one is set.
#[derive(Clone, Default)]
pub struct Source(Option<String>);

impl Source {
    pub fn of(settings: &NetworkSettings) -> Self {
        let host = String::from_utf8_lossy(&settings.source_address);
        Self((!host.is_empty()).then(|| host.into()))
    }

    /// A socket for connecting to `peer`. As in Redis, the system chooses its address if the source
    /// cannot be used. It blocks only if that is a name.
    pub(super) fn socket_for(&self, peer: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(peer), Type::STREAM, None)?;
        let Some(host) = &self.0 else { return Ok(socket) };
        let bind = || {
            let own = (&**host, 0).to_socket_addrs()?.find(|it| it.is_ipv4() == peer.is_ipv4());
            socket.bind(&own.ok_or(io::ErrorKind::AddrNotAvailable)?.into())
        };
        if let Err(cause) = bind() {
            static WARNING: Once = Once::new();
            WARNING.call_once(|| {
                log!(Warning, "bind-source-addr {host} cannot be used to reach {peer}: {cause}")
            });
        }
        Ok(socket)
    }
}

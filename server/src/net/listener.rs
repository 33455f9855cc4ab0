//! Opening and closing the listening sockets that `bind`, `port`, `tls-port` and `unixsocket` ask
//! for.

use std::fs::{self, Permissions};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use mio::event::Source;
use mio::net::{TcpListener, UnixListener};
use mio::{Interest, Registry};
use rustix::io::Errno;
use socket2::{Domain, SockAddr, SockRef, Type};

use super::token::Watched;
use super::{Socket, Tls};
use crate::config::{Config, NetworkSettings};

enum Listener {
    Tcp(TcpListener),
    Tls(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Listener {
    fn kind(&self) -> &'static str {
        match self {
            Self::Tcp(_) => "tcp",
            Self::Tls(_) => "tls",
            Self::Unix(..) => "unix",
        }
    }

    fn accept(&self, tls: &Tls) -> io::Result<Socket> {
        match self {
            Self::Tcp(listener) => listener.accept().map(|(stream, _)| Socket::Tcp(stream)),
            Self::Tls(listener) => tls.accept(listener.accept()?.0),
            Self::Unix(listener, _) => listener.accept().map(|(stream, _)| Socket::Unix(stream)),
        }
    }

    fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Tcp(listener) | Self::Tls(listener) => listener,
            Self::Unix(listener, _) => listener,
        }
    }
}

/// The sockets on which clients connect.
#[derive(Default)]
pub struct Listeners(Vec<Listener>);

impl Listeners {
    /// Listens where the configuration says, in place of wherever the server listened before.
    pub fn open(&mut self, config: &Config, files: &Registry) -> Result<(), String> {
        self.close(files);
        let mut listeners = open_all(&config.network)?;
        let secure = open_port(&config.network, config.tls.port)?;
        listeners.extend(secure.into_iter().map(Listener::Tls));
        for (index, listener) in listeners.iter_mut().enumerate() {
            let token = Watched::Listener(index).token();
            let registered = files.register(listener.source(), token, Interest::READABLE);
            registered.map_err(|error| format!("Could not watch a listening socket: {error}"))?;
        }
        self.0 = listeners;
        Ok(())
    }

    /// Gives the TCP sockets a new `socket-mark-id`.
    pub fn set_mark(&self, mark: u32) -> io::Result<()> {
        self.0.iter().try_for_each(|listener| match listener {
            Listener::Tcp(socket) | Listener::Tls(socket) => set_mark(socket.into(), mark),
            Listener::Unix(..) => Ok(()),
        })
    }

    /// Gives the Unix socket a new `unixsocketgroup`, or without one the server's own.
    pub fn set_group(&self, group: &[u8]) -> io::Result<()> {
        let own = || Ok(rustix::process::getegid().as_raw());
        self.0.iter().try_for_each(|listener| match listener {
            Listener::Unix(_, path) => give_to_group(path, group_id(group).unwrap_or_else(own)?),
            Listener::Tcp(_) | Listener::Tls(_) => Ok(()),
        })
    }

    pub fn close(&mut self, files: &Registry) {
        for mut listener in self.0.drain(..) {
            let _ = files.deregister(listener.source());
            if let Listener::Unix(_, path) = listener {
                let _ = fs::remove_file(path);
            }
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The kinds of socket being listened on.
    pub fn kinds(&self) -> Vec<&'static str> {
        let mut kinds: Vec<_> = self.0.iter().map(Listener::kind).collect();
        kinds.dedup();
        kinds
    }

    /// Accepts the next pending connection. A closed listener has none.
    pub fn accept(&self, index: usize, tls: &Tls) -> io::Result<Socket> {
        self.0.get(index).ok_or(io::ErrorKind::WouldBlock)?.accept(tls)
    }

    /// Re-arms a listener: epoll is edge-triggered.
    pub fn rearm(&mut self, index: usize, files: &Registry) -> io::Result<()> {
        files.reregister(
            self.0[index].source(),
            Watched::Listener(index).token(),
            Interest::READABLE,
        )
    }
}

/// Listens on `port`, unless that is 0, at each address of `bind`.
pub(super) fn open_port(settings: &NetworkSettings, port: u16) -> Result<Vec<TcpListener>, String> {
    let mut listeners = Vec::new();
    for host in settings.bind.iter().filter(|_| port != 0) {
        // A leading dash marks an address that the machine may lack.
        let (optional, host) = host.strip_prefix('-').map_or((false, &**host), |host| (true, host));
        match open_tcp(host, port, settings) {
            Ok(listener) => listeners.push(listener),
            Err(error) if may_skip(&error, optional) => {
                log!(Notice, "Not listening on {host}:{port}: {error}");
            }
            Err(error) => {
                return Err(format!("Failed listening on port {port} (tcp) of {host}: {error}"));
            }
        }
    }
    Ok(listeners)
}

fn open_all(settings: &NetworkSettings) -> Result<Vec<Listener>, String> {
    let mut listeners: Vec<_> =
        open_port(settings, settings.port)?.into_iter().map(Listener::Tcp).collect();
    if let Some(path) = &settings.unixsocket {
        let failed = |error| format!("Failed opening Unix socket {}: {error}", path.display());
        listeners.push(open_unix(path, settings).map_err(failed)?);
    }
    Ok(listeners)
}

/// An address of a kind that the kernel lacks is always skipped. One that the machine merely does
/// not have may be a typing error, and is skipped only if it is optional.
fn may_skip(error: &io::Error, optional: bool) -> bool {
    match Errno::from_io_error(error) {
        Some(Errno::ADDRNOTAVAIL) => optional,
        Some(
            Errno::AFNOSUPPORT
            | Errno::PFNOSUPPORT
            | Errno::PROTONOSUPPORT
            | Errno::SOCKTNOSUPPORT
            | Errno::NOPROTOOPT,
        ) => true,
        _ => false,
    }
}

fn open_tcp(host: &str, port: u16, settings: &NetworkSettings) -> io::Result<TcpListener> {
    let host = match host {
        "*" => "0.0.0.0",
        "::*" => "::",
        host => host,
    };
    // As in Redis, a name without a colon stands for an IPv4 address.
    let fits = |address: &SocketAddr| address.is_ipv6() == host.contains(':');
    let address = (host, port).to_socket_addrs()?.find(fits).ok_or(Errno::ADDRNOTAVAIL)?;
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if settings.socket_mark != 0
        && let Err(error) = set_mark((&socket).into(), settings.socket_mark)
    {
        log!(Warning, "socket-mark-id cannot be applied: {error}");
    }
    socket.bind(&address.into())?;
    socket.listen(settings.tcp_backlog)?;
    socket.set_nonblocking(true)?;
    Ok(TcpListener::from_std(socket.into()))
}

/// The connections that a listener accepts inherit its mark.
fn set_mark(socket: SockRef<'_>, mark: u32) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if socket.mark()? != mark {
        socket.set_mark(mark)?;
    }
    Ok(())
}

fn open_unix(path: &Path, settings: &NetworkSettings) -> io::Result<Listener> {
    let group = group_id(&settings.unixsocketgroup).transpose()?;
    if fs::symlink_metadata(path).is_ok_and(|stale| stale.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    group.map_or(Ok(()), |group| give_to_group(path, group))?;
    if settings.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
    }
    socket.listen(settings.tcp_backlog)?;
    socket.set_nonblocking(true)?;
    Ok(Listener::Unix(UnixListener::from_std(socket.into()), std::path::absolute(path)?))
}

fn give_to_group(path: &Path, group: u32) -> io::Result<()> {
    chown(path, None, Some(group)).map_err(|error| {
        io::Error::other(format!("the server's user must be a member of unixsocketgroup: {error}"))
    })
}

/// Absent for an empty name.
fn group_id(name: &[u8]) -> Option<io::Result<u32>> {
    let name = String::from_utf8_lossy(name);
    (!name.is_empty()).then(|| {
        let named = nix::unistd::Group::from_name(&name)?.map(|group| group.gid.as_raw());
        let missing = || io::Error::other(format!("there is no group '{name}'"));
        named.or(name.parse().ok()).ok_or_else(missing)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_missing_address_needs_the_dash_to_be_skipped() {
        for (errno, expected) in [
            (Errno::AFNOSUPPORT, [true, true]),
            (Errno::PROTONOSUPPORT, [true, true]),
            (Errno::NOPROTOOPT, [true, true]),
            (Errno::ADDRNOTAVAIL, [false, true]),
            (Errno::ADDRINUSE, [false, false]),
        ] {
            assert_eq!(
                [false, true].map(|dash| may_skip(&errno.into(), dash)),
                expected,
                "{errno}"
            );
        }
    }
}

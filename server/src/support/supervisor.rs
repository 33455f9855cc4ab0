//! Notifying systemd or upstart of the server's state.

use std::ffi::OsStr;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{env, io};

use rustix::process::{Signal, getpid, kill_process};

/// The values of `supervised`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Supervisor {
    #[default]
    None,
    Upstart,
    Systemd,
    /// `auto`: detected from the environment.
    Any,
}

impl Supervisor {
    /// The configured supervisor, if the environment shows that it is there.
    pub fn present(self) -> Self {
        let is_there = |(kind, variable): &(Self, &str)| {
            (self == *kind || self == Self::Any) && env::var_os(variable).is_some()
        };
        let kinds = [(Self::Upstart, "UPSTART_JOB"), (Self::Systemd, "NOTIFY_SOCKET")];
        kinds.into_iter().find(is_there).map_or(Self::None, |(kind, _)| kind)
    }

    /// The data is loaded, and requests are served.
    pub fn report_ready(self) {
        if self.present() == Self::Upstart {
            // Upstart treats SIGSTOP as readiness, and continues the process.
            let _ = kill_process(getpid(), Signal::STOP);
        }
        self.tell_systemd("STATUS=Ready to accept connections\nREADY=1\n");
    }

    pub fn report_stopping(self) {
        self.tell_systemd("STOPPING=1\n");
    }

    fn tell_systemd(self, state: &str) {
        let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|_| self.present() == Self::Systemd)
        else {
            return;
        };
        let send = |address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address);
        if let Err(error) = address(&name).and_then(send) {
            log!(Warning, "Failed to notify systemd: {error}");
        }
    }
}

fn address(name: &OsStr) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = name.as_encoded_bytes().strip_prefix(b"@") {
        use std::os::linux::net::SocketAddrExt;
        return SocketAddr::from_abstract_name(name);
    }
    SocketAddr::from_pathname(name)
}

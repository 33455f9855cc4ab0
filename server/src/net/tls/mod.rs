//! TLS: from the settings and their files to the two ends of a connection.

mod files;
mod stream;
mod suites;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mio::net::TcpStream;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, ServerConfig, ServerConnection};

use super::Socket;
use crate::config::{ClientCertificates, Config};
use files::{Files, Loaded, Stamps};
pub use stream::{Certificate, TlsStream};

/// The TLS configuration for new connections. Open ones keep theirs.
#[derive(Default)]
pub struct Tls {
    /// Present if there is a `tls-port`.
    server: Option<Arc<ServerConfig>>,
    /// For the cluster bus, under `tls-cluster`. It always asks for a certificate.
    bus: Option<Arc<ServerConfig>>,
    /// For each [`Purpose`] whose setting is on.
    clients: [Option<Arc<ClientConfig>>; 2],
    /// Of the files as they were read, or last tried.
    stamps: Stamps,
    /// When `tls-auto-reload-interval` has last had them looked at.
    checked: Duration,
}

/// Why this server connects to another.
#[derive(Clone, Copy)]
pub enum Purpose {
    Replication,
    /// The bus, or `MIGRATE`.
    Cluster,
}

impl Tls {
    /// Reads the certificates and keys that the settings need.
    pub fn load(config: &Config) -> Result<Self, String> {
        let settings = &config.tls;
        let files = Files { settings, dir: &config.general.dir };
        let server = |is_wanted: bool, certificates| {
            is_wanted.then(|| files.server(certificates).map(Arc::new)).transpose()
        };
        // `tls-cluster` needs no certificates on a server that has no other use for them.
        let is_cluster =
            settings.cluster && (config.cluster.is_enabled || settings.certificate.is_some());
        let client = |is_wanted: bool| is_wanted.then(|| files.client().map(Arc::new)).transpose();
        let load = || -> Loaded<Self> {
            Ok(Self {
                stamps: files.stamps(),
                checked: Duration::ZERO,
                server: server(settings.port != 0, settings.client_certificates)?,
                bus: server(is_cluster && config.cluster.is_enabled, ClientCertificates::Required)?,
                clients: [client(settings.replication)?, client(is_cluster)?],
            })
        };
        load().map_err(|cause| format!("Failed to configure TLS: {cause}"))
    }

    /// The cron's work for `tls-auto-reload-interval`.
    pub fn tick(&mut self, config: &Config, now: Duration) {
        let interval = config.tls.reload_interval;
        if interval.is_zero() || now < self.checked + interval {
            return;
        }
        let stamps = Files { settings: &config.tls, dir: &config.general.dir }.stamps();
        if std::mem::replace(&mut self.stamps, stamps) != self.stamps {
            match Self::load(config) {
                Ok(tls) => {
                    log!(Notice, "The TLS certificates have changed, and have been reloaded");
                    *self = tls;
                }
                Err(cause) => log!(Warning, "{cause}. The old certificates stay in use."),
            }
        }
        self.checked = now;
    }

    /// The server's end of a connection to the TLS port.
    pub(super) fn accept(&self, tcp: TcpStream) -> io::Result<Socket> {
        serve(self.server.clone().ok_or(io::ErrorKind::ConnectionAborted)?, tcp)
    }

    /// The same for the cluster bus, which may be plain.
    pub(super) fn accept_node(&self, tcp: TcpStream) -> io::Result<Socket> {
        match self.bus.clone() {
            Some(config) => serve(config, tcp),
            None => Ok(Socket::Tcp(tcp)),
        }
    }

    /// Our end of a connection to another server: with TLS if its setting is on, else plain.
    pub fn connect(&self, tcp: TcpStream, host: &str, purpose: Purpose) -> io::Result<Socket> {
        Ok(match self.session(host, purpose)? {
            Some(session) => Socket::Tls(TlsStream::new(tcp, session)),
            None => Socket::Tcp(tcp),
        })
    }

    pub(super) fn session(
        &self,
        host: &str,
        purpose: Purpose,
    ) -> io::Result<Option<ClientConnection>> {
        let Some(config) = self.clients[purpose as usize].clone() else { return Ok(None) };
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        ClientConnection::new(config, name).map(Some).map_err(io::Error::other)
    }
}

fn serve(config: Arc<ServerConfig>, tcp: TcpStream) -> io::Result<Socket> {
    Ok(Socket::Tls(TlsStream::new(tcp, ServerConnection::new(config).map_err(io::Error::other)?)))
}

//! TLS: from the settings and their files to the two ends of a connection.

mod certificate;
mod stream;
mod suites;
mod trust;

use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mio::net::TcpStream;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, InconsistentKeys, RootCertStore, ServerConfig, ServerConnection,
};

use super::Socket;
use crate::config::{ClientCertificates, Config, TlsSettings};
pub use certificate::Certificate;
pub use stream::TlsStream;

/// What `tls-session-cache-size 0` stands for.
const DEFAULT_SESSIONS: usize = 20480;

type Loaded<T> = Result<T, Box<dyn Error>>;

/// The TLS configuration for new connections. Open ones keep theirs.
#[derive(Default)]
pub struct Tls {
    /// Present if there is a `tls-port`.
    server: Option<Arc<ServerConfig>>,
    /// For the cluster bus, under `tls-cluster`. It always asks for a certificate.
    bus: Option<Arc<ServerConfig>>,
    /// For each [`Purpose`] whose setting is on.
    clients: [Option<Arc<ClientConfig>>; 2],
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
                server: server(settings.port != 0, settings.client_certificates)?,
                bus: server(is_cluster && config.cluster.is_enabled, ClientCertificates::Required)?,
                clients: [client(settings.replication)?, client(is_cluster)?],
            })
        };
        load().map_err(|cause| format!("Failed to configure TLS: {cause}"))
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

/// The settings, with the directory that their paths start from.
struct Files<'a> {
    settings: &'a TlsSettings,
    dir: &'a Path,
}

impl Files<'_> {
    fn server(&self, certificates: ClientCertificates) -> Loaded<ServerConfig> {
        let settings = self.settings;
        let provider = Arc::new(suites::provider(self.settings)?);
        let checker = || -> Loaded<_> {
            Ok(WebPkiClientVerifier::builder_with_provider(
                self.authorities()?.into(),
                provider.clone(),
            ))
        };
        let verifier = match certificates {
            ClientCertificates::Required => checker()?.build()?,
            ClientCertificates::Optional => checker()?.allow_unauthenticated().build()?,
            ClientCertificates::Ignored => WebPkiClientVerifier::no_client_auth(),
        };
        let identity = self.identity("tls", &settings.certificate, &settings.key, &provider)?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(identity);
        config.ignore_client_order = settings.prefer_server_ciphers;
        config.session_storage = match (settings.session_caching, settings.session_cache_size) {
            (false, _) => Arc::new(NoServerSessionStorage {}),
            (true, 0) => ServerSessionMemoryCache::new(DEFAULT_SESSIONS),
            (true, size) => ServerSessionMemoryCache::new(size),
        };
        Ok(config)
    }

    fn client(&self) -> Loaded<ClientConfig> {
        let settings = self.settings;
        let provider = Arc::new(suites::provider(self.settings)?);
        let identity = match &settings.client_certificate {
            None => self.identity("tls", &settings.certificate, &settings.key, &provider)?,
            own => self.identity("tls-client", own, &settings.client_key, &provider)?,
        };
        let algorithms = provider.signature_verification_algorithms;
        let verifier = trust::AnyName { authorities: self.authorities()?, algorithms };
        Ok(ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_cert_resolver(identity))
    }

    /// A certificate and its key, from the settings whose names start with `prefix`.
    fn identity(
        &self,
        prefix: &str,
        certificate: &Option<PathBuf>,
        key: &Option<PathBuf>,
        provider: &CryptoProvider,
    ) -> Loaded<Arc<SingleCertAndKey>> {
        let (Some(certificate), Some(key)) = (certificate, key) else {
            return Err(format!("{prefix}-cert-file and {prefix}-key-file must be set").into());
        };
        let chain = self.certificates(certificate)?;
        let secret = PrivateKeyDer::from_pem_file(self.dir.join(key))
            .map_err(|error| format!("no unencrypted private key in {}: {error}", key.display()))?;
        let identity = CertifiedKey::new(chain, provider.key_provider.load_private_key(secret)?);
        // A certificate that cannot be parsed here, such as one of version 1, may still suit
        // clients.
        if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
            return Err(
                format!("{} is not the key of {}", key.display(), certificate.display()).into()
            );
        }
        Ok(Arc::new(identity.into()))
    }

    fn certificates(&self, path: &Path) -> Loaded<Vec<CertificateDer<'static>>> {
        match CertificateDer::pem_file_iter(self.dir.join(path))
            .and_then(Result::<Vec<_>, _>::from_iter)
        {
            Ok(found) if found.is_empty() => {
                Err(format!("no certificate in {}", path.display()).into())
            }
            Ok(found) => Ok(found),
            Err(error) => Err(format!("{}: {error}", path.display()).into()),
        }
    }

    fn authorities(&self) -> Loaded<RootCertStore> {
        let mut store = RootCertStore::empty();
        if let Some(path) = &self.settings.authorities {
            store.add_parsable_certificates(self.certificates(path)?);
        }
        if let Some(directory) = &self.settings.ca_cert_dir {
            let entries = self.dir.join(directory).read_dir();
            for entry in entries.map_err(|error| format!("{}: {error}", directory.display()))? {
                // A directory may hold other things too.
                store.add_parsable_certificates(
                    self.certificates(&entry?.path()).unwrap_or_default(),
                );
            }
        }
        if store.is_empty() {
            return Err("tls-ca-cert-file or tls-ca-cert-dir must give an authority, unless \
                        tls-auth-clients, tls-replication and tls-cluster are all off"
                .into());
        }
        Ok(store)
    }
}

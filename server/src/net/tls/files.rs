//! rustls's configurations, from the settings and the files that they name.

use std::error::Error;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache};
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ServerConfig};
use tls::{Demand, Verifier};

use super::suites;
use crate::config::{ClientCertificates, TlsSettings};

/// What `tls-session-cache-size 0` stands for.
const DEFAULT_SESSIONS: usize = 20480;

pub type Loaded<T> = Result<T, Box<dyn Error>>;

/// For each file, what changes when it is written or replaced: its inode, size and time of change.
pub type Stamps = Vec<Option<(u64, u64, i64, i64)>>;

/// The settings, with the directory that their paths start from.
pub struct Files<'a> {
    pub settings: &'a TlsSettings,
    pub dir: &'a Path,
}

impl Files<'_> {
    pub fn server(&self, certificates: ClientCertificates) -> Loaded<ServerConfig> {
        let settings = self.settings;
        let builder = ServerConfig::builder_with_provider(suites::provider(settings)?.into())
            .with_safe_default_protocol_versions()?;
        let builder = match certificates {
            ClientCertificates::Required => {
                builder.with_client_cert_verifier(self.verifier(Demand::Authority)?)
            }
            ClientCertificates::Optional => {
                builder.with_client_cert_verifier(self.verifier(Demand::AuthorityIfShown)?)
            }
            ClientCertificates::Ignored => builder.with_no_client_auth(),
        };
        let mut config = builder.with_cert_resolver(self.own_identity()?);
        config.ignore_client_order = settings.prefer_server_ciphers;
        config.session_storage = match (settings.session_caching, settings.session_cache_size) {
            (false, _) => Arc::new(NoServerSessionStorage {}),
            (true, 0) => ServerSessionMemoryCache::new(DEFAULT_SESSIONS),
            (true, size) => ServerSessionMemoryCache::new(size),
        };
        Ok(config)
    }

    /// As in Redis, the other server may have any name: a failover names primaries by their
    /// addresses.
    pub fn client(&self) -> Loaded<ClientConfig> {
        let TlsSettings { client_certificate, client_key, client_key_password, .. } = self.settings;
        let provider = suites::provider(self.settings)?;
        let identity = match client_certificate {
            None => self.own_identity()?,
            own => self.identity("tls-client", own, client_key, client_key_password)?,
        };
        Ok(ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(Demand::Authority)?)
            .with_client_cert_resolver(identity))
    }

    pub fn stamps(&self) -> Stamps {
        let it = self.settings;
        let paths = [
            &it.certificate,
            &it.key,
            &it.client_certificate,
            &it.client_key,
            &it.authorities,
            &it.ca_cert_dir,
        ];
        let directories = it.ca_cert_dir.iter().flat_map(|path| self.dir.join(path).read_dir());
        let entries = Vec::from_iter(directories.flatten().flatten().map(|entry| entry.path()));
        let stamp = |path: &PathBuf| {
            let file = self.dir.join(path).metadata().ok()?;
            Some((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
        };
        paths.into_iter().flatten().chain(&entries).map(stamp).collect()
    }

    fn own_identity(&self) -> Result<Arc<SingleCertAndKey>, String> {
        let TlsSettings { certificate, key, key_password, .. } = self.settings;
        self.identity("tls", certificate, key, key_password)
    }

    /// A certificate and its key, from the settings whose names start with `prefix`.
    fn identity(
        &self,
        prefix: &str,
        certificate: &Option<PathBuf>,
        key: &Option<PathBuf>,
        password: &[u8],
    ) -> Result<Arc<SingleCertAndKey>, String> {
        let (Some(certificate), Some(key)) = (certificate, key) else {
            return Err(format!("{prefix}-cert-file and {prefix}-key-file must be set"));
        };
        // If they are needed for more than this, the verifier reports their faults.
        let authorities = self.authorities().unwrap_or_default();
        tls::identity(&self.dir.join(certificate), &self.dir.join(key), &authorities, || {
            match password {
                [] => Err(format!("the key is encrypted, so {prefix}-key-file-pass must be set")),
                _ => Ok(password.to_vec()),
            }
        })
    }

    fn authorities(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let mut authorities = Vec::new();
        if let Some(path) = &self.settings.authorities {
            authorities.extend(tls::certificates(&self.dir.join(path))?);
        }
        if let Some(directory) = &self.settings.ca_cert_dir {
            authorities.extend(tls::certificates_in(&self.dir.join(directory))?);
        }
        Ok(authorities)
    }

    fn verifier(&self, demand: Demand) -> Result<Arc<Verifier>, String> {
        let authorities = self.authorities()?;
        if authorities.is_empty() {
            return Err("tls-ca-cert-file or tls-ca-cert-dir must give an authority, unless \
                        tls-auth-clients, tls-replication and tls-cluster are all off"
                .into());
        }
        Ok(Verifier::new(authorities, demand))
    }
}

//! TLS: whom to trust, what to show, and the handshake.

use std::io::{self, ErrorKind};
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, RootCertStore, SignatureScheme,
    StreamOwned,
};

use crate::error::{Error, Result};
use crate::options::TlsOptions;

/// All that it takes to secure a connection.
pub struct Tls {
    config: Arc<ClientConfig>,
    name: Option<String>,
}

impl Tls {
    /// Reads the files that `options` name.
    pub fn new(options: &TlsOptions) -> Result<Self> {
        let provider = provider();
        let mut authorities = RootCertStore::empty();
        authorities.add_parsable_certificates(match &options.cacert {
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        let demand = match options {
            TlsOptions { insecure: true, .. } => Demand::Nothing,
            TlsOptions { cacert: Some(_), sni: None, .. } => Demand::Authority,
            _ => Demand::AuthorityAndName,
        };
        let verifier = Verifier {
            demand,
            authorities,
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match options.cert.as_ref().zip(options.key.as_ref()) {
            Some((cert, key)) => {
                let secret = PrivateKeyDer::from_pem_file(key).map_err(unreadable(key))?;
                builder.with_client_auth_cert(certificates(cert)?, secret)?
            }
            None => builder.with_no_client_auth(),
        };
        Ok(Self { config: config.into(), name: options.sni.clone() })
    }

    /// Shakes hands with `host`.
    pub fn secure(
        &self,
        mut tcp: TcpStream,
        host: &str,
    ) -> io::Result<StreamOwned<ClientConnection, TcpStream>> {
        let name = ServerName::try_from(self.name.as_deref().unwrap_or(host).to_owned());
        let mut session =
            ClientConnection::new(self.config.clone(), name.map_err(io::Error::other)?)
                .map_err(io::Error::other)?;
        while session.is_handshaking() {
            session.complete_io(&mut tcp).map_err(|cause| match cause.kind() {
                ErrorKind::WouldBlock => io::Error::other("no answer to the TLS handshake"),
                _ => io::Error::other(format!("the TLS handshake failed: {cause}")),
            })?;
        }
        Ok(StreamOwned::new(session, tcp))
    }
}

/// rustls would close a TLS 1.2 connection after 2^24 records, because it cannot renew the keys.
/// OpenSSL goes on, and so does the server.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is small and quick to build"
)]
fn provider() -> crypto::CryptoProvider {
    let mut provider = crypto::ring::default_provider();
    for suite in &mut provider.cipher_suites {
        if let rustls::SupportedCipherSuite::Tls12(suite) = suite {
            let common =
                crypto::CipherSuiteCommon { confidentiality_limit: u64::MAX, ..suite.common };
            // The program makes one configuration.
            *suite = Box::leak(Box::new(rustls::Tls12CipherSuite { common, ..**suite }));
        }
    }
    provider
}

fn unreadable(path: &Path) -> impl Fn(pem::Error) -> Error {
    move |cause| Error::File(path.into(), io::Error::other(cause))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found =
        CertificateDer::pem_file_iter(path).and_then(std::result::Result::<Vec<_>, _>::from_iter);
    found
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(unreadable(path))
}

/// What the server's certificate must have.
#[derive(Debug, PartialEq, PartialOrd)]
enum Demand {
    Nothing,
    /// The certificates of a private authority often name no host, and redis-cli asks for none.
    Authority,
    AuthorityAndName,
}

#[derive(Debug)]
struct Verifier {
    demand: Demand,
    authorities: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

type Verdict<T> = std::result::Result<T, rustls::Error>;

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        if self.demand >= Demand::Authority {
            verify_server_cert_signed_by_trust_anchor(
                &leaf.try_into()?,
                &self.authorities,
                others,
                now,
                self.algorithms.all,
            )?;
        }
        if self.demand == Demand::AuthorityAndName {
            verify_server_name(&leaf.try_into()?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        signed: &[u8],
        leaf: &CertificateDer<'_>,
        proof: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        self.unless_insecure(|| {
            crypto::verify_tls12_signature(signed, leaf, proof, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        signed: &[u8],
        leaf: &CertificateDer<'_>,
        proof: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        self.unless_insecure(|| {
            crypto::verify_tls13_signature(signed, leaf, proof, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Verifier {
    /// Owning a certificate that nobody vouches for proves nothing, so `--insecure` need not parse
    /// it.
    fn unless_insecure(
        &self,
        verify: impl Fn() -> Verdict<HandshakeSignatureValid>,
    ) -> Verdict<HandshakeSignatureValid> {
        if self.demand == Demand::Nothing {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            verify()
        }
    }
}

//! TLS: whom to trust, what to show, and the handshake.

use std::io::{self, ErrorKind};
use std::net::TcpStream;
use std::sync::Arc;

use ::tls::{Demand, Verifier};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

use crate::input::ask_secret;
use crate::options::TlsOptions;

/// All that it takes to secure a connection.
pub struct Tls {
    config: Arc<ClientConfig>,
    name: Option<String>,
}

impl Tls {
    /// Reads the files that `options` name.
    pub fn new(options: &TlsOptions) -> Result<Self, String> {
        let from_file = options.cacert.as_deref().map(::tls::certificates).transpose()?;
        let from_folder = options.cacertdir.as_deref().map(::tls::certificates_in).transpose()?;
        let private = from_file.into_iter().chain(from_folder).reduce(|a, b| [a, b].concat());
        let demand = match options {
            TlsOptions { insecure: true, .. } => Demand::Nothing,
            // redis-cli asks for no name.
            TlsOptions { sni: None, .. } if private.is_some() => Demand::Authority,
            _ => Demand::AuthorityAndName,
        };
        let authorities = private.unwrap_or_else(|| rustls_native_certs::load_native_certs().certs);
        let builder = ClientConfig::builder_with_provider(::tls::provider().into())
            .with_safe_default_protocol_versions()
            .map_err(|cause| cause.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Verifier::new(authorities.clone(), demand));
        let password = || ask_secret("Enter PEM pass phrase: ").map_err(|cause| cause.to_string());
        let config = match options.cert.as_ref().zip(options.key.as_ref()) {
            Some((cert, key)) => builder.with_client_cert_resolver(::tls::identity(
                cert,
                key,
                &authorities,
                password,
            )?),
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
                _ => {
                    io::Error::other(format!("the TLS handshake failed: {}", ::tls::explain(cause)))
                }
            })?;
        }
        Ok(StreamOwned::new(session, tcp))
    }
}

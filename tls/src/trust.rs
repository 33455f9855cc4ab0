//! Verifying a peer's certificate.
//!
//! OpenSSL's verifier decides, as it does in Redis. rustls's takes neither version 1 of X.509 nor a
//! CA's own certificate, and lets any trusted certificate sign others, CA or not.

use std::sync::Arc;

use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509PurposeId, X509StoreContext, X509VerifyResult};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, RootCertStore,
    SignatureScheme,
};
use webpki::RawPublicKeyEntity;

use crate::certificate::public_key;

/// OpenSSL's own default: 112 bits, so no SHA-1 and no RSA under 2048 bits.
const SECURITY_LEVEL: i32 = 2;

/// What a peer's certificate must have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demand {
    /// Any certificate will do.
    Nothing,
    /// A trusted CA's signature, unless a client shows no certificate at all.
    AuthorityIfShown,
    /// That signature, whatever the name: a private CA's certificates often name no host.
    Authority,
    /// That signature, and the name by which a server was called.
    AuthorityAndName,
}

/// Checks the certificates of clients or of servers.
#[derive(Debug)]
#[non_exhaustive]
pub struct Verifier {
    demand: Demand,
    algorithms: WebPkiSupportedAlgorithms,
    subjects: Vec<DistinguishedName>,
    authorities: Vec<X509>,
}

#[derive(Clone, Copy)]
enum Peer<'a> {
    Client,
    /// With the name that it must have, if any.
    Server(Option<&'a ServerName<'a>>),
}

/// A certificate, and the others that have come with it.
type Chain<'a> = (&'a CertificateDer<'a>, &'a [CertificateDer<'a>]);

impl Verifier {
    /// One that trusts `authorities`.
    pub fn new(authorities: Vec<CertificateDer<'static>>, demand: Demand) -> Arc<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        Arc::new(Self {
            demand,
            algorithms: crate::provider().signature_verification_algorithms,
            subjects: roots.subjects(),
            authorities: authorities.iter().flat_map(|it| X509::from_der(it)).collect(),
        })
    }

    fn verify(&self, chain: Chain<'_>, peer: Peer<'_>, now: UnixTime) -> Result<(), Error> {
        if self.demand == Demand::Nothing {
            return Ok(());
        }
        // These numbers are those of `openssl verify`.
        let fault = match self.ask_openssl(chain, peer, now) {
            Ok(Ok(())) => return Ok(()),
            Ok(Err(fault)) if matches!(fault.as_raw(), 2 | 18..=21) => {
                CertificateError::UnknownIssuer
            }
            Ok(Err(fault)) => CertificateError::Other(OtherError(Arc::new(fault))),
            Err(_) => CertificateError::BadEncoding,
        };
        Err(fault.into())
    }

    fn ask_openssl(
        &self,
        (own, others): Chain<'_>,
        peer: Peer<'_>,
        now: UnixTime,
    ) -> Result<Result<(), X509VerifyResult>, ErrorStack> {
        let (own, mut rules) = (X509::from_der(own)?, X509VerifyParam::new()?);
        // A certificate without extensions can name its host only as its common name.
        if own.subject_alt_names().is_none() {
            rules.set_hostflags(X509CheckFlags::ALWAYS_CHECK_SUBJECT);
        }
        rules.set_auth_level(SECURITY_LEVEL);
        // An intermediate CA may be trusted without its root.
        rules.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        rules.set_time(now.as_secs().try_into().unwrap_or_default());
        rules.set_purpose(match peer {
            Peer::Client => X509PurposeId::SSL_CLIENT,
            Peer::Server(_) => X509PurposeId::SSL_SERVER,
        })?;
        match peer {
            Peer::Server(Some(&ServerName::IpAddress(ip))) => rules.set_ip(ip.into())?,
            Peer::Server(Some(name)) => rules.set_host(&name.to_str())?,
            _ => {}
        }
        let mut store = X509StoreBuilder::new()?;
        store.set_param(&rules)?;
        self.authorities.iter().try_for_each(|it| store.add_cert(it.clone()))?;
        let mut intermediates = Stack::new()?;
        others.iter().try_for_each(|it| intermediates.push(X509::from_der(it)?))?;
        X509StoreContext::new()?.init(&store.build(), &own, &intermediates, |context| {
            Ok(if context.verify_cert()? { Ok(()) } else { Err(context.error()) })
        })
    }

    /// Checks the peer's proof that it has the certificate's key. If nobody vouches for that key, the
    /// proof is worth nothing and is not looked at.
    fn prove(
        &self,
        certificate: &CertificateDer<'_>,
        check: impl FnOnce(&SubjectPublicKeyInfoDer<'_>) -> Result<HandshakeSignatureValid, Error>,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.demand == Demand::Nothing {
            return Ok(HandshakeSignatureValid::assertion());
        }
        check(&public_key(certificate).ok_or(CertificateError::BadEncoding)?)
    }

    /// rustls has this for a bare key only in TLS 1.3. In 1.2 a scheme stands for several algorithms.
    fn check_tls12(
        &self,
        message: &[u8],
        key: &SubjectPublicKeyInfoDer<'_>,
        proof: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = RawPublicKeyEntity::try_from(key).or(Err(CertificateError::BadEncoding))?;
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == proof.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
        match algorithms.any(|&it| key.verify_signature(it, message, proof.signature()).is_ok()) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }
}

/// The methods that rustls's two traits have in common.
macro_rules! proofs {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            proof: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.prove(certificate, |key| self.check_tls12(message, key, proof))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            proof: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.prove(certificate, |key| {
                crypto::verify_tls13_signature_with_raw_key(message, key, proof, &self.algorithms)
            })
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let peer = Peer::Server((self.demand == Demand::AuthorityAndName).then_some(name));
        self.verify((own, others), peer, now).map(|()| ServerCertVerified::assertion())
    }

    proofs!();
}

impl ClientCertVerifier for Verifier {
    fn client_auth_mandatory(&self) -> bool {
        !matches!(self.demand, Demand::Nothing | Demand::AuthorityIfShown)
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.subjects
    }

    fn verify_client_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify((own, others), Peer::Client, now).map(|()| ClientCertVerified::assertion())
    }

    proofs!();
}

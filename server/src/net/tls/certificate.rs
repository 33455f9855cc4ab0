//! What a peer's certificate says of it.

use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::der::Decode;

/// A certificate that a handshake has verified, as DER.
pub struct Certificate(pub(super) Vec<u8>);

impl Certificate {
    /// The first common name of its subject.
    pub fn common_name(&self) -> Option<String> {
        let certificate = CertificateInner::<Raw>::from_der(&self.0).ok()?;
        Some(certificate.tbs_certificate().subject().common_name().ok()??.value().into_owned())
    }
}

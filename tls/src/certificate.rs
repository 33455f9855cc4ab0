//! What a certificate says. It may be of any version of X.509.

use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::{X509, X509Ref, X509StoreContext, X509VerifyResult};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};
use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::der::{Decode, Encode};

/// The first common name of the subject of a certificate in DER.
pub fn common_name(certificate: &[u8]) -> Option<String> {
    let certificate = CertificateInner::<Raw>::from_der(certificate).ok()?;
    Some(certificate.tbs_certificate().subject().common_name().ok()??.value().into_owned())
}

pub(crate) fn public_key(certificate: &[u8]) -> Option<SubjectPublicKeyInfoDer<'static>> {
    let certificate = CertificateInner::<Raw>::from_der(certificate).ok()?;
    Some(certificate.tbs_certificate().subject_public_key_info().to_der().ok()?.into())
}

/// The CAs among `authorities` that lead from `own` towards its root, without that root.
pub(crate) fn intermediates(
    own: &CertificateDer<'_>,
    authorities: &[CertificateDer<'_>],
) -> Result<Vec<CertificateDer<'static>>, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    authorities.iter().flat_map(|it| X509::from_der(it)).try_for_each(|it| store.add_cert(it))?;
    let (own, none) = (X509::from_der(own)?, Stack::new()?);
    X509StoreContext::new()?.init(&store.build(), &own, &none, |context| {
        // Only the chain that it has built is of interest: the verdict is the peer's.
        context.verify_cert()?;
        let above = context.chain().into_iter().flatten().skip(1);
        let is_root = |it: &&X509Ref| it.issued(it) == X509VerifyResult::OK;
        above.filter(|it| !is_root(it)).map(|it| it.to_der().map(Into::into)).collect()
    })
}

//! Failures of TLS, for an operator to read.

use std::io;

use rustls::{AlertDescription as Alert, CertificateError, Error, InvalidMessage};

/// The same error, with its cause in plain words if it is one of TLS.
pub fn explain(error: io::Error) -> io::Error {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(cause) => io::Error::new(error.kind(), words(cause)),
        None => error,
    }
}

fn words(error: &Error) -> String {
    let text = match error {
        Error::InvalidCertificate(CertificateError::Other(cause)) => {
            return format!("the peer's certificate is refused: {cause}");
        }
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "the peer's certificate is not signed by a trusted CA"
        }
        Error::InvalidCertificate(CertificateError::BadSignature) => {
            "the peer has not proved that it has its certificate's key"
        }
        Error::InvalidCertificate(CertificateError::BadEncoding) => {
            "the peer's certificate is malformed"
        }
        Error::NoCertificatesPresented => {
            "the peer has shown no certificate, or has none with a key of a known kind"
        }
        Error::InvalidMessage(
            InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion,
        ) => "the peer does not speak TLS",
        Error::PeerIncompatible(_)
        | Error::AlertReceived(Alert::ProtocolVersion | Alert::HandshakeFailure) => {
            "the two sides have no TLS version, cipher suite or kind of key in common"
        }
        Error::AlertReceived(Alert::CertificateRequired) => "the peer demands a certificate",
        Error::AlertReceived(Alert::CertificateExpired) => {
            "the peer finds that our certificate has expired, or is not yet valid"
        }
        Error::AlertReceived(
            Alert::UnknownCA
            | Alert::BadCertificate
            | Alert::CertificateUnknown
            | Alert::UnsupportedCertificate,
        ) => "the peer does not trust our certificate",
        _ => return error.to_string(),
    };
    text.into()
}

//! What the server and its client share of TLS: reading certificates and keys, deciding whom to
//! trust, and saying in plain words what has failed.
//!
//! rustls runs every connection. OpenSSL does two things that it cannot: it decrypts keys, and it
//! verifies the certificates of usual private set-ups that rustls refuses for their form.

mod certificate;
mod failure;
mod files;
mod provider;
mod trust;

pub use certificate::common_name;
pub use failure::explain;
pub use files::{certificates, certificates_in, identity};
pub use provider::provider;
pub use trust::{Demand, Verifier};

//! What the server and its client share of TLS: reading certificates and keys, deciding whom to
//! trust, and saying in plain words what has failed.
//!
//! rustls runs every connection. OpenSSL verifies certificates and decrypts keys.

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

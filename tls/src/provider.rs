//! The cryptography that rustls runs on: ring's, with the cipher suites of TLS 1.2 adjusted.

use std::sync::LazyLock;

use rustls::crypto::{CipherSuiteCommon, CryptoProvider, ring};
use rustls::{SupportedCipherSuite, Tls12CipherSuite};

/// The suites of TLS 1.2, with no limit on the number of records, as in OpenSSL.
///
/// After 2^24 records of AES-GCM, rustls renews the keys of TLS 1.3, but can only close a
/// connection of TLS 1.2. Its limit keeps an attacker's advantage under 2^-60 if every record is
/// full. Most replies are a thousandth of that size, and a busy connection sends so many within the
/// hour.
static UNLIMITED: LazyLock<Vec<Tls12CipherSuite>> = LazyLock::new(|| {
    let lift = |suite: &SupportedCipherSuite| match *suite {
        SupportedCipherSuite::Tls12(suite) => Some(Tls12CipherSuite {
            common: CipherSuiteCommon { confidentiality_limit: u64::MAX, ..suite.common },
            ..*suite
        }),
        SupportedCipherSuite::Tls13(_) => None,
    };
    ring::ALL_CIPHER_SUITES.iter().filter_map(lift).collect()
});

/// A provider with all of ring's cipher suites, for TLS 1.2 and 1.3.
pub fn provider() -> CryptoProvider {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but is small and quick to build"
    )]
    let mut provider = ring::default_provider();
    provider.cipher_suites.retain(|suite| suite.tls13().is_some());
    provider.cipher_suites.extend(UNLIMITED.iter().map(SupportedCipherSuite::Tls12));
    provider
}

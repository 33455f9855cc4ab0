//! Choosing versions and cipher suites by the names that OpenSSL gives them.

use rustls::CipherSuite;
use rustls::crypto::CryptoProvider;

use crate::config::TlsSettings;

type Names = [(CipherSuite, &'static str)];

const TLS_1_2: &Names = &[
    (CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, "ECDHE-ECDSA-AES256-GCM-SHA384"),
    (CipherSuite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, "ECDHE-RSA-AES256-GCM-SHA384"),
    (CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-ECDSA-CHACHA20-POLY1305"),
    (CipherSuite::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-RSA-CHACHA20-POLY1305"),
    (CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "ECDHE-ECDSA-AES128-GCM-SHA256"),
    (CipherSuite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, "ECDHE-RSA-AES128-GCM-SHA256"),
];

const TLS_1_3: &Names = &[
    (CipherSuite::TLS13_AES_256_GCM_SHA384, "TLS_AES_256_GCM_SHA384"),
    (CipherSuite::TLS13_CHACHA20_POLY1305_SHA256, "TLS_CHACHA20_POLY1305_SHA256"),
    (CipherSuite::TLS13_AES_128_GCM_SHA256, "TLS_AES_128_GCM_SHA256"),
];

/// The cryptography that the settings allow. A version that is not wanted gets no suites.
pub(super) fn provider(settings: &TlsSettings) -> Result<CryptoProvider, String> {
    let protocols = String::from_utf8_lossy(&settings.protocols).to_lowercase();
    let protocols: Vec<_> = protocols.split_whitespace().collect();
    let known = ["tlsv1", "tlsv1.1", "tlsv1.2", "tlsv1.3"];
    if let Some(unknown) = protocols.iter().find(|name| !known.contains(name)) {
        return Err(format!("tls-protocols: '{}' is no version of TLS", unknown.escape_debug()));
    }
    let (all, mut cipher_suites) = (tls::provider(), Vec::new());
    let implementation = |suite| all.cipher_suites.iter().copied().find(|it| it.suite() == suite);
    for (version, setting, list, names) in [
        ("tlsv1.3", "tls-ciphersuites", &settings.ciphersuites, TLS_1_3),
        ("tlsv1.2", "tls-ciphers", &settings.ciphers, TLS_1_2),
    ] {
        if protocols.is_empty() || protocols.contains(&version) {
            let chosen = choose(&String::from_utf8_lossy(list), names);
            if chosen.is_empty() {
                return Err(format!("{setting} allows none of the suites that this server has"));
            }
            cipher_suites.extend(chosen.into_iter().filter_map(implementation));
        }
    }
    if cipher_suites.is_empty() {
        return Err("tls-protocols must allow TLSv1.2 or TLSv1.3".into());
    }
    Ok(CryptoProvider { cipher_suites, ..all })
}

/// The suites that a list allows, in its order. `-` removes some, and `!` does so for good.
fn choose(list: &str, names: &Names) -> Vec<CipherSuite> {
    let mut chosen = Vec::new();
    let mut banned = Vec::new();
    for word in if list.is_empty() { "ALL" } else { list }.split([':', ',', ' ']) {
        let terms = word.trim_start_matches(['!', '-']).split('+');
        let named =
            names.iter().filter(|(_, name)| terms.clone().all(|term| describes(term, name)));
        for &(suite, _) in named {
            if word.starts_with('!') {
                banned.push(suite);
            } else if word.starts_with('-') {
                chosen.retain(|known| *known != suite);
            } else if !chosen.contains(&suite) {
                chosen.push(suite);
            }
        }
    }
    chosen.retain(|suite| !banned.contains(suite));
    chosen
}

/// Whether a term is a suite's name, or a class that it is in.
fn describes(term: &str, name: &str) -> bool {
    match term {
        "ALL" | "DEFAULT" | "HIGH" | "TLSv1.2" | "ECDH" | "ECDHE" | "EECDH" | "kECDHE"
        | "kEECDH" => true,
        "AES" | "AES128" | "AES256" | "CHACHA20" | "ECDSA" => name.contains(term),
        "AESGCM" => name.contains("GCM"),
        "aRSA" | "aECDSA" => name.contains(&term[1..]),
        _ => term == name,
    }
}

#[cfg(test)]
mod tests {
    use rustls::SupportedCipherSuite;

    use super::*;

    #[test]
    fn only_a_suite_that_can_renew_its_keys_limits_its_records() {
        let mut old = 0;
        let mut renewing = 0;
        for suite in provider(&TlsSettings::default()).unwrap().cipher_suites {
            match suite {
                SupportedCipherSuite::Tls12(suite) => {
                    old += usize::from(suite.common.confidentiality_limit == u64::MAX);
                }
                SupportedCipherSuite::Tls13(suite) => {
                    renewing += usize::from(suite.common.confidentiality_limit == 1 << 24);
                }
            }
        }
        assert_eq!((old, renewing), (TLS_1_2.len(), 2));
    }

    #[test]
    fn a_list_narrows_and_orders() {
        for (list, expected) in [
            ("DEFAULT:!MEDIUM:!aNULL", &[0, 1, 2, 3, 4, 5][..]),
            ("ECDHE-RSA-AES128-GCM-SHA256:EECDH+AES256", &[5, 0, 1]),
            ("!AESGCM:HIGH:-aRSA", &[2]),
            ("RC4-SHA", &[]),
        ] {
            assert_eq!(
                choose(list, TLS_1_2),
                Vec::from_iter(expected.iter().map(|&i| TLS_1_2[i].0))
            );
        }
    }
}

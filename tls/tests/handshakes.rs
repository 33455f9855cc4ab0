//! Handshakes in memory, with the certificates that OpenSSL's tools make.
#![cfg(test)]

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::ResolvesClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection};
use tls::{Demand, Verifier};

fn path(name: &str) -> PathBuf {
    Path::new("tests/certificates").join(name)
}

/// Unlike [`tls::identity`], it takes a key that is not the certificate's.
fn identity((certificate, key): (&str, &str)) -> Arc<SingleCertAndKey> {
    let key = PrivateKeyDer::from_pem_file(path(key)).unwrap();
    let signer = tls::provider().key_provider.load_private_key(key).unwrap();
    Arc::new(CertifiedKey::new(tls::certificates(&path(certificate)).unwrap(), signer).into())
}

fn verifier(authority: &str, demand: Demand) -> Arc<Verifier> {
    Verifier::new(tls::certificates(&path(authority)).unwrap(), demand)
}

/// What goes wrong in TLS 1.2 and 1.3, first when a client checks `shown` and then when a server does.
fn verdicts(shown: (&str, &str), verifier: &Arc<Verifier>, name: &str) -> Vec<String> {
    let sides = [false, true].into_iter();
    let cases = sides.flat_map(|side| rustls::ALL_VERSIONS.iter().map(move |&it| (side, it)));
    let verdict = |(server_checks, version)| {
        let server = ServerConfig::builder_with_provider(tls::provider().into());
        let server = server.with_protocol_versions(&[version]).unwrap();
        let client = ClientConfig::builder_with_provider(tls::provider().into());
        let client = client.with_safe_default_protocol_versions().unwrap().dangerous();
        let (server, client) = if server_checks {
            let server = server.with_client_cert_verifier(verifier.clone());
            let client =
                client.with_custom_certificate_verifier(Verifier::new(vec![], Demand::Nothing));
            (
                server.with_cert_resolver(identity(("self.crt", "self.key"))),
                client.with_client_cert_resolver(identity(shown)),
            )
        } else {
            (
                server.with_no_client_auth().with_cert_resolver(identity(shown)),
                client.with_custom_certificate_verifier(verifier.clone()).with_no_client_auth(),
            )
        };
        let client = ClientConnection::new(client.into(), name.to_owned().try_into().unwrap());
        let server = ServerConnection::new(server.into());
        let outcome = shake_hands([client.unwrap().into(), server.unwrap().into()]);
        outcome.map_or_else(|it| tls::explain(io::Error::other(it)).to_string(), |()| "ok".into())
    };
    cases.map(verdict).collect()
}

fn shake_hands(mut sides: [Connection; 2]) -> Result<(), rustls::Error> {
    while sides.iter().any(|side| side.is_handshaking()) {
        let mut bytes = Vec::new();
        while sides[0].wants_write() {
            sides[0].write_tls(&mut bytes).unwrap();
        }
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            sides[1].read_tls(&mut rest).unwrap();
            sides[1].process_new_packets()?;
        }
        sides.reverse();
    }
    Ok(())
}

#[test]
fn the_usual_private_certificates_are_trusted_and_no_faulty_one_is() {
    for (shown, authority, expected) in [
        (("v1.crt", "v1.key"), "ca.crt", "ok"),
        (("self.crt", "self.key"), "self.crt", "ok"),
        (("v1.crt", "v1.key"), "self.crt", "not signed by a trusted CA"),
        (("self.crt", "self.key"), "ca.crt", "not signed by a trusted CA"),
        (("expired.crt", "v1.key"), "ca.crt", "certificate has expired"),
        (("sha1.crt", "v1.key"), "ca.crt", "too weak"),
        (("forged.crt", "v1.key"), "ca.crt", "invalid CA certificate"),
        (("pinned.crt", "v1.key"), "pinned.crt", "ok"),
        (("by-pinned.crt", "self.key"), "pinned.crt", "invalid CA certificate"),
        (("v1.crt", "self.key"), "ca.crt", "has not proved"),
    ] {
        let verdicts = verdicts(shown, &verifier(authority, Demand::Authority), "db.test");
        // The wrong kind of key is noticed in several ways.
        let fits =
            |it: &String| it.contains(expected) || (expected == "has not proved" && it != "ok");
        assert!(verdicts.iter().all(fits), "{shown:?}: {verdicts:?}");
    }
}

#[test]
fn a_server_has_the_name_that_is_demanded() {
    let verifier = verifier("self.crt", Demand::AuthorityAndName);
    for (name, expected) in
        [("localhost", "ok"), ("db.test", "mismatch"), ("127.0.0.1", "mismatch")]
    {
        let verdicts = verdicts(("self.crt", "self.key"), &verifier, name);
        assert!(verdicts[..2].iter().all(|it| it.contains(expected)), "{name}: {verdicts:?}");
    }
}

#[test]
fn a_key_is_decrypted_and_must_be_the_certificates() {
    for (key, password, expected) in [
        ("v1-pkcs8.key", "secret", None),
        ("v1-traditional.key", "secret", None),
        ("v1-pkcs8.key", "wrong\0", Some("the password does not decrypt")),
        ("self.key", "", Some("is not the key of")),
        ("ca.crt", "", Some("no private key in")),
    ] {
        let error = tls::identity(&path("v1.crt"), &path(key), &[], || Ok(password.into())).err();
        assert_eq!(error.is_some(), expected.is_some(), "{key}: {error:?}");
        assert!(
            error.zip(expected).is_none_or(|(error, expected)| error.contains(expected)),
            "{key}"
        );
    }
}

#[test]
fn a_certificate_alone_in_its_file_is_shown_with_the_intermediates_among_the_cas() {
    let (root, bundle) = (verifier("root.crt", Demand::Authority), path("bundle.crt"));
    let is_trusted = |authorities: &[_]| {
        let own =
            tls::identity(&path("chained.crt"), &path("self.key"), authorities, || Ok(vec![]));
        let shown = own.unwrap().resolve(&[], &[]).unwrap();
        root.verify_client_cert(&shown.cert[0], &shown.cert[1..], UnixTime::now()).is_ok()
    };
    assert!(!is_trusted(&[]) && is_trusted(&tls::certificates(&bundle).unwrap()));
}

#[test]
fn of_a_directory_with_hash_links_only_those_count() {
    let folder = tempfile::tempdir().unwrap();
    let count_after = |source, name| {
        std::fs::copy(path(source), folder.path().join(name)).unwrap();
        tls::certificates_in(folder.path()).unwrap().len()
    };
    let files = [("ca.crt", "ca.crt"), ("self.crt", "old.crt.disabled"), ("ca.crt", "0a1b2c3d.0")];
    assert_eq!(files.map(|(source, name)| count_after(source, name)), [1, 2, 1]);
}

//! The program, run against a TLS server whose certificate the test makes.
#![cfg(test)]

use std::io::{Read, Seek, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;
use std::{fs, thread};

use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

/// Answers each `PING`, and returns its URI.
fn serve(config: ServerConfig) -> String {
    let (config, listener) = (Arc::new(config), TcpListener::bind("127.0.0.1:0").unwrap());
    let uri = format!("rediss://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for tcp in listener.incoming() {
            let session = ServerConnection::new(config.clone()).unwrap();
            let mut stream = StreamOwned::new(session, tcp.unwrap());
            if stream.read_exact(&mut [0; b"*1\r\n$4\r\nPING\r\n".len()]).is_ok() {
                stream.write_all(b"+PONG\r\n").unwrap();
            }
        }
    });
    uri
}

#[test]
fn the_server_is_trusted_only_as_the_options_say() {
    let folder = tempfile::tempdir().unwrap();
    let [own, other] = ["own", "other"].map(|file| {
        let made = rcgen::generate_simple_self_signed(["db.test".into()]).unwrap();
        fs::write(folder.path().join(file), made.cert.pem()).unwrap();
        made
    });
    assert_ne!(own.cert.der(), other.cert.der());
    let key = PrivateKeyDer::Pkcs8(own.signing_key.serialize_der().into());
    #[expect(deprecated, reason = "ring is the only provider that is built")]
    let config = ServerConfig::builder().with_no_client_auth();
    let uri = serve(config.with_single_cert(vec![own.cert.into()], key).unwrap());
    for (options, system, is_trusted) in [
        ("--cacert own", "other", true),
        ("--cacert own --sni db.test", "other", true),
        ("--cacert own --sni else.test", "other", false),
        ("--cacert other", "own", false),
        ("--sni db.test", "own", true),
        ("--sni db.test", "other", false),
        ("", "own", false),
        ("--insecure", "other", true),
    ] {
        let mut client = Command::new(env!("CARGO_BIN_EXE_redis-cli-rs"));
        client.current_dir(&folder).env_clear().env("SSL_CERT_FILE", system);
        client.args(["-u", &uri]).args(options.split_whitespace()).arg("PING");
        let output = client.output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.stdout == b"PONG\n", is_trusted, "{options}: {errors}");
        assert_eq!(output.status.success(), is_trusted, "{options}: {errors}");
        assert_eq!(errors.contains("the peer's certificate"), !is_trusted, "{options}: {errors}");
    }
}

#[test]
fn the_usual_private_certificates_work_and_a_key_may_be_encrypted() {
    let folder = std::path::Path::new("../tls/tests/certificates");
    for [certificate, key, authority] in
        [["v1.crt", "v1-traditional.key", "ca.crt"], ["self.crt", "self.key", "self.crt"]]
    {
        let authorities = tls::certificates(&folder.join(authority)).unwrap();
        let identity =
            tls::identity(
                &folder.join(certificate),
                &folder.join(key),
                &[],
                || Ok("secret".into()),
            );
        let config = ServerConfig::builder_with_provider(tls::provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(tls::Verifier::new(authorities, tls::Demand::Authority))
            .with_cert_resolver(identity.unwrap());
        let mut input = tempfile::tempfile().unwrap();
        input.write_all(b"secret\n").and_then(|()| input.rewind()).unwrap();
        let mut client = Command::new(env!("CARGO_BIN_EXE_redis-cli-rs"));
        client.current_dir(folder).env_clear().stdin(input).args(["-u", &serve(config)]);
        client.args(["--cert", certificate, "--key", key, "--cacert", authority, "PING"]);
        let output = client.output().unwrap();
        assert_eq!(output.stdout, b"PONG\n", "{}", String::from_utf8_lossy(&output.stderr));
    }
}

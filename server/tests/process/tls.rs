//! TLS, with certificates that the tests make.

use std::io::Write;
use std::net::TcpStream;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use resp::Frame;
use rustls::pki_types::PrivateKeyDer;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::client::Client;
use crate::cluster::Node;
use crate::configuration::Folder;
use crate::debugger;
use crate::support::{Process, bulk, dial, free_port, ok, wait_for};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
type Secure = Client<StreamOwned<ClientConnection, TcpStream>>;

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new() -> Result<Self> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Ok(Self(CertifiedIssuer::self_signed(params, KeyPair::generate()?)?))
    }

    fn issue(&self) -> Result<(rcgen::Certificate, KeyPair)> {
        let key = KeyPair::generate()?;
        let mut params = CertificateParams::new(["db.test".into()])?;
        params.distinguished_name.push(DnType::CommonName, "worker");
        Ok((params.signed_by(&key, &self.0)?, key))
    }

    /// Writes a server's files, and returns the lines that name them.
    fn equip(&self, folder: &Folder) -> Result<String> {
        let (certificate, key) = self.issue()?;
        Ok(format!(
            "tls-cert-file {}\ntls-key-file {}\ntls-ca-cert-file {}\n",
            folder.write("cert", certificate.pem()),
            folder.write("key", key.serialize_pem()),
            folder.write("ca", self.0.pem()),
        ))
    }

    /// A client that trusts this authority, and shows a certificate from `issuer`.
    fn connect(&self, port: u16, issuer: Option<&Self>) -> Result<Secure> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone())?;
        #[expect(deprecated, reason = "ring is the only provider that is built")]
        let builder = ClientConfig::builder().with_root_certificates(roots);
        let config = match issuer.map(Self::issue).transpose()? {
            Some((certificate, key)) => builder.with_client_auth_cert(
                vec![certificate.into()],
                PrivateKeyDer::Pkcs8(key.serialize_der().into()),
            )?,
            None => builder.with_no_client_auth(),
        };
        let session = ClientConnection::new(config.into(), "db.test".try_into()?)?;
        Ok(Client::new(StreamOwned::new(session, dial(port))))
    }

    /// A server with its TLS port.
    fn serve(&self, folder: &Folder) -> Result<(Process, u16)> {
        let server = Process::start(&[&folder.write("tls.conf", self.equip(folder)?)]);
        let port = server.open_port("tls-port");
        Ok((server, port))
    }
}

fn is_served(mut client: Secure) -> bool {
    client.stream.write_all(b"ECHO hi\r\n").is_ok() && client.receive() == Some(bulk("hi"))
}

#[test]
fn big_values_and_long_pipelines_arrive_whole() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (_server, port) = authority.serve(&folder)?;
    let mut client = authority.connect(port, Some(&authority))?;
    let value = "0123456789".repeat(300_000);
    assert_eq!(client.call(&["SET", "k", &value]), ok());
    // The child shares the socket, and must leave the session alone.
    assert_eq!(client.call(&["CONFIG", "SET", "snapshot-method", "fork"]), ok());
    assert!(matches!(client.call(&["BGSAVE"]), Frame::Status(_)));
    client
        .stream
        .write_all(("INCR n\r\n".repeat(5000) + &"GET k\r\n".repeat(8) + "QUIT\r\n").as_bytes())?;
    (1..=5000).for_each(|n| assert_eq!(client.receive(), Some(Frame::Integer(n))));
    (0..8).for_each(|_| assert!(client.receive() == Some(bulk(&value))));
    assert_eq!([client.receive(), client.receive()], [Some(ok()), None]);
    Ok(())
}

#[test]
fn client_certificates_are_checked_as_configured() -> Result {
    let (authority, stranger, folder) = (Authority::new()?, Authority::new()?, Folder::new());
    let (server, port) = authority.serve(&folder)?;
    for (mode, expected) in
        [("yes", [true, false, false]), ("optional", [true, true, false]), ("no", [true; 3])]
    {
        assert_eq!(server.connect().call(&["CONFIG", "SET", "tls-auth-clients", mode]), ok());
        for (issuer, expected) in
            [Some(&authority), None, Some(&stranger)].into_iter().zip(expected)
        {
            assert_eq!(is_served(authority.connect(port, issuer)?), expected, "{mode}");
        }
    }
    let mut plain = dial(port);
    plain.write_all(b"SET k v\r\n")?;
    let _ = std::io::copy(&mut plain, &mut std::io::sink());
    assert_eq!(server.connect().call(&["GET", "k"]), Frame::NullBulk);
    Ok(())
}

#[test]
fn a_certificate_authenticates_the_user_that_it_names_if_that_is_on() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (server, port) = authority.serve(&folder)?;
    let mut admin = server.connect();
    admin.ask("CONFIG SET requirepass secret tls-auth-clients optional");
    for (change, issuer, expected, refusals) in [
        ("ACL SETUSER worker on +acl", Some(&authority), "NOAUTH", 0),
        ("CONFIG SET tls-auth-clients-user CN", Some(&authority), "worker", 0),
        ("PING", None, "NOAUTH", 0),
        ("ACL SETUSER worker off", Some(&authority), "NOAUTH", 1),
        ("ACL DELUSER worker", Some(&authority), "NOAUTH", 2),
    ] {
        admin.ask(change);
        let (Ok(answer) | Err(answer)) = authority.connect(port, issuer)?.try_ask("ACL WHOAMI");
        assert!(answer.starts_with(expected), "after {change}: {answer}");
        assert_eq!(admin.figure("acl_access_denied_tls_cert"), refusals);
    }
    admin.ask("ACL SETUSER worker on");
    let mut silent = authority.connect(port, Some(&authority))?;
    silent.stream.conn.complete_io(&mut silent.stream.sock)?;
    wait_for("the login", || (admin.ask("CLIENT KILL USER worker") == "1").then_some(()));
    Ok(())
}

#[test]
fn certificates_are_reloaded_unless_the_new_ones_are_faulty() -> Result {
    let (old, new, folder) = (Authority::new()?, Authority::new()?, Folder::new());
    let (_server, port) = old.serve(&folder)?;
    let mut client = old.connect(port, Some(&old))?;
    let reload = ["CONFIG", "SET", "tls-key-file", &folder.path("key")];
    folder.write("key", new.issue()?.1.serialize_pem());
    assert!(client.error_of(&reload).starts_with("ERR CONFIG SET failed"));
    assert!(is_served(old.connect(port, Some(&old))?));
    new.equip(&folder)?;
    assert_eq!(client.call(&reload), ok());
    assert!(
        is_served(new.connect(port, Some(&new))?) && !is_served(old.connect(port, Some(&old))?)
    );
    assert!(is_served(client));
    Ok(())
}

#[test]
fn a_replica_follows_its_primary_over_tls() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (primary, port) = authority.serve(&folder)?;
    let mut writer = primary.connect();
    let value = "0123456789".repeat(50_000);
    writer.ask("CONFIG SET repl-diskless-sync-delay 0 rdbcompression no");
    assert_eq!(writer.call(&["SET", "old", &value]), ok());
    for load in ["disabled", "swapdb"] {
        let (replica, _) = authority.serve(&folder)?;
        let mut reader = replica.connect();
        reader.ask(&format!("CONFIG SET tls-replication yes repl-diskless-load {load}"));
        reader.ask(&format!("REPLICAOF 127.0.0.1 {port}"));
        reader.await_info(&["master_link_status:up"]);
        assert_eq!(writer.call(&["SET", load, &value]), ok());
        assert_eq!(writer.call(&["WAIT", "1", "0"]), Frame::Integer(1));
        assert!(["old", load].iter().all(|key| reader.call(&["GET", key]) == bulk(&value)));
    }
    Ok(())
}

#[test]
fn faulty_settings_stop_the_start() -> Result {
    let folder = Folder::new();
    let files = Authority::new()?.equip(&folder)?;
    for (line, reason) in [
        ("tls-key-file ca", "no private key in"),
        ("tls-cert-file key", "no certificate in"),
        ("tls-ca-cert-file ''", "must give an authority"),
        ("tls-protocols TLSv1.1", "must allow TLSv1.2 or TLSv1.3"),
        ("tls-ciphers RC4-SHA", "allows none of the suites"),
    ] {
        let complaint = folder.complaint(&format!("{files}tls-replication yes\n{line}"));
        assert!(complaint.contains(reason), "{complaint}");
    }
    Ok(())
}

#[test]
fn the_debugger_takes_over_a_session() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (_server, port) = authority.serve(&folder)?;
    for mode in ["YES", "SYNC"] {
        let client = authority.connect(port, Some(&authority))?;
        let client = debugger::begin(client, mode, "return ('a'):rep(1e6)");
        assert_eq!(debugger::end(client, "continue").len(), 1_000_000);
    }
    Ok(())
}

#[test]
fn a_goodbye_behind_a_request_is_noticed() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (server, port) = authority.serve(&folder)?;
    let mut client = authority.connect(port, Some(&authority))?;
    client.stream.sock.set_nodelay(true)?;
    client.ask("PING");
    crate::serving::while_stopped(&server, || {
        client.send(&["ECHO", "last"]);
        client.stream.conn.send_close_notify();
        client.stream.flush().expect("the connection is open");
    });
    assert_eq!([client.receive(), client.receive()], [Some(bulk("last")), None]);
    Ok(())
}

#[test]
fn each_cipher_of_tls_1_2_serves() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (server, port) = authority.serve(&folder)?;
    for (cipher, suite) in [("AES128", "AES_128"), ("AES256", "AES_256"), ("CHACHA20", "CHACHA20")]
    {
        let request = format!("CONFIG SET tls-protocols TLSv1.2 tls-ciphers {cipher}");
        assert_eq!(server.connect().ask(&request), "OK");
        let mut client = authority.connect(port, Some(&authority))?;
        assert_eq!(client.ask("ECHO hi"), "hi");
        let agreed = client.stream.conn.negotiated_cipher_suite().ok_or("no suite")?.suite();
        let agreed = format!("{agreed:?}");
        assert!(agreed.starts_with(&format!("TLS_ECDHE_ECDSA_WITH_{suite}_")), "{agreed}");
    }
    Ok(())
}

#[test]
fn a_close_by_tls_is_logged() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (server, port) = authority.serve(&folder)?;
    let mut client = authority.connect(port, Some(&authority))?;
    client.ask("CLIENT SETNAME damaged");
    client.stream.sock.write_all(&[&[23, 3, 3, 0, 32][..], &[0; 32]].concat())?;
    assert!(
        server.log_until("name=damaged").concat().contains("# Reading from client: cannot decrypt")
    );
    Ok(())
}

#[test]
fn unfinished_handshakes_cost_no_key() -> Result {
    let (authority, folder) = (Authority::new()?, Folder::new());
    let (server, port) = authority.serve(&folder)?;
    let mut admin = server.connect();
    admin.ask("SET key value");
    admin.ask("CONFIG SET maxmemory 3mb maxmemory-policy allkeys-lru");
    // Three records of a greeting that announces 60,000 bytes.
    let record = [&[22, 3, 1, 0x40, 0, 1, 0, 0xea, 0x60][..], &[0; 0x4000 - 4]].concat();
    let mut crowd = Vec::from_iter((0..200).map(|_| dial(port)));
    crowd.iter_mut().try_for_each(|stranger| stranger.write_all(&record.repeat(3)))?;
    crate::support::wait_for("the greetings to be read", || {
        let info = admin.ask("INFO memory");
        let used = info.lines().find_map(|line| line.strip_prefix("used_memory:"))?;
        (used.parse::<usize>().ok()? > 200 * 48_000).then_some(())
    });
    assert_eq!(admin.ask("GET key"), "value");
    Ok(())
}

#[test]
fn a_cluster_has_tls_on_its_bus_and_its_replication_and_admits_no_stranger() -> Result {
    let (authority, stranger) = (Authority::new()?, Authority::new()?);
    let start = |issuer: &Authority| -> Result<(Node, Folder)> {
        let folder = Folder::new();
        let text = issuer.equip(&folder)? + "tls-cluster yes\ntls-replication yes\n";
        let file = folder.write("tls.conf", text);
        Ok((
            Node::start_with(|| vec![file.clone(), "--tls-port".into(), free_port().to_string()]),
            folder,
        ))
    };
    let [(primary, _), (replica, _), (outsider, _)] =
        &[start(&authority)?, start(&authority)?, start(&stranger)?];
    primary.ask("CLUSTER ADDSLOTSRANGE 0 16383");
    replica.replicate(primary);
    replica.await_up();

    // Each client is sent to the port of its own kind.
    let tls_port = |node: &Node| node.setting("tls-port");
    let moved = |port: &str| format!("MOVED 3300 127.0.0.1:{port}");
    replica.connect().expect_error("GET b", &moved(&primary.port().to_string()));
    let mut secure = authority.connect(tls_port(replica).parse()?, Some(&authority))?;
    secure.expect_error("GET b", &moved(&tls_port(primary)));
    assert_eq!(secure.info("master_port"), tls_port(primary));

    outsider.ask(&format!("CLUSTER MEET 127.0.0.1 {} {}", primary.port(), primary.bus_port));
    outsider.log_until("Closing a link of the cluster bus");
    assert_eq!(primary.ask("CLUSTER NODES").lines().count(), 2);
    Ok(())
}

/// A server with the certificates that OpenSSL's tools make.
fn serve_with([certificate, key, authority]: [&str; 3], flags: &str) -> (Process, u16) {
    let path = |name| format!("{}/../tls/tests/certificates/{name}", env!("CARGO_MANIFEST_DIR"));
    let [certificate, key, authority] = [certificate, key, authority].map(path);
    let files =
        ["--tls-cert-file", &certificate, "--tls-key-file", &key, "--tls-ca-cert-file", &authority];
    let server = Process::start(&Vec::from_iter(files.into_iter().chain(flags.split(' '))));
    let port = server.open_port("tls-port");
    (server, port)
}

#[test]
fn servers_trust_each_other_in_the_usual_private_set_ups() {
    const FLAGS: &str =
        "--tls-replication yes --repl-diskless-sync-delay 0 --tls-key-file-pass secret";
    for (files, user) in [
        (["v1.crt", "v1-pkcs8.key", "ca.crt"], "worker"),
        (["self.crt", "self.key", "self.crt"], "localhost"),
    ] {
        let (primary, port) = serve_with(files, &format!("{FLAGS} --tls-auth-clients-user CN"));
        let mut admin = primary.connect();
        admin.ask(&format!("ACL SETUSER {user} on +@all"));
        let (replica, _) = serve_with(files, &format!("{FLAGS} --replicaof 127.0.0.1 {port}"));
        replica.connect().await_info(&["master_link_status:up"]);
        assert!(admin.ask("CLIENT LIST TYPE replica").contains(&format!("user={user} ")));
    }
}

#[test]
fn a_failed_handshake_is_a_warning_in_plain_words_once_a_minute() {
    let (primary, port) = serve_with(["v1.crt", "v1.key", "ca.crt"], "--loglevel verbose");
    let flags = format!("--tls-replication yes --replicaof 127.0.0.1 {port}");
    let (replica, _) = serve_with(["expired.crt", "v1.key", "ca.crt"], &flags);
    replica.log_until("the peer does not trust our certificate");
    drop(replica);
    dial(port).write_all(b"PING\r\n").unwrap();
    let log = primary.log_until("TLS handshake failed: the peer does not speak TLS");
    let warnings = Vec::from_iter(log.iter().filter(|line| line.contains(" # ")));
    assert!(matches!(warnings[..], [line] if line.contains("certificate has expired")), "{log:?}");
}

#[test]
fn certificates_that_change_are_reloaded_at_the_interval() -> Result {
    let (old, new, folder) = (Authority::new()?, Authority::new()?, Folder::new());
    let (server, port) = old.serve(&folder)?;
    server.connect().ask("CONFIG SET tls-auto-reload-interval 1");
    new.equip(&folder)?;
    wait_for("the reload", || is_served(new.connect(port, Some(&new)).ok()?).then_some(()));
    Ok(())
}

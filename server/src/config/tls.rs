//! The rows of the settings for TLS.

use std::path::PathBuf;
use std::time::Duration;

use super::syntax::{INT, Integer, OneOf, Text, Time, YesNo};

settings!(TLS for tls: Tls {
    /// The TCP port for TLS, on the addresses of `bind`; 0 for none.
    "tls-port" => port: u16 = "0", Integer(0, 65535), Live;
    /// The server's certificate, then any intermediate ones, as PEM. Without those, they are taken from
    /// the CAs.
    "tls-cert-file" => certificate: Option<PathBuf> = "", Text, Live;
    /// The certificate's private key, as PEM.
    "tls-key-file" => key: Option<PathBuf> = "", Text, Live;
    /// The password of that key, if it is encrypted.
    "tls-key-file-pass" => key_password: Vec<u8> = "", Text, Live;
    /// The certificate that a replica presents to its primary; `tls-cert-file` if empty.
    "tls-client-cert-file" => client_certificate: Option<PathBuf> = "", Text, Live;
    /// That certificate's private key.
    "tls-client-key-file" => client_key: Option<PathBuf> = "", Text, Live;
    /// The password of that key, if it is encrypted.
    "tls-client-key-file-pass" => client_key_password: Vec<u8> = "", Text, Live;
    /// The CA certificates that clients and a primary are verified against, as PEM.
    "tls-ca-cert-file" => authorities: Option<PathBuf> = "", Text, Live;
    /// A directory of such files. If it has the links of `openssl rehash`, only those count.
    "tls-ca-cert-dir" => ca_cert_dir: Option<PathBuf> = "", Text, Live;
    /// Every this many seconds, those files are reloaded if one has changed; 0 for never.
    "tls-auto-reload-interval" => reload_interval: Duration = "0", Time::seconds(0, INT), Live;
    /// Whether clients must present a certificate: `yes`, `no` or `optional`.
    "tls-auth-clients" => client_certificates: ClientCertificates = "yes", CLIENT_CERTIFICATES, Live;
    /// With `CN`, a client is authenticated as the ACL user that its certificate's common name names.
    "tls-auth-clients-user" => certificate_user: CertificateUser = "off", CERTIFICATE_USERS, Live;
    /// Whether a replica connects to its primary with TLS.
    "tls-replication" => replication: bool = "no", YesNo, Live;
    /// Whether the cluster bus and `MIGRATE` use TLS.
    "tls-cluster" => cluster: bool = "no", YesNo, Live;
    /// `TLSv1.2`, `TLSv1.3`, or both if empty. Older versions are not supported.
    "tls-protocols" => protocols: Vec<u8> = "", Text, Live;
    /// Restricts the cipher suites of TLS 1.2, by OpenSSL's names separated by colons. All are
    /// ECDHE with AES-GCM or ChaCha20.
    "tls-ciphers" => ciphers: Vec<u8> = "", Text, Live;
    /// Restricts the cipher suites of TLS 1.3 in the same way.
    "tls-ciphersuites" => ciphersuites: Vec<u8> = "", Text, Live;
    /// Whether the server's order of suites wins over the client's.
    "tls-prefer-server-ciphers" => prefer_server_ciphers: bool = "no", YesNo, Live;
    /// Whether a reconnecting client may resume its TLS session.
    "tls-session-caching" => session_caching: bool = "yes", YesNo, Live;
    /// The maximum number of cached TLS sessions; 0 for the default.
    "tls-session-cache-size" => session_cache_size: usize = "20480", Integer(0, 1 << 24), Live;
});

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ClientCertificates {
    #[default]
    Required,
    /// Checked if a client shows one.
    Optional,
    Ignored,
}

const CLIENT_CERTIFICATES: OneOf<ClientCertificates> = OneOf(&[
    ("no", ClientCertificates::Ignored),
    ("yes", ClientCertificates::Required),
    ("optional", ClientCertificates::Optional),
]);

/// The field of a client's certificate that names its user.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum CertificateUser {
    CommonName,
    #[default]
    None,
}

const CERTIFICATE_USERS: OneOf<CertificateUser> =
    OneOf(&[("CN", CertificateUser::CommonName), ("off", CertificateUser::None)]);

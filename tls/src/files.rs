//! Certificates and keys from PEM files. An error names its file.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use openssl::pkey::PKey;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::certificate::{intermediates, public_key};

fn unreadable<E: Display>(path: &Path) -> impl Fn(E) -> String {
    move |cause| format!("{}: {cause}", path.display())
}

/// Those in a file, which must have one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = fs::read(path).map_err(unreadable(path))?;
    match Result::<Vec<_>, _>::from_iter(CertificateDer::pem_slice_iter(&text)) {
        Ok(found) if found.is_empty() => Err(format!("no certificate in {}", path.display())),
        found => found.map_err(unreadable(path)),
    }
}

/// Those in the files of a directory, which may hold other things too. Where `openssl rehash` has made
/// links, only those count, as in Redis.
pub fn certificates_in(directory: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let entries = directory.read_dir().and_then(Result::<Vec<_>, _>::from_iter);
    let mut paths =
        Vec::from_iter(entries.map_err(unreadable(directory))?.iter().map(|it| it.path()));
    let is_link = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        matches!(name, [hash @ .., b'.', b'0'..=b'9'] if hash.len() == 8 && hash.iter().all(u8::is_ascii_hexdigit))
    };
    if paths.iter().any(is_link) {
        paths.retain(is_link);
    }
    Ok(paths.iter().flat_map(|path| certificates(path).unwrap_or_default()).collect())
}

/// A certificate with its key. If it is alone in its file, the intermediate CAs above it are taken from
/// `authorities`, as in Redis. `password` is called only if the key is encrypted.
pub fn identity(
    certificate: &Path,
    key: &Path,
    authorities: &[CertificateDer<'_>],
    password: impl FnOnce() -> Result<Vec<u8>, String>,
) -> Result<Arc<SingleCertAndKey>, String> {
    let mut chain = certificates(certificate)?;
    if let [own] = &chain[..] {
        chain.extend(intermediates(own, authorities).unwrap_or_default());
    }
    let signer = crate::provider().key_provider.load_private_key(private_key(key, password)?);
    let signer = signer.map_err(|_| {
        format!(
            "the key in {} is not RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519",
            key.display()
        )
    })?;
    if signer.public_key().zip(public_key(&chain[0])).is_some_and(|(own, named)| own != named) {
        return Err(format!("{} is not the key of {}", key.display(), certificate.display()));
    }
    Ok(Arc::new(CertifiedKey::new(chain, signer).into()))
}

fn private_key(
    path: &Path,
    password: impl FnOnce() -> Result<Vec<u8>, String>,
) -> Result<PrivateKeyDer<'static>, String> {
    let text = fs::read(path).map_err(unreadable(path))?;
    let is_encrypted = [&b"BEGIN ENCRYPTED PRIVATE KEY"[..], b"Proc-Type: 4,ENCRYPTED"]
        .iter()
        .any(|mark| text.windows(mark.len()).any(|it| it == *mark));
    if !is_encrypted {
        let key = PrivateKeyDer::from_pem_slice(&text);
        return key.map_err(|_| format!("no private key in {}", path.display()));
    }
    let password = password().map_err(unreadable(path))?;
    let key = PKey::private_key_from_pem_callback(&text, |room| {
        let len = password.len().min(room.len());
        room[..len].copy_from_slice(&password[..len]);
        Ok(len)
    });
    let key = key.and_then(|key| key.private_key_to_pkcs8());
    let key = key.map_err(|_| format!("the password does not decrypt {}", path.display()))?;
    Ok(PrivateKeyDer::Pkcs8(key.into()))
}

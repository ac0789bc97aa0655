//! The CAs that vouch for clients, and the check of a client's certificate against one.

use std::path::Path;

use jiff::Timestamp;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use x509_parser::asn1_rs::{Any, Class};
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Certificate, X509Version};

use super::pem::{normalise_pem, parse_with_trust};
use crate::disk::TrackedReads;
use crate::model::{ClientCa, Diagnostic, sha1_hex};

pub fn read_client_ca(
    files: &[&Path],
    revocations: Option<&Path>,
    reads: &mut TrackedReads,
) -> Result<ClientCa, Diagnostic> {
    let closed = |path: &Path, why: String| {
        Diagnostic::error(
            path.display(),
            format!("{why}, so the sites that it guards are closed"),
            "replace it with a whole PEM file",
        )
    };
    let mut read = |path| {
        reads
            .text(path)
            .map_err(|error| closed(path, format!("cannot be read ({error})")))
    };
    let mut ca = ClientCa::default();
    let mut all_text = String::new();
    for path in files {
        let text = read(path)?;
        let roots = parse_with_trust(&text).map_err(|error| closed(path, error.to_string()))?;
        let mut vouching = roots
            .iter()
            .filter(|(_, trust)| may_vouch_for_clients(trust))
            .peekable();
        if vouching.peek().is_none() {
            return Err(closed(path, "is marked as not trusted for clients".into()));
        }
        ca.roots.extend(vouching.map(|(root, _)| root.to_vec()));
        all_text.push_str(&text);
    }
    if let Some(path) = revocations {
        let lists = read(path)?;
        add_revocations(&mut ca, &lists)
            .ok_or_else(|| closed(path, "holds no complete PEM revocation list".into()))?;
        all_text.push_str(&lists);
    }
    ca.fingerprint = sha1_hex(all_text);
    Ok(ca)
}

/// By what `openssl x509 -addtrust` and `-addreject` have recorded: a list of each, of object
/// identifiers.
fn may_vouch_for_clients(trust: &[u8]) -> bool {
    const CLIENT_AUTH: &[u8] = &[0x2B, 6, 1, 5, 5, 7, 3, 2];
    const ANY_USE: &[u8] = &[0x55, 0x1D, 0x25, 0];
    fn items(mut der: &[u8]) -> impl Iterator<Item = Any<'_>> {
        std::iter::from_fn(move || {
            let (rest, item) = Any::from_der(der).ok()?;
            der = rest;
            Some(item)
        })
    }
    let covers_clients =
        |list: &Any| items(list.data).any(|usage| [CLIENT_AUTH, ANY_USE].contains(&usage.data));
    items(trust)
        .flat_map(|settings| items(settings.data))
        .all(|part| match (part.class(), part.tag().0) {
            (Class::Universal, 16) => covers_clients(&part),
            (Class::ContextSpecific, 0) => !covers_clients(&part),
            _ => true,
        })
}

/// Read here and not by rustls, which refuses the version 1 lists that `openssl ca` writes by
/// default. Their signatures need no check: the operator has put them beside the CA.
fn add_revocations(ca: &mut ClientCa, text: &str) -> Option<()> {
    let lists: Vec<_> =
        CertificateRevocationListDer::pem_slice_iter(normalise_pem(text).as_bytes())
            .collect::<Result<_, _>>()
            .ok()?;
    for der in &lists {
        let (_, list) = CertificateRevocationList::from_der(der).ok()?;
        ca.revoked.extend(
            list.iter_revoked_certificates()
                .map(|entry| (list.issuer().as_raw().to_vec(), entry.raw_serial().to_vec())),
        );
        let expiry = list
            .next_update()
            .and_then(|time| Timestamp::from_second(time.timestamp()).ok());
        ca.revocations_expire = ca.revocations_expire.into_iter().chain(expiry).min();
    }
    (!lists.is_empty()).then_some(())
}

pub fn is_authority(der: &[u8]) -> bool {
    parse(der).is_some_and(|certificate| certificate.is_ca())
}

#[derive(Debug, Clone, PartialEq)]
pub struct Client {
    /// The issuer and serial number of each certificate in its chain.
    serials: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Client {
    /// Asked for each request, so that a new list holds for connections that are already open.
    pub fn is_revoked(&self, ca: &ClientCa) -> bool {
        self.serials
            .iter()
            .any(|serial| ca.revoked.contains(serial))
            || ca
                .revocations_expire
                .is_some_and(|expiry| expiry < Timestamp::now())
    }
}

/// Why a client's certificate is refused. `$ssl_client_verify` shows the text.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ClientCertificateError {
    #[error("unable to verify the first certificate")]
    NoCa,
    #[error("unreadable certificate")]
    Unreadable,
    #[error(transparent)]
    Untrusted(Box<rustls::Error>),
    #[error("it is revoked, or the revocation list has expired")]
    Revoked,
}

/// `chain` is not empty.
pub fn verify_client(
    ca: &ClientCa,
    verifier: &dyn ClientCertVerifier,
    chain: &[CertificateDer],
) -> Result<Client, ClientCertificateError> {
    let parsed: Option<Vec<_>> = chain.iter().map(|der| parse(der)).collect();
    let parsed = parsed.ok_or(ClientCertificateError::Unreadable)?;
    let leaf = parsed.first().ok_or(ClientCertificateError::Unreadable)?;
    if let Err(error) = verifier.verify_client_cert(&chain[0], &chain[1..], UnixTime::now()) {
        let is_pinned = ca.roots.iter().any(|root| root[..] == chain[0][..]);
        let is_tolerated = is_pinned || is_home_made(ca, leaf);
        if !is_tolerated || !leaf.validity().is_valid() {
            return Err(ClientCertificateError::Untrusted(error.into()));
        }
    }
    let serial = |certificate: &X509Certificate| {
        let issuer = certificate.issuer().as_raw();
        (issuer.to_vec(), certificate.raw_serial().to_vec())
    };
    let client = Client {
        serials: parsed.iter().map(serial).collect(),
    };
    if client.is_revoked(ca) {
        return Err(ClientCertificateError::Revoked);
    }
    Ok(client)
}

/// Signed by a root, but of version 1 or marked as a CA. OpenSSL, and so nginx, accepts these.
fn is_home_made(ca: &ClientCa, leaf: &X509Certificate) -> bool {
    let is_plain_ca = leaf.is_ca() && leaf.extended_key_usage() == Ok(None);
    let has_signed = |root: X509Certificate| {
        root.subject() == leaf.issuer() && leaf.verify_signature(Some(root.public_key())).is_ok()
    };
    let mut roots = ca.roots.iter().filter_map(|der| parse(der));
    (leaf.version() == X509Version::V1 || is_plain_ca) && roots.any(has_signed)
}

fn parse(der: &[u8]) -> Option<X509Certificate<'_>> {
    let (_, certificate) = X509Certificate::from_der(der).ok()?;
    Some(certificate)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use crate::certs::pem::Certificate;

    #[test]
    fn a_trusted_certificate_reads_as_the_plain_one_and_vouches_for_clients_unless_marked() {
        let folder = tempfile::tempdir().unwrap();
        let openssl = |arguments: &str| {
            let output = Command::new("openssl")
                .args(arguments.split(' '))
                .current_dir(&folder)
                .output();
            assert!(
                output
                    .expect("openssl; scripts/test installs it")
                    .status
                    .success(),
                "{arguments}"
            );
        };
        let read = |name| {
            Certificate::read(&folder.path().join(name), &folder.path().join("key"))
                .unwrap()
                .key
        };
        openssl(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -keyout key \
             -out plain",
        );
        for (options, vouches) in [
            ("-trustout", true),
            ("-setalias mine", true),
            ("-addtrust clientAuth -addreject emailProtection", true),
            ("-addtrust serverAuth", false),
            ("-addreject anyExtendedKeyUsage", false),
        ] {
            openssl(&format!("x509 -in plain -out trusted {options}"));
            let path = folder.path().join("trusted");
            assert!(
                std::fs::read_to_string(&path)
                    .unwrap()
                    .contains("BEGIN TRUSTED CERTIFICATE")
            );
            assert_eq!(read("trusted").cert, read("plain").cert, "{options}");
            let ca = read_client_ca(&[&path], None, &mut TrackedReads::default());
            assert_eq!(ca.is_ok(), vouches, "{options}");
        }
    }
}

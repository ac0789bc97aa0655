//! From PEM text to a key that can serve, and the facts of its certificate.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::Timestamp;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::prelude::{FromDer, GeneralName, ParsedExtension, X509Certificate};
use x509_parser::public_key::PublicKey;

use crate::disk::read_text;
use crate::model::{CertificateName, KeyType, STAGING_PREFIX, sha1_hex};

const CLOCK_TOLERANCE: jiff::SignedDuration = jiff::SignedDuration::from_hours(1);
const TLS_FEATURE: &str = "1.3.6.1.5.5.7.1.24";

#[derive(Debug, thiserror::Error)]
pub enum PemError {
    #[error("cannot be read: {0}")]
    Unreadable(#[from] std::io::Error),
    #[error("holds no complete PEM certificate")]
    NoCertificate,
    #[error("holds more than certificates")]
    NotOnlyCertificates,
    #[error("has no complete PEM private key")]
    NoKey,
    #[error("has a key that is protected by a passphrase")]
    Encrypted,
    #[error(
        "has a key that is neither RSA of 2048 to 8192 bits, nor P-256, P-384, P-521 or Ed25519"
    )]
    UnsupportedKey,
    #[error("does not match its key")]
    Mismatch,
}

impl PemError {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::Unreadable(_) => {
                "check that the .crt and the .key both exist, and that the proxy may read them"
            }
            Self::NoCertificate | Self::NotOnlyCertificates => {
                "copy it again whole, or convert it with \"openssl x509 -inform der\""
            }
            Self::NoKey => "copy the key again whole",
            Self::Encrypted => "remove the passphrase with \"openssl pkey\"",
            Self::UnsupportedKey => "have the certificate issued for a new key",
            Self::Mismatch => {
                "use the key that it was issued for, and put the site's own certificate first in \
                 the file"
            }
        }
    }
}

#[derive(Debug)]
pub struct Certificate {
    pub key: Arc<CertifiedKey>,
    pub info: CertificateInfo,
    /// It is from a CA for tests, which no browser trusts.
    pub is_test: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CertificateInfo {
    pub names: Vec<String>,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
    pub key_type: Option<KeyType>,
    pub fingerprint: String,
    /// The issuer's common name.
    pub issuer: String,
    /// How RFC 9773 names it.
    pub renewal_id: Option<String>,
    /// Firefox refuses it from a server that does not staple (RFC 7633).
    pub must_staple: bool,
}

impl CertificateInfo {
    pub fn is_of_staging(&self) -> bool {
        self.issuer.starts_with("(STAGING)")
    }

    pub fn has_names(&self, names: &[CertificateName]) -> bool {
        names.iter().all(|name| self.has_name(name))
    }

    pub fn has_name(&self, name: &CertificateName) -> bool {
        self.covers(&name.to_string())
    }

    /// Whether it has this name, or a wildcard for it.
    pub fn covers(&self, host: &str) -> bool {
        let host = host.trim_matches(['[', ']']);
        let parent = host.split_once('.').map(|(_, parent)| parent);
        self.names
            .iter()
            .any(|name| name == host || (parent.is_some() && name.strip_prefix("*.") == parent))
    }

    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        // A clock that is a little slow must not turn a new certificate down.
        now + CLOCK_TOLERANCE >= self.not_before && now <= self.not_after
    }

    /// Whether `STEM.crt` may be this certificate: it is good for that host, or for those below it.
    pub fn fits_stem(&self, stem: &str) -> bool {
        let stem = stem
            .trim_matches(['[', ']'])
            .trim_start_matches(crate::model::WILDCARD_PREFIX);
        let parent = stem.split_once('.').map(|(_, parent)| parent);
        self.names.iter().any(|name| {
            name.strip_prefix("*.").map_or(name == stem, |domain| {
                domain == stem || Some(domain) == parent
            })
        })
    }
}

impl Certificate {
    pub fn read(chain: &Path, key: &Path) -> Result<Self, PemError> {
        let mut certificate = Self::parse(&read_text(chain)?, &read_text(key)?)?;
        let target = std::fs::read_link(chain).unwrap_or_default();
        let folder = target
            .parent()
            .and_then(Path::file_name)
            .unwrap_or_default();
        certificate.is_test |= folder.to_string_lossy().starts_with(STAGING_PREFIX);
        Ok(certificate)
    }

    pub fn parse(chain: &str, key: &str) -> Result<Self, PemError> {
        let chain = parse_certificates(chain)?;
        let (_, leaf) =
            X509Certificate::from_der(&chain[0]).map_err(|_| PemError::NoCertificate)?;
        if key.contains("ENCRYPTED") {
            return Err(PemError::Encrypted);
        }
        let key = PrivateKeyDer::from_pem_slice(normalise_pem(key).as_bytes())
            .map_err(|_| PemError::NoKey)?;
        let key = any_supported_type(&key).map_err(|_| PemError::UnsupportedKey)?;
        // Compared here because rustls's own check refuses X.509 v1, which nginx serves.
        if key
            .public_key()
            .is_none_or(|public| public.as_ref() != leaf.public_key().raw)
        {
            return Err(PemError::Mismatch);
        }
        let info = info(&leaf, &chain[0]);
        let is_test = info.is_of_staging();
        Ok(Self {
            key: Arc::new(CertifiedKey::new(chain, key)),
            info,
            is_test,
        })
    }
}

/// Never empty.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, PemError> {
    parse_certificates(&read_text(path)?)
}

pub(super) fn parse_certificates(text: &str) -> Result<Vec<CertificateDer<'static>>, PemError> {
    Ok(parse_with_trust(text)?
        .into_iter()
        .map(|(certificate, _)| certificate)
        .collect())
}

/// Each with the trust settings that OpenSSL puts behind it in a `TRUSTED CERTIFICATE`. Never
/// empty.
pub(super) fn parse_with_trust(
    text: &str,
) -> Result<Vec<(CertificateDer<'static>, Vec<u8>)>, PemError> {
    let text = normalise_pem(text)
        .replace(" TRUSTED CERTIFICATE-", " CERTIFICATE-")
        .replace(" X509 CERTIFICATE-", " CERTIFICATE-");
    let split = |block: CertificateDer| {
        let (trust, _) = X509Certificate::from_der(&block).ok()?;
        Some((
            block[..block.len() - trust.len()].to_vec().into(),
            trust.to_vec(),
        ))
    };
    let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(text.as_bytes())
        .map(|block| split(block.ok()?))
        .collect();
    all.filter(|all| !all.is_empty())
        .ok_or(PemError::NoCertificate)
}

/// Undoes indentation, and `cat` of files that lack their last line end.
pub(super) fn normalise_pem(text: &str) -> String {
    text.replace("-----BEGIN", "\n-----BEGIN")
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .flat_map(|line| [line, "\n"])
        .collect()
}

fn info(leaf: &X509Certificate, der: &[u8]) -> CertificateInfo {
    let alternatives = leaf
        .subject_alternative_name()
        .ok()
        .flatten()
        .into_iter()
        .flat_map(|extension| &extension.value.general_names);
    let name = |name: &GeneralName| match *name {
        GeneralName::DNSName(name) => Some(name.to_ascii_lowercase()),
        GeneralName::IPAddress(bytes) => <[u8; 4]>::try_from(bytes)
            .map(IpAddr::from)
            .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
            .ok()
            .map(|ip| ip.to_string()),
        _ => None,
    };
    let time = |time: x509_parser::time::ASN1Time| {
        Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
    };
    CertificateInfo {
        names: alternatives.filter_map(name).collect(),
        not_before: time(leaf.validity().not_before),
        not_after: time(leaf.validity().not_after),
        key_type: match leaf.public_key().parsed() {
            Ok(PublicKey::EC(point)) => [
                (65, KeyType::Ec256),
                (97, KeyType::Ec384),
                (133, KeyType::Ec521),
            ]
            .into_iter()
            .find(|(length, _)| *length == point.data().len()),
            Ok(PublicKey::RSA(key)) => [
                (2048, KeyType::Rsa2048),
                (3072, KeyType::Rsa3072),
                (4096, KeyType::Rsa4096),
                (8192, KeyType::Rsa8192),
            ]
            .into_iter()
            .find(|(bits, _)| *bits == key.key_size()),
            _ => None,
        }
        .map(|(_, key_type)| key_type),
        fingerprint: sha1_hex(der),
        issuer: issuer_name(leaf),
        must_staple: leaf
            .extensions()
            .iter()
            .any(|extension| extension.oid.to_id_string() == TLS_FEATURE),
        renewal_id: leaf.extensions().iter().find_map(|extension| {
            match extension.parsed_extension() {
                ParsedExtension::AuthorityKeyIdentifier(authority) => Some(
                    [authority.key_identifier.as_ref()?.0, leaf.raw_serial()]
                        .map(|part| URL_SAFE_NO_PAD.encode(part))
                        .join("."),
                ),
                _ => None,
            }
        }),
    }
}

/// The name of the root that a chain leads to.
pub fn top_issuer(chain: &str) -> Option<String> {
    Some(issuer_name(
        &X509Certificate::from_der(parse_certificates(chain).ok()?.last()?)
            .ok()?
            .1,
    ))
}

fn issuer_name(certificate: &X509Certificate) -> String {
    certificate
        .issuer()
        .iter_common_name()
        .find_map(|name| name.as_str().ok())
        .unwrap_or_default()
        .into()
}

//! The certificate settings of a container, and the proxy's defaults for them.

use std::path::PathBuf;

use super::hosts::read_hosts;
use super::reader::Reader;
use super::settings as s;
use super::value::{Invalid, OrInvalid, Url, Value};
use crate::model::{Authority, CertificateName, HostPattern, KeyType, SiteName};

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

#[derive(Debug, Clone, PartialEq)]
pub struct CertificateRequest {
    pub names: Vec<CertificateName>,
    pub email: Option<Email>,
    pub key_type: Option<KeyType>,
    pub ca: Option<CaUri>,
    pub staging: bool,
}

#[derive(Debug, Clone)]
pub struct AcmeDefaults {
    pub email: Option<Email>,
    pub key_type: Option<KeyType>,
    pub ca: Option<CaUri>,
    pub staging_ca: CaUri,
    pub ca_bundle: Option<PathBuf>,
}

impl CertificateRequest {
    /// `None` also when a setting is refused, so that nothing is ordered that was not asked for.
    pub(super) fn read(reader: &mut Reader) -> Option<Self> {
        let hosts = read_hosts(reader, &s::ACME_HOST.info);
        let names: Vec<_> = hosts.into_iter().filter_map(|host| certificate_name(reader, host)).collect();
        if names.is_empty() {
            return None;
        }
        let email = reader.strictly(&s::ACME_EMAIL);
        let key_type = reader.strictly(&s::ACME_KEYSIZE);
        let ca = reader.strictly(&s::ACME_CA_URI);
        let staging = reader.strictly(&s::LETSENCRYPT_TEST).unwrap_or(true);
        Some(Self { names, email: email.ok()?, key_type: key_type.ok()?, ca: ca.ok()?, staging })
    }
}

fn certificate_name(reader: &mut Reader, name: SiteName) -> Option<CertificateName> {
    let (why, fix) = match name.pattern {
        HostPattern::Exact(host) | HostPattern::Below(host) if host.as_str().contains('_') => {
            ("a certificate cannot hold a name with an underscore", "use a hyphen in its place")
        }
        HostPattern::Exact(host) => return Some(CertificateName { host, wildcard: false }),
        HostPattern::Below(host) => return Some(CertificateName { host, wildcard: true }),
        _ => ("a certificate cannot hold a pattern", "list the names themselves"),
    };
    reader.refuse(format!("no certificate is ordered for {}: {why}", name.written), fix);
    None
}

impl AcmeDefaults {
    pub(super) fn read(reader: &mut Reader) -> Self {
        Self {
            email: reader.or_default(&s::DEFAULT_EMAIL),
            key_type: reader.or_default(&s::DEFAULT_KEY_SIZE),
            ca: reader.or_default(&s::ACME_CA_URI),
            staging_ca: reader.or_default(&s::GANGPLANK_ACME_STAGING_URI),
            ca_bundle: reader.or_default(&s::CA_BUNDLE),
        }
    }

    /// Who issues one name of a request.
    pub fn authority(&self, request: &CertificateRequest, name: &CertificateName) -> Authority {
        let chosen = match request.ca.as_ref().or(self.ca.as_ref()) {
            Some(CaUri::Local) => &CaUri::Local,
            None if name.host.is_local() => &CaUri::Local,
            _ if request.staging => &self.staging_ca,
            Some(named) => named,
            None => return Authority::Acme { directory: LETS_ENCRYPT.into(), staging: false },
        };
        match chosen {
            CaUri::Local => Authority::Local,
            CaUri::Directory(url) => Authority::Acme {
                directory: url.clone(),
                staging: request.staging || url.starts_with("https://acme-staging"),
            },
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum CaUri {
    Local,
    Directory(String),
}

impl Value for CaUri {
    const EXPECTED: &'static str = "local, or the https:// address of an ACME directory";

    fn parse(text: &str) -> Result<Self, Invalid> {
        if text.eq_ignore_ascii_case("local") {
            return Ok(Self::Local);
        }
        Url::parse(text).ok().filter(|url| url.0.starts_with("https://")).map(|url| Self::Directory(url.0)).or_invalid()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Email(pub String);

impl Value for Email {
    const EXPECTED: &'static str = "one e-mail address";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let address = text.strip_prefix("mailto:").unwrap_or(text);
        let (user, domain) = address.split_once('@').or_invalid()?;
        let plain = address.chars().all(|c| c.is_ascii_graphic() && !",;<>/?$".contains(c));
        (plain && !user.is_empty() && !domain.is_empty() && !domain.contains('@'))
            .then(|| Self(address.to_owned()))
            .or_invalid()
    }
}

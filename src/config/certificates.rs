//! The certificate settings of a container, and the proxy's defaults for them.

use std::path::PathBuf;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD_INDIFFERENT;

use super::dns::reaches_into_the_proxy;
use super::hosts::read_hosts;
use super::reader::{Reader, Refused};
use super::setting::Setting;
use super::settings as s;
use super::value::{Invalid, OrInvalid, Url, Value};
use crate::model::{
    Authority, Binding, CertificateName, Challenge, Diagnostic, DnsConfig, Hooks, HostPattern, KeyType, Ownership,
    Secret, SiteName, Terms,
};

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

#[derive(Debug, Clone, PartialEq, Default)]
pub struct CertificateRequest {
    pub names: Vec<CertificateName>,
    pub email: Option<Email>,
    pub key_type: Option<KeyType>,
    pub staging: bool,
    pub one_for_each_name: bool,
    pub restart: bool,
    preferred_chain: Option<String>,
    renew_keys: Option<bool>,
    stated: Stated,
}

/// What both the proxy and a container may state.
#[derive(Debug, Clone, PartialEq, Default)]
struct Stated {
    ca: Option<CaUri>,
    challenge: Option<Challenge>,
    dns: Option<DnsConfig>,
    profile: Option<String>,
    binding: Binding,
    renew_after: Option<Days>,
    hooks: Hooks,
}

#[derive(Debug, Clone)]
pub struct AcmeDefaults {
    pub email: Option<Email>,
    pub key_type: Option<KeyType>,
    pub staging_ca: CaUri,
    pub ca_bundle: Option<PathBuf>,
    pub ownership: Ownership,
    pub check_interval: Duration,
    pub hook_timeout: Duration,
    pub webhook: Option<Secret>,
    pub create_default: bool,
    container_hooks: bool,
    renew_keys: bool,
    fallback: Option<(String, Binding)>,
    stated: Stated,
}

impl CertificateRequest {
    pub fn without_wildcards(&self) -> Self {
        Self { names: self.names.iter().filter(|name| !name.wildcard).cloned().collect(), ..self.clone() }
    }

    /// `None` also when a setting is refused, so that nothing is ordered that was not asked for.
    pub(super) fn read(reader: &mut Reader, aliases: &[SiteName]) -> Option<Self> {
        let mut hosts = read_hosts(reader, &s::ACME_HOST.info);
        let further: Vec<_> = aliases
            .iter()
            .filter(|alias| !hosts.is_empty() && hosts.iter().all(|host| host.pattern != alias.pattern))
            .cloned()
            .collect();
        hosts.extend(further);
        let names: Vec<_> = hosts.into_iter().filter_map(|host| certificate_name(reader, host)).collect();
        if names.is_empty() {
            return None;
        }
        if reader.or_default(&s::ACME_OCSP) {
            reader.warn(
                "ACME_OCSP has no effect: Gangplank does not staple, so a Must-Staple certificate would fail".into(),
                "remove it",
            );
        }
        let (email, key_type, stated) =
            (reader.strictly(&s::ACME_EMAIL), reader.strictly(&s::ACME_KEYSIZE), Stated::read(reader));
        let staging = reader.strictly(&s::LETSENCRYPT_TEST).unwrap_or(true);
        Some(Self {
            one_for_each_name: reader.or_default(&s::ACME_SINGLE_DOMAIN_CERTS),
            restart: reader.or_default(&s::ACME_RESTART_CONTAINER),
            preferred_chain: reader.or_default(&s::ACME_PREFERRED_CHAIN),
            renew_keys: reader.or_default(&s::ACME_RENEW_PRIVATE_KEYS),
            email: email.ok()?,
            key_type: key_type.ok()?,
            stated: stated.ok()?,
            names,
            staging,
        })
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

impl Stated {
    fn read(reader: &mut Reader) -> Result<Self, Refused> {
        let (ca, challenge, dns) = (
            reader.strictly(&s::ACME_CA_URI),
            reader.strictly(&s::ACME_CHALLENGE),
            reader.strictly(&s::ACMESH_DNS_API_CONFIG),
        );
        let external = external_binding(reader, &s::ACME_EAB_KID, &s::ACME_EAB_HMAC_KEY);
        Ok(Self {
            profile: reader.or_default(&s::ACME_CERT_PROFILE),
            renew_after: reader.or_default(&s::ACME_RENEW_AFTER),
            hooks: Hooks {
                pre: reader.or_default(&s::ACME_PRE_HOOK),
                post: reader.or_default(&s::ACME_POST_HOOK),
                deploy: reader.or_default(&s::ACME_DEPLOY_HOOK),
            },
            binding: Binding { zerossl_api_key: reader.or_default(&s::ZEROSSL_API_KEY), external: external? },
            ca: ca?,
            challenge: challenge?,
            dns: dns?,
        })
    }
}

fn external_binding(
    reader: &mut Reader,
    id: &Setting<Option<String>>,
    key: &Setting<Option<MacKey>>,
) -> Result<Option<(String, Secret)>, Refused> {
    match (reader.strictly(id)?, reader.strictly(key)?) {
        (Some(id), Some(key)) => Ok(Some((id, key.0))),
        (None, None) => Ok(None),
        _ => {
            reader.refuse(
                format!("only one of {} and {} is set", id.info.names[0], key.info.names[0]),
                "set both, as the CA gave them",
            );
            Err(Refused)
        }
    }
}

impl AcmeDefaults {
    pub(super) fn read(reader: &mut Reader) -> Self {
        let user = reader.or_default(&s::FILES_UID).map(|id| id.0);
        let external =
            external_binding(reader, &s::GANGPLANK_ACME_FALLBACK_EAB_KID, &s::GANGPLANK_ACME_FALLBACK_EAB_HMAC_KEY)
                .unwrap_or_default();
        let stated = Stated::read(reader).unwrap_or_default();
        Self {
            email: reader.or_default(&s::DEFAULT_EMAIL),
            key_type: reader.or_default(&s::DEFAULT_KEY_SIZE),
            staging_ca: reader.or_default(&s::GANGPLANK_ACME_STAGING_URI),
            ca_bundle: reader.or_default(&s::CA_BUNDLE),
            ownership: Ownership {
                user,
                group: reader.or_default(&s::FILES_GID).map(|id| id.0).or(user),
                key_mode: reader.or_default(&s::FILES_PERMS).0,
                folder_mode: reader.or_default(&s::FOLDERS_PERMS).0,
            },
            check_interval: reader
                .or_default(&s::CERTS_UPDATE_INTERVAL)
                .clamp(Duration::from_secs(1), Duration::from_secs(60)),
            hook_timeout: reader.or_default(&s::GANGPLANK_HOOK_TIMEOUT),
            webhook: reader.or_default(&s::GANGPLANK_WEBHOOK).map(|url| url.0),
            create_default: reader.or_default(&s::CREATE_DEFAULT_CERTIFICATE),
            container_hooks: reader.or_default(&s::GANGPLANK_CONTAINER_HOOKS),
            renew_keys: reader.or_default(&s::RENEW_PRIVATE_KEYS) & !reader.or_default(&s::REUSE_PRIVATE_KEYS),
            fallback: reader
                .or_default(&s::GANGPLANK_ACME_FALLBACK)
                .map(|url| (url.0, Binding { external, zerossl_api_key: stated.binding.zerossl_api_key.clone() })),
            stated,
        }
    }

    /// Who issues one name of a request.
    pub fn authority(&self, request: &CertificateRequest, name: &CertificateName) -> Authority {
        match request.stated.ca.as_ref().or(self.stated.ca.as_ref()) {
            Some(CaUri::Local) => Authority::Local,
            None if name.host.is_local() => Authority::Local,
            _ if request.staging => self.staging(),
            Some(CaUri::Directory(url)) => {
                Authority::Acme { directory: url.clone(), staging: url.starts_with("https://acme-staging") }
            }
            None => Authority::Acme { directory: LETS_ENCRYPT.into(), staging: false },
        }
    }

    /// Where a dry run goes: only Let's Encrypt is known to have a second CA for that.
    pub fn rehearsal(&self, authority: &Authority) -> Authority {
        if matches!(authority, Authority::Acme { directory, .. } if directory == LETS_ENCRYPT) {
            self.staging()
        } else {
            authority.clone()
        }
    }

    fn staging(&self) -> Authority {
        match &self.staging_ca {
            CaUri::Local => Authority::Local,
            CaUri::Directory(url) => Authority::Acme { directory: url.clone(), staging: true },
        }
    }

    /// `None` when they cannot work. `trusted` says that the operator wrote the request.
    pub fn terms(
        &self,
        request: &CertificateRequest,
        authority: &Authority,
        (subject, trusted): (&str, bool),
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Terms> {
        let (own, global) = (&request.stated, &self.stated);
        let may_run = trusted || self.container_hooks;
        let mut refuse = |problem: &str, fix: &str| diagnostics.push(Diagnostic::error(subject, problem, fix));
        let opt_in = "set it on the proxy, or allow it there with GANGPLANK_CONTAINER_HOOKS=true";
        if own.hooks != Hooks::default() && !may_run {
            refuse("its certificate hooks are not run, because a container could take over the host with them", opt_in);
        }
        let hook = |pick: fn(&Hooks) -> &Option<Secret>| {
            pick(&own.hooks).clone().filter(|_| may_run).or_else(|| pick(&global.hooks).clone())
        };
        let mut terms = Terms {
            reuse_key: !request.renew_keys.unwrap_or(self.renew_keys),
            renew_after: own.renew_after.or(global.renew_after).map(|days| days.0),
            hooks: Hooks {
                pre: hook(|hooks| &hooks.pre),
                post: hook(|hooks| &hooks.post),
                deploy: hook(|hooks| &hooks.deploy),
            },
            ..Terms::default()
        };
        let Authority::Acme { staging, .. } = authority else { return Some(terms) };

        let has_wildcard =
            request.names.iter().any(|name| name.wildcard && self.authority(request, name) == *authority);
        terms.challenge = own
            .challenge
            .or(own.dns.as_ref().map(|_| Challenge::Dns))
            .or(has_wildcard.then_some(Challenge::Dns))
            .or(global.challenge);
        terms.dns = own.dns.clone().or_else(|| global.dns.clone()).filter(|_| terms.challenge == Some(Challenge::Dns));
        if own.dns.as_ref().is_some_and(reaches_into_the_proxy) && terms.dns.is_some() && !may_run {
            refuse(
                "gets no certificate, because its ACMESH_DNS_API_CONFIG would run a command or read a file in the proxy",
                opt_in,
            );
            return None;
        }
        if terms.dns.is_none() && (has_wildcard || terms.challenge == Some(Challenge::Dns)) {
            let why = if has_wildcard {
                "no certificate is ordered for its wildcard, which needs the DNS-01 challenge"
            } else {
                "gets no certificate, because the DNS-01 challenge needs a provider"
            };
            refuse(why, "set ACMESH_DNS_API_CONFIG, and leave ACME_CHALLENGE unset or at DNS-01");
            return None;
        }
        // The operator's credentials go only to the CAs that the operator has named.
        let is_operators_ca = !staging && (own.ca.is_none() || own.ca == global.ca);
        terms.binding = if own.binding == Binding::default() && is_operators_ca {
            global.binding.clone()
        } else {
            own.binding.clone()
        };
        terms.fallback = self.fallback.clone().filter(|_| is_operators_ca);
        terms.profile = own.profile.clone().or_else(|| global.profile.clone());
        terms.preferred_chain.clone_from(&request.preferred_chain);
        Some(terms)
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
            Ok(Self::Local)
        } else {
            Directory::parse(text).map(|url| Self::Directory(url.0))
        }
    }
}

pub struct Directory(String);

impl Value for Directory {
    const EXPECTED: &'static str = "the https:// address of an ACME directory";

    fn parse(text: &str) -> Result<Self, Invalid> {
        Url::parse(text).ok().filter(|url| url.0.starts_with("https://")).map(|url| Self(url.0)).or_invalid()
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

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Days(Duration);

impl Value for Days {
    const EXPECTED: &'static str = "a number of days";

    fn parse(text: &str) -> Result<Self, Invalid> {
        text.trim_end_matches('d')
            .parse::<u16>()
            .ok()
            .filter(|days| *days > 0)
            .map(|days| Self(Duration::from_secs(86_400) * days.into()))
            .or_invalid()
    }
}

/// Normalised to the URL-safe alphabet.
pub struct MacKey(Secret);

impl Value for MacKey {
    const EXPECTED: &'static str = "a key in Base64";
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        let text = text.replace('+', "-").replace('/', "_");
        URL_SAFE_NO_PAD_INDIFFERENT.decode(&text).ok().map(|_| Self(Secret::new(text))).or_invalid()
    }
}

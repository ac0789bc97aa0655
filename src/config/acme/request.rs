//! The certificate settings of a container.

use crate::config::settings::hosts::read_hosts;
use crate::config::settings::reader::{Reader, Refused};
use crate::config::settings::setting::Setting;
use crate::config::settings::table as s;
use crate::config::values::acme::{CaUri, Days, Email, MacKey, TestFlag};
use crate::config::values::dns::DnsSetting;
use crate::model::{
    Binding, CertificateName, Challenge, Diagnostic, Hooks, HostName, HostPattern, KeyType, Secret,
    SiteName,
};

#[derive(Debug, Clone, PartialEq, Default)]
pub struct CertificateRequest {
    pub names: Vec<CertificateName>,
    pub email: Option<Email>,
    pub key_type: Option<KeyType>,
    pub staging: bool,
    pub one_for_each_name: bool,
    pub restart: bool,
    pub preferred_chain: Option<String>,
    pub renew_keys: Option<bool>,
    pub stated: AcmeSettings,
}

/// What both the proxy and a container may state.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct AcmeSettings {
    pub ca: Option<CaUri>,
    pub challenge: Option<Challenge>,
    pub dns: Option<DnsSetting>,
    pub profile: Option<String>,
    pub binding: Binding,
    pub renew_after: Option<Days>,
    pub hooks: Hooks,
    pub refused: InvalidSettings,
}

/// The settings that are there but not valid, and for which a default would order the wrong thing.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct InvalidSettings {
    pub ca: bool,
    pub challenge: bool,
    pub dns: bool,
    pub binding: bool,
}

impl CertificateRequest {
    /// For a name that the local CA certifies, whatever the proxy's `ACME_CA_URI`.
    pub fn local(host: HostName) -> Self {
        Self {
            names: vec![CertificateName {
                host,
                wildcard: false,
            }],
            stated: AcmeSettings {
                ca: Some(CaUri::Local),
                ..AcmeSettings::default()
            },
            ..Self::default()
        }
    }

    pub fn without_wildcards(&self) -> Self {
        Self {
            names: self
                .names
                .iter()
                .filter(|name| !name.wildcard)
                .cloned()
                .collect(),
            ..self.clone()
        }
    }

    /// `None` also when the CA or the challenge is refused, so that nothing is ordered that was not
    /// asked for.
    pub fn read(reader: &mut Reader, aliases: &[SiteName]) -> Option<Self> {
        let mut hosts = read_hosts(reader, &s::ACME_HOST.info);
        let further: Vec<_> = aliases
            .iter()
            .filter(|alias| {
                !hosts.is_empty() && hosts.iter().all(|host| host.pattern != alias.pattern)
            })
            .cloned()
            .collect();
        hosts.extend(further);
        Self::for_hosts(reader, hosts)
    }

    /// With the container's other certificate settings.
    pub fn for_hosts(reader: &mut Reader, hosts: Vec<SiteName>) -> Option<Self> {
        let names: Vec<_> = hosts
            .into_iter()
            .filter_map(|host| certificate_name(reader, host))
            .collect();
        if names.is_empty() {
            return None;
        }
        if reader.or_default(&s::ACME_OCSP) {
            let problem = "ACME_OCSP has no effect: Gangplank does not staple, so a Must-Staple \
                 certificate would fail";
            reader
                .diagnostics
                .push(Diagnostic::warning(reader.subject, problem, "remove it"));
        }
        let request = Self {
            names,
            email: reader.or_default(&s::ACME_EMAIL),
            key_type: reader.or_default(&s::ACME_KEYSIZE),
            staging: reader.or_default(&s::LETSENCRYPT_TEST) == TestFlag::True,
            one_for_each_name: reader.or_default(&s::ACME_SINGLE_DOMAIN_CERTS),
            restart: reader.or_default(&s::ACME_RESTART_CONTAINER),
            preferred_chain: reader.or_default(&s::ACME_PREFERRED_CHAIN),
            renew_keys: reader.or_default(&s::ACME_RENEW_PRIVATE_KEYS),
            stated: AcmeSettings::read(reader),
        };
        let refused = request.stated.refused;
        let is_usable = !(refused.ca || refused.challenge || refused.binding);
        is_usable.then_some(request)
    }
}

fn certificate_name(reader: &mut Reader, name: SiteName) -> Option<CertificateName> {
    let (why, fix) = match name.pattern {
        HostPattern::Exact(host) | HostPattern::Below(host) if host.as_str().contains('_') => (
            "a certificate cannot hold a name with an underscore",
            "use a hyphen in its place",
        ),
        HostPattern::Exact(host) => {
            return Some(CertificateName {
                host,
                wildcard: false,
            });
        }
        HostPattern::Below(host) => {
            return Some(CertificateName {
                host,
                wildcard: true,
            });
        }
        _ => (
            "a certificate cannot hold a pattern",
            "list the names themselves",
        ),
    };
    reader.refuse(
        format!("no certificate is ordered for {}: {why}", name.written),
        fix,
    );
    None
}

impl AcmeSettings {
    pub fn read(reader: &mut Reader) -> Self {
        let ca = reader.strictly(&s::ACME_CA_URI);
        let challenge = reader.strictly(&s::ACME_CHALLENGE);
        let dns = reader.strictly(&s::ACMESH_DNS_API_CONFIG);
        let external = external_binding(reader, &s::ACME_EAB_KID, &s::ACME_EAB_HMAC_KEY);
        Self {
            refused: InvalidSettings {
                ca: ca.is_err(),
                challenge: challenge.is_err(),
                dns: dns.is_err(),
                binding: external.is_err(),
            },
            profile: reader.or_default(&s::ACME_CERT_PROFILE),
            renew_after: reader.or_default(&s::ACME_RENEW_AFTER),
            hooks: Hooks {
                pre: reader.or_default(&s::ACME_PRE_HOOK),
                post: reader.or_default(&s::ACME_POST_HOOK),
                deploy: reader.or_default(&s::ACME_DEPLOY_HOOK),
            },
            binding: Binding {
                zerossl_api_key: reader.or_default(&s::ZEROSSL_API_KEY),
                external: external.unwrap_or_default(),
            },
            ca: ca.unwrap_or_default(),
            challenge: challenge.unwrap_or_default(),
            dns: dns.unwrap_or_default(),
        }
    }
}

pub fn external_binding(
    reader: &mut Reader,
    id: &Setting<Option<String>>,
    key: &Setting<Option<MacKey>>,
) -> Result<Option<(String, Secret)>, Refused> {
    match (reader.strictly(id)?, reader.strictly(key)?) {
        (Some(id), Some(key)) => Ok(Some((id, key.0))),
        (None, None) => Ok(None),
        _ => {
            reader.refuse_non_fatally(
                format!(
                    "only one of {} and {} is set",
                    id.info.names[0], key.info.names[0]
                ),
                "set both, as the CA gave them",
            );
            Err(Refused)
        }
    }
}

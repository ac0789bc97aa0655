//! The proxy's certificate settings, and what they make of a container's request.

use std::time::Duration;

use super::outbound::Outbound;
use super::request::{AcmeSettings, CertificateRequest, external_binding};
use super::scripts::{Author, Scripts};
use crate::config::settings::reader::Reader;
use crate::config::settings::table as s;
use crate::config::values::acme::{CaUri, Email};
use crate::model::{
    Authority, Binding, CertificateName, CertificateSpec, Challenge, Diagnostic, DnsConfig, Hooks,
    KeyType, OrderOptions, Ownership, Secret,
};

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";
const OPT_IN: &str = "set it on the proxy, or allow it there with GANGPLANK_CONTAINER_HOOKS=true";

#[derive(Debug, Clone)]
pub struct AcmeDefaults {
    pub email: Option<Email>,
    pub key_type: Option<KeyType>,
    pub outbound: Outbound,
    pub scripts: Scripts,
    pub on_demand: Option<OnDemandConfig>,
    pub ownership: Ownership,
    pub check_interval: Duration,
    pub hook_timeout: Duration,
    pub webhook: Option<Secret>,
    pub create_default: bool,
    /// `None` when it is refused.
    staging_ca: Option<CaUri>,
    keeps_rate_limits: bool,
    container_hooks: bool,
    renew_keys: bool,
    fallback: Option<(String, Binding)>,
    stated: AcmeSettings,
    dns: Option<DnsConfig>,
}

#[derive(Debug, Clone)]
pub struct OnDemandConfig {
    pub ask: Secret,
    pub names_per_minute: usize,
}

/// Whose request it is, and where its problems go.
struct Requester<'a> {
    subject: &'a str,
    /// It may have the proxy run commands and read files.
    may_run: bool,
    diagnostics: &'a mut Vec<Diagnostic>,
}

impl Requester<'_> {
    fn refuse<T>(&mut self, problem: impl Into<String>, fix: &str) -> Option<T> {
        self.diagnostics
            .push(Diagnostic::error(self.subject, problem, fix));
        None
    }

    fn refuse_for_proxy_setting<T>(&mut self, setting: &str) -> Option<T> {
        let problem =
            format!("gets no new certificate, because the proxy's {setting} cannot be used");
        self.refuse(
            problem,
            "correct it as the proxy's own message says, and start the proxy again",
        )
    }
}

impl AcmeDefaults {
    pub fn read(reader: &mut Reader) -> Self {
        let user = reader.or_default(&s::FILES_UID).map(|id| id.0);
        let mut stated = AcmeSettings::read(reader);
        let scripts = Scripts::read(reader);
        let setting = stated.dns.take();
        let is_stated = setting.is_some();
        let dns = setting.and_then(|setting| setting.resolve_for_proxy(reader, &scripts));
        stated.refused.dns |= is_stated && dns.is_none();
        let names_per_minute = reader.or_default(&s::GANGPLANK_ON_DEMAND_RATE).0;
        Self {
            email: reader.or_default(&s::DEFAULT_EMAIL),
            key_type: reader.or_default(&s::DEFAULT_KEY_SIZE),
            staging_ca: reader.strictly(&s::GANGPLANK_ACME_STAGING_URI).ok(),
            outbound: Outbound::read(reader),
            on_demand: reader
                .or_default(&s::GANGPLANK_ON_DEMAND_ASK)
                .map(|url| OnDemandConfig {
                    ask: url.0,
                    names_per_minute,
                }),
            ownership: Ownership {
                user,
                group: reader.or_default(&s::FILES_GID).map(|id| id.0).or(user),
                key_mode: reader.or_default(&s::FILES_PERMS).0,
                folder_mode: reader.or_default(&s::FOLDERS_PERMS).0,
            },
            check_interval: reader.or_default(&s::CERTS_UPDATE_INTERVAL).0,
            hook_timeout: reader.or_default(&s::GANGPLANK_HOOK_TIMEOUT),
            webhook: reader.or_default(&s::GANGPLANK_WEBHOOK).map(|url| url.0),
            create_default: reader.or_default(&s::CREATE_DEFAULT_CERTIFICATE),
            keeps_rate_limits: reader.or_default(&s::GANGPLANK_ACME_RATE_LIMITS),
            container_hooks: reader.or_default(&s::GANGPLANK_CONTAINER_HOOKS),
            renew_keys: reader.or_default(&s::RENEW_PRIVATE_KEYS)
                & !reader.or_default(&s::REUSE_PRIVATE_KEYS),
            fallback: read_fallback(reader, &stated),
            dns,
            scripts,
            stated,
        }
    }

    /// Who issues one name of a request.
    pub fn authority(&self, request: &CertificateRequest, name: &CertificateName) -> Authority {
        match request.stated.ca.as_ref().or(self.stated.ca.as_ref()) {
            Some(CaUri::Local) => Authority::Local,
            None if name.host.is_local() => Authority::Local,
            _ if request.staging => self.staging().unwrap_or(Authority::Local),
            Some(CaUri::Directory(url)) => Authority::Acme {
                directory: url.clone(),
                staging: url.starts_with("https://acme-staging"),
            },
            None => Authority::Acme {
                directory: LETS_ENCRYPT.into(),
                staging: false,
            },
        }
    }

    /// Where a dry run goes: only Let's Encrypt is known to have a second CA for that.
    pub fn staging_for(&self, authority: &Authority) -> Option<Authority> {
        if matches!(authority, Authority::Acme { directory, .. } if directory == LETS_ENCRYPT) {
            self.staging()
        } else {
            Some(authority.clone())
        }
    }

    fn staging(&self) -> Option<Authority> {
        Some(match self.staging_ca.as_ref()? {
            CaUri::Local => Authority::Local,
            CaUri::Directory(url) => Authority::Acme {
                directory: url.clone(),
                staging: true,
            },
        })
    }

    pub fn keeps_limits_of(&self, directory: &str) -> bool {
        self.keeps_rate_limits && directory == LETS_ENCRYPT
    }

    pub fn is_operators(&self, binding: &Binding) -> bool {
        binding.external.is_none() || binding.external == self.stated.binding.external
    }

    /// For a name that no container asks for. Its order options are left empty.
    pub fn bare_spec(&self, name: CertificateName, staging: bool) -> CertificateSpec {
        CertificateSpec {
            authority: self.authority(
                &CertificateRequest {
                    staging,
                    ..CertificateRequest::default()
                },
                &name,
            ),
            names: vec![name],
            links: Default::default(),
            email: self.email.as_ref().map(|email| email.0.clone()),
            key_type: self.key_type,
            restart: Default::default(),
            covered_by: None,
            options: OrderOptions::default(),
        }
    }

    /// Its order options. They are never for DNS-01, because such a name lies in somebody else's
    /// zone.
    pub fn own_options(&self, authority: &Authority) -> Option<OrderOptions> {
        let mut request = CertificateRequest::default();
        request.stated.challenge = Some(Challenge::Http);
        let options = self.options(
            &request,
            authority,
            "proxy",
            Author::Operator,
            &mut Vec::new(),
        )?;
        Some(OrderOptions {
            challenge: self
                .stated
                .challenge
                .filter(|challenge| *challenge != Challenge::Dns),
            ..options
        })
    }

    /// `None` when they cannot work.
    pub fn options(
        &self,
        request: &CertificateRequest,
        authority: &Authority,
        subject: &str,
        author: Author,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<OrderOptions> {
        let requester = &mut Requester {
            subject,
            may_run: author == Author::Operator || self.container_hooks,
            diagnostics,
        };
        let own = &request.stated;
        let global = &self.stated;
        if global.refused.ca && own.ca.is_none() {
            return requester.refuse_for_proxy_setting("ACME_CA_URI");
        }
        if request.staging && self.staging_ca.is_none() {
            return requester.refuse_for_proxy_setting("GANGPLANK_ACME_STAGING_URI");
        }
        let mut options = OrderOptions {
            reuse_key: !request.renew_keys.unwrap_or(self.renew_keys),
            renew_after: own.renew_after.or(global.renew_after).map(|days| days.0),
            hooks: self.hooks(&own.hooks, requester),
            is_local_test: request.staging && self.staging_ca == Some(CaUri::Local),
            ..OrderOptions::default()
        };
        let Authority::Acme { staging, .. } = authority else {
            return Some(options);
        };

        let has_wildcard = request
            .names
            .iter()
            .any(|name| name.wildcard && self.authority(request, name) == *authority);
        let implies_dns = own.dns.is_some() || own.refused.dns || has_wildcard;
        options.challenge = own
            .challenge
            .or(implies_dns.then_some(Challenge::Dns))
            .or(global.challenge);
        if options.challenge.is_none() && global.refused.challenge {
            return requester.refuse_for_proxy_setting("ACME_CHALLENGE");
        }
        if options.challenge == Some(Challenge::Dns) {
            options.dns = Some(self.dns(own, has_wildcard, requester)?);
        } else if has_wildcard {
            return refuse_without_provider(has_wildcard, requester);
        }
        // The operator's credentials go only to the CAs that the operator has named.
        let is_operators_ca = !staging && (own.ca.is_none() || own.ca == global.ca);
        let has_operators_binding = own.binding == Binding::default() && is_operators_ca;
        if has_operators_binding && global.refused.binding {
            return requester.refuse_for_proxy_setting("ACME_EAB_KID or ACME_EAB_HMAC_KEY");
        }
        options.binding = if has_operators_binding {
            global.binding.clone()
        } else {
            own.binding.clone()
        };
        options.fallback = self.fallback.clone().filter(|_| is_operators_ca);
        options.profile = own.profile.clone().or_else(|| global.profile.clone());
        options.preferred_chain.clone_from(&request.preferred_chain);
        Some(options)
    }

    fn hooks(&self, own: &Hooks, requester: &mut Requester) -> Hooks {
        let global = self.stated.hooks.clone();
        if *own != Hooks::default() && !requester.may_run {
            let problem = "its certificate hooks are not run, because a container could take over \
                the host with them";
            return requester.refuse(problem, OPT_IN).unwrap_or(global);
        }
        Hooks {
            pre: own.pre.clone().or(global.pre),
            post: own.post.clone().or(global.post),
            deploy: own.deploy.clone().or(global.deploy),
        }
    }

    /// A container's own provider is never merged with the proxy's, and the proxy's never stands in
    /// for it.
    fn dns(
        &self,
        own: &AcmeSettings,
        has_wildcard: bool,
        requester: &mut Requester,
    ) -> Option<DnsConfig> {
        let Some(setting) = &own.dns else {
            return match &self.dns {
                _ if own.refused.dns => None,
                None if self.stated.refused.dns => {
                    requester.refuse_for_proxy_setting("ACMESH_DNS_API_CONFIG")
                }
                None => refuse_without_provider(has_wildcard, requester),
                Some(global) => Some(global.clone()),
            };
        };
        if setting.runs_commands_or_reads_files() && !requester.may_run {
            let problem = "gets no certificate, because its ACMESH_DNS_API_CONFIG would run a \
                command or read a file in the proxy";
            return requester.refuse(problem, OPT_IN);
        }
        let author = if requester.may_run {
            Author::Operator
        } else {
            Author::Container
        };
        setting.resolve(
            &self.scripts,
            author,
            requester.subject,
            requester.diagnostics,
        )
    }
}

fn refuse_without_provider<T>(has_wildcard: bool, requester: &mut Requester) -> Option<T> {
    let problem = if has_wildcard {
        "no certificate is ordered for its wildcard, which needs the DNS-01 challenge"
    } else {
        "gets no certificate, because the DNS-01 challenge needs a provider"
    };
    requester.refuse(
        problem,
        "set ACMESH_DNS_API_CONFIG, and leave ACME_CHALLENGE unset or at DNS-01",
    )
}

fn read_fallback(reader: &mut Reader, stated: &AcmeSettings) -> Option<(String, Binding)> {
    let external = external_binding(
        reader,
        &s::GANGPLANK_ACME_FALLBACK_EAB_KID,
        &s::GANGPLANK_ACME_FALLBACK_EAB_HMAC_KEY,
    );
    let directory = reader.or_default(&s::GANGPLANK_ACME_FALLBACK)?;
    Some((
        directory.0,
        Binding {
            external: external.ok()?,
            zerossl_api_key: stated.binding.zerossl_api_key.clone(),
        },
    ))
}

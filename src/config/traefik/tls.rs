//! The `tls` of a router or an entry point, and the TLS options and certificates of a file.

use super::options::{Flaw, Options, Report};
use super::reference::{Provider, Reference};
use crate::config::values::choices::SslPolicy;
use crate::config::values::value::Value;
use crate::model::PAIR_SEPARATOR;

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Tls {
    /// It names a resolver. Whichever that is, our own ACME stands in for it.
    pub wants_certificate: bool,
    /// The names of each certificate. Without any, the rule's hosts share one.
    pub domains: Vec<Vec<String>>,
    /// `None` is `default`.
    pub options: Option<Reference>,
}

impl Tls {
    pub fn read(options: &mut Options) -> Self {
        let domains = options.section("domains").entries().into_iter();
        let domains = domains.map(|domain| [domain.list("main"), domain.list("sans")].concat());
        let domains = domains.filter(|names| !names.is_empty()).collect();
        // Only a file can define them.
        let named = options
            .text("options")
            .map(|name| Reference::parse(&name, &Provider::File));
        Self {
            domains,
            wants_certificate: options.text("certresolver").is_some(),
            options: named.filter(|reference| reference.name != "default"),
        }
    }

    /// Traefik shows the entry point's certificates for a router that asks for none.
    pub fn with_domains_of(&self, entry_point: Self) -> Self {
        if self.wants_certificate || entry_point.domains.is_empty() {
            return self.clone();
        }
        Self {
            options: self.options.clone(),
            ..entry_point
        }
    }

    /// What `tls.stores.default.defaultGeneratedCert` asks for.
    pub fn of_default_store(tls: &mut Options) -> Option<Self> {
        let generated = tls.at("stores.default.defaultgeneratedcert");
        generated.text("resolver")?;
        let names = [generated.list("domain.main"), generated.list("domain.sans")];
        Some(Self {
            wants_certificate: true,
            domains: vec![names.concat()],
            options: None,
        })
    }
}

/// One entry of `tls.options`. `None` where it leaves the versions as they are.
pub fn read_policy(options: &mut Options, report: &mut Report) -> Result<Option<SslPolicy>, Flaw> {
    let clients = options.section("clientauth");
    let demand = clients.text("clientauthtype").unwrap_or_default();
    if !clients.is_empty() || !["", "NoClientCert"].contains(&demand.as_str()) {
        let cause = format!("{} asks for client certificates", clients.label);
        let fix = "put the CA in the certificates folder as HOST.ca.crt, and remove clientAuth";
        return Err(Flaw::new(cause, fix));
    }
    let is_modern = options
        .text("minversion")
        .is_some_and(|version| version == "VersionTLS13");
    // A name that no site has is refused anyway.
    options.skip_each(&["snistrict", "preferserverciphersuites"]);
    options.take();
    report.without_effect(
        options,
        "remove it: SSL_POLICY chooses versions and ciphers",
    );
    Ok(SslPolicy::parse("Mozilla-Modern")
        .ok()
        .filter(|_| is_modern))
}

/// The stems of those that a file's `tls` section lists. The default one comes last.
pub fn read_certificates(tls: &mut Options, report: &mut Report) -> Vec<String> {
    let mut stem = |entry: &mut Options| {
        entry.section("stores").skip();
        let is_given = !entry.is_empty();
        let mut path = |name| entry.text(name).filter(|text| !text.contains("-----BEGIN"));
        let paths = path("certfile").zip(path("keyfile"));
        if is_given && paths.is_none() {
            let flaw = Flaw::new(
                "it does not name two files",
                "put the paths of PEM files in certFile and keyFile",
            );
            report.error(&format!("{} is not served", entry.label), &flaw);
        }
        paths.map(|(chain, key)| format!("{}{PAIR_SEPARATOR}{}", rooted(&chain), rooted(&key)))
    };
    let listed = tls.section("certificates").entries().into_iter();
    let mut stems: Vec<_> = listed.filter_map(&mut stem).collect();
    stems.extend(stem(tls.at("stores.default.defaultcertificate")));
    stems
}

/// Traefik's image works in `/`.
pub fn rooted(path: &str) -> String {
    format!("/{}", path.trim_start_matches("./").trim_start_matches('/'))
}

//! Traefik's certificate resolvers, as the settings of our one.

use super::translation::Translation;
use crate::config::{Options, rooted};

/// A DNS provider of lego's, and for each of its variables there the key of ours.
const DNS_KEYS: [(&str, &[(&str, &str)]); 11] = [
    (
        "cloudflare",
        &[
            ("CF_DNS_API_TOKEN", "CF_Token"),
            ("CLOUDFLARE_DNS_API_TOKEN", "CF_Token"),
            ("CF_API_KEY", "CF_Key"),
            ("CLOUDFLARE_API_KEY", "CF_Key"),
            ("CF_API_EMAIL", "CF_Email"),
            ("CLOUDFLARE_EMAIL", "CF_Email"),
        ],
    ),
    (
        "route53",
        &[
            ("AWS_ACCESS_KEY_ID", "AWS_ACCESS_KEY_ID"),
            ("AWS_SECRET_ACCESS_KEY", "AWS_SECRET_ACCESS_KEY"),
            ("AWS_HOSTED_ZONE_ID", "AWS_HOSTED_ZONE_ID"),
        ],
    ),
    ("desec", &[("DESEC_TOKEN", "DEDYN_TOKEN")]),
    ("digitalocean", &[("DO_AUTH_TOKEN", "DO_API_KEY")]),
    ("duckdns", &[("DUCKDNS_TOKEN", "DuckDNS_Token")]),
    (
        "godaddy",
        &[
            ("GODADDY_API_KEY", "GD_Key"),
            ("GODADDY_API_SECRET", "GD_Secret"),
        ],
    ),
    ("hetzner", &[("HETZNER_API_TOKEN", "HETZNER_TOKEN")]),
    (
        "netcup",
        &[
            ("NETCUP_CUSTOMER_NUMBER", "NC_CID"),
            ("NETCUP_API_KEY", "NC_Apikey"),
            ("NETCUP_API_PASSWORD", "NC_Apipw"),
        ],
    ),
    (
        "ovh",
        &[
            ("OVH_APPLICATION_KEY", "OVH_AK"),
            ("OVH_APPLICATION_SECRET", "OVH_AS"),
            ("OVH_CONSUMER_KEY", "OVH_CK"),
            ("OVH_ENDPOINT", "OVH_END_POINT"),
        ],
    ),
    (
        "pdns",
        &[("PDNS_API_URL", "PDNS_Url"), ("PDNS_API_KEY", "PDNS_Token")],
    ),
    (
        "porkbun",
        &[
            ("PORKBUN_API_KEY", "PORKBUN_API_KEY"),
            ("PORKBUN_SECRET_API_KEY", "PORKBUN_SECRET_API_KEY"),
        ],
    ),
];
const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

struct Resolver {
    name: String,
    directory: String,
    /// Our settings, with their values.
    settings: Vec<(&'static str, Option<String>)>,
    dns_provider: Option<String>,
    is_tls_challenge: bool,
}

pub fn translate(options: &mut Options, to: &mut Translation) {
    let mut files = Vec::new();
    let mut resolvers = Vec::new();
    for entry in options.entries() {
        let name = entry.name.clone();
        let acme = entry.section("acme");
        if !acme.is_empty() {
            files.push(acme.text("storage").unwrap_or_else(|| "acme.json".into()));
            resolvers.push(Resolver::read(name, acme));
        }
    }
    to.set_files("GANGPLANK_TRAEFIK_ACME", files);
    to.leave(options, "see docs/certificates.md for a setting like it");
    resolvers.sort_by_key(|resolver| resolver.directory.contains("staging"));
    let Some(first) = resolvers.first() else {
        return;
    };
    first.set(to);
    to.has_resolver = true;
    for other in resolvers
        .iter()
        .filter(|other| other.directory != first.directory)
    {
        let problem = format!(
            "has the resolver {} at another CA than {}, which is used for all",
            other.name, first.name
        );
        to.note(problem, "set ACME_CA_URI on the containers that need it");
    }
    if resolvers.iter().all(|resolver| resolver.is_tls_challenge) {
        to.set("ACME_CHALLENGE", "TLS-ALPN-01");
    }
    set_dns_challenge(&resolvers, to);
    let roots = to.traefik.environment.get("LEGO_CA_CERTIFICATES");
    to.set_files("CA_BUNDLE", roots);
}

impl Resolver {
    fn read(name: String, acme: &mut Options) -> Self {
        let resolver = Self {
            name,
            directory: acme.text("caserver").unwrap_or_else(|| LETS_ENCRYPT.into()),
            settings: vec![
                ("DEFAULT_EMAIL", acme.text("email")),
                ("ACME_EAB_KID", acme.text("eab.kid")),
                ("ACME_EAB_HMAC_KEY", acme.text("eab.hmacencoded")),
                ("ACME_CERT_PROFILE", acme.text("profile")),
            ],
            dns_provider: acme.text("dnschallenge.provider"),
            is_tls_challenge: matches!(acme.if_on("tlschallenge"), Ok(Some(_))),
        };
        // We ask the zone's own servers, renew when the CA says, and keep each key's type.
        acme.skip_each(&[
            "httpchallenge",
            "dnschallenge",
            "certificatesduration",
            "keytype",
        ]);
        resolver
    }

    fn set(&self, to: &mut Translation) {
        if self.directory != LETS_ENCRYPT {
            to.set("ACME_CA_URI", &self.directory);
        }
        for (name, value) in &self.settings {
            value.iter().for_each(|value| to.set(name, value));
        }
    }
}

/// We have one way for all hosts but wildcards, unless their containers name another.
fn set_dns_challenge(resolvers: &[Resolver], to: &mut Translation) {
    let mut by_dns = resolvers
        .iter()
        .filter_map(|one| Some((&one.name, one.dns_provider.as_ref()?)));
    let Some((first, provider)) = by_dns.next() else {
        return;
    };
    set_dns_provider(provider, to);
    for (name, other) in by_dns.filter(|(_, other)| *other != provider) {
        to.fix_first(
            format!("has the resolver {name} at {other}, and only {provider} is carried over"),
            "set ACMESH_DNS_API_CONFIG on the containers that name it",
        );
    }
    if resolvers.iter().all(|one| one.dns_provider.is_some()) {
        return to.set("ACME_CHALLENGE", "DNS-01");
    }
    to.fix_first(
        format!(
            "renews by DNS only through the resolver {first}, and Gangplank will for wildcards"
        ),
        "set ACME_CHALLENGE=DNS-01 on the containers that name it, if the CA cannot reach them",
    );
}

fn set_dns_provider(provider: &str, to: &mut Translation) {
    let environment = &to.traefik.environment;
    let known = DNS_KEYS.iter().find(|(name, _)| *name == provider);
    let mut config = serde_json::json!({"DNS_API": provider});
    let mut has_keys = false;
    for (theirs, ours) in known.into_iter().flat_map(|(_, keys)| *keys) {
        let value = environment.get(*theirs).filter(|value| !value.is_empty());
        let file = environment.get(&format!("{theirs}_FILE"));
        if let Some(value) = value {
            to.set(ours, value);
            to.renamed.insert((*ours).into(), (*theirs).into());
        } else if let Some(path) = file {
            config[format!("{ours}_FILE")] = rooted(path).into();
            to.files.push(rooted(path).into());
        }
        has_keys |= value.or(file).is_some();
    }
    if has_keys {
        to.set_in_clear("ACMESH_DNS_API_CONFIG", config.to_string());
    } else {
        let problem =
            format!("renews through the DNS provider {provider}, whose keys are not carried over");
        to.fix_first(
            problem,
            "set ACMESH_DNS_API_CONFIG as docs/dns-providers.md says",
        );
    }
}

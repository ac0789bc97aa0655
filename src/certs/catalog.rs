//! The certificates that the folder holds, by the stem of their `.crt` and `.key` files.

use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;

use super::pem::{Certificate, CertificateInfo};
use super::retired::RETIRED_PREFIX;
use crate::model::{Diagnostic, Site, WILDCARD_PREFIX};

/// Before a name from a certbot certificate, to make a stem that no file of ours has.
pub const CERTBOT_PREFIX: &str = "certbot:";

#[derive(Debug, Default)]
pub struct Catalog {
    pub(super) certificates: HashMap<String, Arc<Certificate>>,
    pub diagnostics: Vec<Diagnostic>,
}

impl Catalog {
    pub fn get(&self, stem: &str) -> Option<&Arc<Certificate>> {
        self.certificates.get(stem)
    }

    /// What a client that asks for this name is shown, and its stem. It is the site's first choice,
    /// unless that is of no use and a later one is.
    pub fn for_site(
        &self,
        site: &Site,
        server_name: &str,
        now: Timestamp,
    ) -> Option<(&str, &Arc<Certificate>)> {
        let entry = |stem: &str| {
            self.certificates
                .get_key_value(stem)
                .map(|(stem, certificate)| (stem.as_str(), certificate))
        };
        let name =
            (site.certificate_by_sni || site.takes_on_demand(server_name)).then_some(server_name);
        let own = name
            .into_iter()
            .flat_map(Self::own_stems)
            .filter_map(|stem| entry(&stem));
        let of_site = site
            .certificate
            .iter()
            .chain(&site.spare_certificates)
            .filter_map(|stem| entry(stem));
        let retired = name
            .into_iter()
            .flat_map(Self::retired_stems)
            .filter_map(|stem| entry(&stem));
        let mut candidates = own.chain(of_site).chain(retired);

        let mut best = candidates.next()?;
        // Where a wildcard from ACME is linked. A regular expression has no parent of its own.
        let parent = name.and_then(|name| entry(name.split_once('.')?.1));
        let mut candidates = candidates.chain(parent);
        // Some devices pin a certificate that lists no names, and a client may name no host.
        let is_unjudged = best.1.info.names.is_empty() || server_name.is_empty();
        let mut best_trust = trust_in(best.1, is_unjudged || best.1.info.covers(server_name), now);
        while best_trust < Trust::Trusted
            && let Some(other) = candidates.next()
        {
            let its_trust = trust_in(other.1, other.1.info.covers(server_name), now);
            if its_trust > best_trust {
                best = other;
                best_trust = its_trust;
            }
        }
        Some(best)
    }

    /// Whether a certificate has to be obtained on demand before this name can be served.
    pub fn lacks(&self, site: &Site, server_name: &str, now: Timestamp) -> bool {
        let is_usable = |info: &CertificateInfo| info.covers(server_name) && info.is_valid_at(now);
        site.takes_on_demand(server_name)
            && !self
                .for_site(site, server_name, now)
                .is_some_and(|(_, certificate)| is_usable(&certificate.info))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Arc<Certificate>)> {
        self.certificates
            .iter()
            .map(|(stem, certificate)| (stem.as_str(), certificate))
    }

    /// The stems to try for a host that has no `CERT_NAME`, before its parent's and the default.
    pub fn own_stems(host: &str) -> impl Iterator<Item = String> {
        let parent = host.split_once('.').map(|(_, parent)| parent);
        let wildcards = parent.into_iter().flat_map(|parent| {
            [
                format!("{WILDCARD_PREFIX}{parent}"),
                format!("{CERTBOT_PREFIX}*.{parent}"),
            ]
        });
        [host.to_owned(), format!("{CERTBOT_PREFIX}{host}")]
            .into_iter()
            .chain(wildcards)
    }

    pub fn retired_stems(host: &str) -> impl Iterator<Item = String> {
        let wildcard = host
            .split_once('.')
            .map(|(_, parent)| format!("{RETIRED_PREFIX}{WILDCARD_PREFIX}{parent}"));
        [format!("{RETIRED_PREFIX}{host}")]
            .into_iter()
            .chain(wildcard)
    }
}

/// What a certificate is to a client.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Trust {
    Invalid,
    Untrusted,
    Trusted,
}

fn trust_in(certificate: &Certificate, has_name: bool, now: Timestamp) -> Trust {
    match has_name && certificate.info.is_valid_at(now) {
        false => Trust::Invalid,
        true if certificate.is_test => Trust::Untrusted,
        true => Trust::Trusted,
    }
}

/// The host that a stem is named after.
pub fn host_of(stem: &str) -> &str {
    stem.trim_start_matches(CERTBOT_PREFIX)
        .trim_start_matches(RETIRED_PREFIX)
}

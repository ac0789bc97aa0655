//! `ACMESH_DNS_API_CONFIG`: a provider and its keys, as YAML or JSON. No message here quotes a value.

use std::collections::BTreeMap;
use std::time::Duration;

use super::value::{Invalid, Value};
use crate::dns::providers::{EXEC, PROVIDERS, Provider};
use crate::model::{DnsConfig, Secret};

/// Any key may name a file that holds its value.
pub const FILE_SUFFIX: &str = "_FILE";

impl Value for DnsConfig {
    const EXPECTED: &'static str = "YAML or JSON with DNS_API and that provider's keys";
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        // As strings, so that a key of digits keeps its leading zeros.
        let entries: BTreeMap<String, Option<String>> =
            super::yaml::from_setting(text).map_err(|_| Invalid::default())?;
        let entries = entries.into_iter().filter_map(|(key, value)| {
            Some((key.to_ascii_uppercase(), Secret::new(value.filter(|value| !value.is_empty())?)))
        });
        let mut keys: BTreeMap<_, _> = entries.collect();
        let provider = keys.remove("DNS_API").and_then(|name| Provider::named(name.reveal())).ok_or_else(|| {
            let names: Vec<_> = PROVIDERS.iter().map(|provider| provider.names[0]).collect();
            Invalid::because(format!(
                "set DNS_API to one of these, with or without dns_ in front: {}",
                names.join(", ")
            ))
        })?;
        let sleep = keys
            .remove("DNS_SLEEP")
            .map(|sleep| Duration::parse(sleep.reveal()).ok().filter(|sleep| sleep.as_secs() <= 7200).ok_or(()))
            .transpose()
            .map_err(|()| Invalid::because("DNS_SLEEP is a number of seconds, up to 7200"))?;
        let config = Self { provider: provider.names[0], keys, sleep };
        let has = |key: &&str| config.get(key).or_else(|| config.get(&format!("{key}{FILE_SUFFIX}"))).is_some();
        if !provider.required.iter().any(|set| set.iter().all(has)) {
            let sets: Vec<_> = provider.required.iter().map(|set| set.join(" and ")).collect();
            return Err(Invalid::because(format!("{} needs {}", config.provider, sets.join(", or "))));
        }
        Ok(config)
    }

    fn caveat(&self) -> Option<(String, String)> {
        let provider = Provider::named(self.provider)?;
        let known: Vec<_> = provider.required.iter().copied().flatten().chain(provider.optional).copied().collect();
        let unknown = self
            .keys
            .keys()
            .find(|key| !known.iter().any(|known| known.eq_ignore_ascii_case(key.trim_end_matches(FILE_SUFFIX))))?;
        Some((
            format!("has the key {unknown}, which has no effect"),
            format!("{} takes {}", self.provider, known.join(", ")),
        ))
    }
}

/// Whether it makes the proxy run a command or read a file, which a container may not do unasked.
pub fn reaches_into_the_proxy(config: &DnsConfig) -> bool {
    config.provider == EXEC || config.keys.keys().any(|key| key.ends_with(FILE_SUFFIX) || key == "NSUPDATE_KEY")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn yaml_json_and_single_quoted_json_are_the_same() {
        for text in [
            "DNS_API: dns_cf\nCF_Token: 007\nDNS_SLEEP: 5",
            r#"{"DNS_API": "dns_cf", "CF_Token": "007", "DNS_SLEEP": 5, "CF_Key": null}"#,
            "{'DNS_API': 'cloudflare', 'cf_token': '007', 'DNS_SLEEP': '5'}",
        ] {
            let config = DnsConfig::parse(text).unwrap();
            assert_eq!(
                (config.provider, config.get("CF_Token"), config.sleep, config.caveat()),
                ("cf", Some("007"), Some(Duration::from_secs(5)), None)
            );
        }
    }

    #[test]
    fn a_mistake_is_answered_with_the_valid_choices() {
        let advice = |text| DnsConfig::parse(text).unwrap_err().0.unwrap();
        assert!(advice("DNS_API: dns_nope").contains("cf, aws, desec"));
        assert_eq!(advice("DNS_API: dns_cf\nCF_Key: x"), "cf needs CF_Token, or CF_Key and CF_Email");
        assert!(
            DnsConfig::parse("DNS_API: dns_dgon\nDO_API_KEY: x\nDO_TOKEN: y")
                .unwrap()
                .caveat()
                .unwrap()
                .0
                .contains("DO_TOKEN")
        );
    }

    #[test]
    fn the_named_providers_can_be_built_from_acme_sh_keys() {
        for text in [
            "DNS_API: dns_aws, AWS_ACCESS_KEY_ID: a, AWS_SECRET_ACCESS_KEY: b",
            "DNS_API: dns_dgon, DO_API_KEY: a",
            "DNS_API: dns_hetznercloud, HETZNER_TOKEN: a",
            "DNS_API: dns_ovh, OVH_AK: a, OVH_AS: b, OVH_CK: c, OVH_END_POINT: ovh-ca",
            "DNS_API: dns_gandi_livedns, GANDI_LIVEDNS_TOKEN: a",
            "DNS_API: dns_porkbun, PORKBUN_API_KEY: a, PORKBUN_SECRET_API_KEY: b",
            "DNS_API: dns_desec, DEDYN_TOKEN: a",
            "DNS_API: linode, AUTH_TOKEN: a",
        ] {
            let config = DnsConfig::parse(&format!("{{{text}}}")).unwrap();
            assert!(
                config.caveat().is_none() && Provider::named(config.provider).unwrap().build.unwrap()(&config).is_ok(),
                "{text}"
            );
        }
    }
}

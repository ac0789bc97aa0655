//! Adds and removes one TXT record, through whichever provider is configured.

use std::net::SocketAddr;
use std::sync::PoisonError;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dns_update::providers::rfc2136::DnsAddress;
use dns_update::{DnsRecord, DnsRecordType::TXT, DnsUpdater, TsigAlgorithm};
use serde::{Deserialize, Serialize};

use super::{Job, blocking, cloudflare, hooks};
use crate::config::FILE_SUFFIX;
use crate::disk::read_text;
use crate::dns::providers::{CLOUDFLARE, EXEC, Provider, RFC2136};
use crate::model::{DnsConfig, Secret};

const LONGEST_CHANGE: Duration = Duration::from_secs(180);

#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    /// The name that is being validated.
    pub domain: String,
    /// Where the record goes, after any CNAME.
    pub name: String,
    pub zone: String,
    pub value: String,
    pub hook_output: String,
    pub failed_removals: u8,
}

pub struct Editor<'a> {
    job: Job<'a>,
    /// With the keys that were given as files read in.
    config: DnsConfig,
    /// `None` for what the crate does not cover: hooks, and Cloudflare's global key.
    updater: Option<DnsUpdater>,
}

impl<'a> Editor<'a> {
    pub async fn new(job: Job<'a>, config: &DnsConfig) -> Result<Self, String> {
        let mut editor = Self { job, config: config.clone(), updater: None };
        for (key, path) in config.keys.iter().filter_map(|(key, path)| Some((key.strip_suffix(FILE_SUFFIX)?, path))) {
            editor.config.keys.insert(key.into(), Secret::new(read(key, path.reveal()).await?.trim()));
        }
        let updater = match (config.provider, Provider::named(config.provider).and_then(|provider| provider.build)) {
            (RFC2136, _) => Some(editor.rfc2136().await),
            (CLOUDFLARE, _) if editor.config.get("CF_Token").is_none() => None,
            (_, build) => build.map(|build| build(&editor.config).map_err(|error| error.to_string())),
        };
        editor.updater = updater.transpose().map_err(|error| editor.redact(error))?;
        Ok(editor)
    }

    pub async fn add(&self, record: &mut Record) -> Result<(), String> {
        self.in_turn(&record.zone.clone(), self.send_addition(record)).await
    }

    pub async fn remove(&self, record: &Record) -> Result<(), String> {
        self.in_turn(&record.zone, self.send_removal(record)).await
    }

    /// Some of the crate's providers have no timeout, and one that hangs would hold up its zone for ever.
    async fn in_turn(&self, zone: &str, change: impl Future<Output = Result<(), String>>) -> Result<(), String> {
        let zones = &self.job.issuing.dns_changes;
        let queue = zones.lock().unwrap_or_else(PoisonError::into_inner).entry(zone.into()).or_default().clone();
        let _turn = queue.lock().await;
        let limit = if self.config.provider == EXEC { Duration::MAX } else { LONGEST_CHANGE };
        let outcome = tokio::time::timeout(limit, change).await;
        outcome.unwrap_or_else(|_| Err("it gave no answer in 3 minutes".into())).map_err(|error| self.redact(error))
    }

    async fn send_addition(&self, record: &mut Record) -> Result<(), String> {
        let (name, zone, ttl, values) = (
            record.name.as_str(),
            record.zone.as_str(),
            Provider::ttl(&self.config),
            vec![DnsRecord::TXT(record.value.clone())],
        );
        match &self.updater {
            Some(updater) if Provider::holds_one_value(self.config.provider) => {
                updater.set_rrset(name, TXT, ttl, values, zone).await.map_err(|error| error.to_string())
            }
            Some(updater) => {
                updater.add_to_rrset(name, TXT, ttl, values, zone).await.map_err(|error| error.to_string())
            }
            None if self.config.provider == EXEC => {
                self.hook("AUTH_HOOK", record).await.map(|output| record.hook_output = output)
            }
            None => cloudflare::add(&self.job.issuing.client, &self.config, record).await,
        }
    }

    async fn send_removal(&self, record: &Record) -> Result<(), String> {
        let (name, zone, values) =
            (record.name.as_str(), record.zone.as_str(), vec![DnsRecord::TXT(record.value.clone())]);
        match &self.updater {
            Some(_) if self.config.provider == "duckdns" => self.clear_duckdns(record).await,
            Some(updater) if Provider::holds_one_value(self.config.provider) => {
                updater.set_rrset(name, TXT, 60, Vec::new(), zone).await.map_err(|error| error.to_string())
            }
            Some(updater) => {
                updater.remove_from_rrset(name, TXT, values, zone).await.map_err(|error| error.to_string())
            }
            None if self.config.provider == EXEC => self.hook("CLEANUP_HOOK", record).await.map(drop),
            None => cloudflare::remove(&self.job.issuing.client, &self.config, record).await,
        }
    }

    /// DuckDNS documents only `clear=true` for this, which the crate does not send.
    async fn clear_duckdns(&self, record: &Record) -> Result<(), String> {
        let domain = record.name.trim_end_matches(".duckdns.org").rsplit('.').next().unwrap_or_default();
        let token = percent_encoding::utf8_percent_encode(
            self.config.get("DuckDNS_Token").unwrap_or_default(),
            percent_encoding::NON_ALPHANUMERIC,
        );
        let response = self
            .job
            .issuing
            .client
            .send(
                http::Request::get(format!(
                    "https://www.duckdns.org/update?domains={domain}&token={token}&txt=&clear=true"
                )),
                "",
            )
            .await?;
        if response.body().starts_with(b"OK") { Ok(()) } else { Err("DuckDNS refuses".into()) }
    }

    async fn hook(&self, name: &str, record: &Record) -> Result<String, String> {
        let Some(command) = self.config.get(name) else { return Ok(String::new()) };
        let variables = [
            ("CERTBOT_DOMAIN", &record.domain),
            ("CERTBOT_VALIDATION", &record.value),
            ("CERTBOT_AUTH_OUTPUT", &record.hook_output),
            ("GANGPLANK_RECORD_NAME", &record.name),
        ];
        hooks::run(self.job, name, command, &variables.map(|(name, value)| (name, value.as_str()))).await
    }

    async fn rfc2136(&mut self) -> Result<DnsUpdater, String> {
        if let Some(path) = self.config.get("NSUPDATE_KEY") {
            // BIND's format: key "name" { algorithm hmac-sha256; secret "…"; };
            let text = read("NSUPDATE_KEY", path).await?;
            let words: Vec<_> = text
                .split(|c: char| c.is_whitespace() || "\";{}".contains(c))
                .filter(|word| !word.is_empty())
                .collect();
            for (word, key) in [
                ("key", "NSUPDATE_KEY_NAME"),
                ("algorithm", "NSUPDATE_KEY_ALGORITHM"),
                ("secret", "NSUPDATE_KEY_SECRET"),
            ] {
                let value = words
                    .windows(2)
                    .find(|pair| pair[0] == word)
                    .ok_or("NSUPDATE_KEY is not a key file as tsig-keygen writes it")?;
                self.config.keys.insert(key.into(), Secret::new(value[1]));
            }
        }
        let key = |name| self.config.get(name).unwrap_or_default();
        let algorithm = match key("NSUPDATE_KEY_ALGORITHM").to_ascii_lowercase().as_str() {
            "" | "hmac-sha256" => TsigAlgorithm::HmacSha256,
            "hmac-sha384" => TsigAlgorithm::HmacSha384,
            "hmac-sha512" => TsigAlgorithm::HmacSha512,
            _ => return Err("the TSIG algorithm must be hmac-sha256, hmac-sha384 or hmac-sha512".into()),
        };
        let secret = STANDARD.decode(key("NSUPDATE_KEY_SECRET")).map_err(|_| "the TSIG secret is not Base64")?;
        let port = self
            .config
            .get("NSUPDATE_SERVER_PORT")
            .map_or(Ok(53), str::parse)
            .map_err(|_| "NSUPDATE_SERVER_PORT is not a port")?;
        let addresses = self.job.issuing.resolver.addresses(key("NSUPDATE_SERVER")).await.unwrap_or_default();
        let server = addresses.into_iter().min().ok_or("NSUPDATE_SERVER has no address")?;
        DnsUpdater::new_rfc2136_tsig(
            DnsAddress::Tcp(SocketAddr::new(server, port)),
            key("NSUPDATE_KEY_NAME"),
            secret,
            algorithm,
        )
        .map_err(|error| error.to_string())
    }

    /// Providers' errors quote addresses and replies, and those may have a key in them.
    fn redact(&self, error: String) -> String {
        crate::model::Terms { dns: Some(self.config.clone()), ..Default::default() }.redact(&error)
    }
}

async fn read(key: &str, path: &str) -> Result<String, String> {
    let path = std::path::PathBuf::from(path);
    blocking(move || read_text(&path)).await.map_err(|error| format!("the file for {key} cannot be read ({error})"))
}

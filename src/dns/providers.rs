//! The DNS providers that can hold a challenge record, and the keys that each takes.
//!
//! The first ones go by acme.sh's names. The rest are named after the arguments of the dns-update crate.

use std::time::Duration;

use dns_update::providers as p;
use dns_update::{DnsUpdater as U, Error};

use crate::model::DnsConfig;

const TIMEOUT: Option<Duration> = Some(Duration::from_secs(30));

pub const EXEC: &str = "exec";
pub const CLOUDFLARE: &str = "cf";
pub const RFC2136: &str = "nsupdate";

type Build = fn(&DnsConfig) -> Result<U, Error>;

pub struct Provider {
    /// Each may also be written with `dns_` in front.
    pub names: &'static [&'static str],
    /// Any one of these sets is enough.
    pub required: &'static [&'static [&'static str]],
    pub optional: &'static [&'static str],
    /// `None` for those that we drive ourselves.
    pub build: Option<Build>,
}

impl Provider {
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = name.to_ascii_lowercase();
        PROVIDERS.iter().find(|provider| provider.names.contains(&name.trim_start_matches("dns_")))
    }

    /// Whether a name can hold only one TXT value, so that challenges have to take turns.
    pub fn holds_one_value(name: &str) -> bool {
        ["duckdns", "ddnss", "freemyip", "hurricane"].contains(&name)
    }

    /// Some refuse a short one.
    pub fn ttl(config: &DnsConfig) -> u32 {
        match config.provider {
            "desec" => 3600,
            "cf" | "dgon" | "aws" | "ovh" | "hetzner" | "nsupdate" | "pdns" => {
                config.get("PDNS_Ttl").and_then(|ttl| ttl.parse().ok()).unwrap_or(60)
            }
            _ => 600,
        }
    }
}

fn need(config: &DnsConfig, key: &str) -> String {
    config.get(key).unwrap_or_default().into()
}

fn maybe(config: &DnsConfig, key: &str) -> Option<String> {
    config.get(key).map(Into::into)
}

/// A provider whose constructor takes its required keys, then its optional ones, then a timeout.
macro_rules! plain {
    ($($name:literal)|+ => $new:ident($($key:literal),* $(; $($optional:literal),+)?)) => {
        Provider {
            names: &[$($name),+],
            required: &[&[$($key),*]],
            optional: &[$($($optional),+)?],
            build: Some(|config| U::$new($(need(config, $key),)* $($(maybe(config, $optional),)+)? TIMEOUT)),
        }
    };
}

/// A provider whose constructor takes a struct.
macro_rules! structured {
    ($($name:literal)|+ => $new:ident($($type:ident)::+ { $($field:ident: $key:literal),+; $($optional_field:ident: $optional:literal),*; $($fixed:ident: $value:expr),* })) => {
        Provider {
            names: &[$($name),+],
            required: &[&[$($key),+]],
            optional: &[$($optional),*],
            build: Some(|config| U::$new(p::$($type)::+ { $($field: need(config, $key),)+ $($optional_field: maybe(config, $optional),)* $($fixed: $value,)* })),
        }
    };
}

const fn custom(
    names: &'static [&'static str],
    required: &'static [&'static [&'static str]],
    optional: &'static [&'static str],
    build: Option<Build>,
) -> Provider {
    Provider { names, required, optional, build }
}

#[rustfmt::skip]
pub static PROVIDERS: &[Provider] = &[
    custom(&[EXEC], &[&["AUTH_HOOK"]], &["CLEANUP_HOOK"], None),
    custom(&[RFC2136, "rfc2136"], &[&["NSUPDATE_SERVER", "NSUPDATE_KEY"], &["NSUPDATE_SERVER", "NSUPDATE_KEY_NAME", "NSUPDATE_KEY_SECRET"]],
        &["NSUPDATE_SERVER_PORT", "NSUPDATE_ZONE", "NSUPDATE_KEY_ALGORITHM"], None),
    custom(&[CLOUDFLARE, "cloudflare"], &[&["CF_Token"], &["CF_Key", "CF_Email"]], &["CF_Account_ID", "CF_Zone_ID"],
        Some(|config| U::new_cloudflare(need(config, "CF_Token"), TIMEOUT))),
    structured!("aws" | "route53" => new_route53(route53::Route53Config {
        access_key_id: "AWS_ACCESS_KEY_ID", secret_access_key: "AWS_SECRET_ACCESS_KEY";
        session_token: "AWS_SESSION_TOKEN", region: "AWS_REGION", hosted_zone_id: "AWS_HOSTED_ZONE_ID"; private_zone_only: None, endpoint: None })),
    plain!("desec" => new_desec("DEDYN_TOKEN")),
    plain!("dgon" | "digitalocean" => new_digitalocean("DO_API_KEY")),
    plain!("duckdns" => new_duckdns("DuckDNS_Token")),
    plain!("gandi_livedns" | "gandi" => new_gandiv5("GANDI_LIVEDNS_TOKEN")),
    plain!("hetzner" | "hetznercloud" => new_hetzner("HETZNER_Token")),
    custom(&["ovh"], &[&["OVH_AK", "OVH_AS", "OVH_CK"]], &["OVH_END_POINT"], Some(|config| {
        let endpoint = config.get("OVH_END_POINT").unwrap_or("ovh-eu").parse()?;
        U::new_ovh(need(config, "OVH_AK"), need(config, "OVH_AS"), need(config, "OVH_CK"), endpoint, TIMEOUT)
    })),
    custom(&["pdns", "powerdns"], &[&["PDNS_Url", "PDNS_Token"]], &["PDNS_ServerId", "PDNS_Ttl"],
        Some(|config| U::new_pdns(need(config, "PDNS_Token"), config.get("PDNS_Url"), config.get("PDNS_ServerId"), TIMEOUT))),
    plain!("porkbun" => new_porkbun("PORKBUN_API_KEY", "PORKBUN_SECRET_API_KEY")),

    plain!("alidns" => new_alidns("ACCESS_KEY", "SECRET_KEY"; "REGION", "SECURITY_TOKEN", "LINE")),
    plain!("arvancloud" => new_arvancloud("API_KEY")),
    custom(&["autodns"], &[&["USERNAME", "PASSWORD"]], &["CONTEXT"], Some(|config| {
        let context = config.get("CONTEXT").map(str::parse).transpose().map_err(|_| Error::Parse("CONTEXT is not a number".into()))?;
        U::new_autodns(need(config, "USERNAME"), need(config, "PASSWORD"), context, TIMEOUT)
    })),
    structured!("azuredns" => new_azuredns(azuredns::AzureDnsConfig {
        tenant_id: "TENANT_ID", client_id: "CLIENT_ID", client_secret: "CLIENT_SECRET", subscription_id: "SUBSCRIPTION_ID", resource_group: "RESOURCE_GROUP"; ;
        environment: p::azuredns::AzureEnvironment::Public, request_timeout: TIMEOUT })),
    plain!("baiducloud" => new_baiducloud("ACCESS_KEY", "SECRET_KEY")),
    structured!("bluecatv2" => new_bluecatv2(bluecatv2::BluecatV2Config {
        server_url: "SERVER_URL", username: "USERNAME", password: "PASSWORD", config_name: "CONFIG_NAME", view_name: "VIEW_NAME"; ;
        skip_deploy: false, request_timeout: TIMEOUT })),
    plain!("bunny" => new_bunny("API_KEY")),
    custom(&["cloudns"], &[&["AUTH_ID", "AUTH_PASSWORD"], &["SUB_AUTH_ID", "AUTH_PASSWORD"]], &[],
        Some(|config| U::new_cloudns(config.get("AUTH_ID"), config.get("SUB_AUTH_ID"), need(config, "AUTH_PASSWORD"), TIMEOUT))),
    plain!("constellix" => new_constellix("API_KEY", "SECRET_KEY")),
    plain!("cpanel" => new_cpanel("BASE_URL", "USERNAME", "TOKEN")),
    plain!("ddnss" => new_ddnss("KEY")),
    plain!("dnsimple" => new_dnsimple("AUTH_TOKEN", "ACCOUNT_ID")),
    plain!("dnsmadeeasy" => new_dnsmadeeasy("API_KEY", "API_SECRET")),
    plain!("domeneshop" => new_domeneshop("API_TOKEN", "API_SECRET")),
    plain!("dreamhost" => new_dreamhost("API_KEY")),
    plain!("dynu" => new_dynu("API_KEY")),
    plain!("easydns" => new_easydns("TOKEN", "KEY")),
    structured!("edgedns" => new_edgedns(edgedns::EdgeDnsConfig {
        host: "HOST", client_token: "CLIENT_TOKEN", client_secret: "CLIENT_SECRET", access_token: "ACCESS_TOKEN";
        account_switch_key: "ACCOUNT_SWITCH_KEY"; request_timeout: TIMEOUT })),
    plain!("exoscale" => new_exoscale("API_KEY", "API_SECRET")),
    plain!("freemyip" => new_freemyip("TOKEN")),
    plain!("gcore" => new_gcore("API_TOKEN")),
    plain!("glesys" => new_glesys("API_USER", "API_KEY")),
    plain!("godaddy" => new_godaddy("API_KEY", "API_SECRET")),
    structured!("google_cloud_dns" => new_google_cloud_dns(google_cloud_dns::GoogleCloudDnsConfig {
        service_account_json: "SERVICE_ACCOUNT_JSON", project_id: "PROJECT_ID";
        managed_zone: "MANAGED_ZONE", impersonate_service_account: "IMPERSONATE_SERVICE_ACCOUNT"; private_zone: false, request_timeout: TIMEOUT })),
    plain!("hostingde" => new_hostingde("API_KEY")),
    plain!("hostinger" => new_hostinger("API_TOKEN")),
    plain!("huaweicloud" => new_huaweicloud("ACCESS_KEY", "SECRET_KEY", "REGION")),
    custom(&["hurricane"], &[&["ZONE", "KEY"]], &[], Some(|config| U::new_hurricane([(need(config, "ZONE"), need(config, "KEY"))].into(), TIMEOUT))),
    plain!("ibmcloud" => new_ibmcloud("USERNAME", "API_KEY")),
    structured!("infoblox" => new_infoblox(infoblox::InfobloxConfig {
        host: "HOST", username: "USERNAME", password: "PASSWORD"; port: "PORT", wapi_version: "WAPI_VERSION", dns_view: "DNS_VIEW"; request_timeout: TIMEOUT })),
    plain!("infomaniak" => new_infomaniak("ACCESS_TOKEN")),
    custom(&["inwx"], &[&["USERNAME", "PASSWORD"]], &[], Some(|config| U::new_inwx(need(config, "USERNAME"), need(config, "PASSWORD"), false, TIMEOUT))),
    plain!("ionos" => new_ionos("API_KEY")),
    plain!("ipv64" => new_ipv64("API_KEY")),
    custom(&["joker"], &[&["API_KEY"]], &[], Some(|config| U::new_joker(p::joker::JokerAuth::ApiKey(need(config, "API_KEY")), TIMEOUT))),
    structured!("lightsail" => new_lightsail(lightsail::LightsailConfig {
        access_key_id: "ACCESS_KEY_ID", secret_access_key: "SECRET_ACCESS_KEY";
        session_token: "SESSION_TOKEN", region: "REGION", domain: "DOMAIN"; request_timeout: TIMEOUT })),
    plain!("linode" => new_linode("AUTH_TOKEN")),
    plain!("luadns" => new_luadns("API_USERNAME", "API_TOKEN")),
    plain!("mythicbeasts" => new_mythicbeasts("USERNAME", "PASSWORD")),
    plain!("namecheap" => new_namecheap("API_USER", "API_KEY", "CLIENT_IP"; "USERNAME")),
    plain!("namedotcom" => new_namedotcom("USERNAME", "API_TOKEN")),
    plain!("namesilo" => new_namesilo("API_KEY")),
    plain!("netcup" => new_netcup("CUSTOMER_NUMBER", "API_KEY", "API_PASSWORD")),
    plain!("netlify" => new_netlify("ACCESS_TOKEN")),
    plain!("nifcloud" => new_nifcloud("ACCESS_KEY", "SECRET_KEY")),
    plain!("ns1" => new_ns1("API_KEY")),
    structured!("oraclecloud" => new_oraclecloud(oraclecloud::OracleCloudConfig {
        tenancy_ocid: "TENANCY_OCID", user_ocid: "USER_OCID", fingerprint: "FINGERPRINT", private_key_pem: "PRIVATE_KEY_PEM", region: "REGION",
        compartment_ocid: "COMPARTMENT_OCID"; private_key_password: "PRIVATE_KEY_PASSWORD"; request_timeout: TIMEOUT })),
    plain!("plesk" => new_plesk("BASE_URL", "API_KEY")),
    plain!("safedns" => new_safedns("AUTH_TOKEN")),
    plain!("scaleway" => new_scaleway("API_TOKEN")),
    plain!("selectel" => new_selectel("USERNAME", "PASSWORD", "ACCOUNT_ID", "PROJECT_ID")),
    plain!("simplycom" => new_simplycom("ACCOUNT_NAME", "API_KEY")),
    plain!("spaceship" => new_spaceship("API_KEY", "API_SECRET")),
    plain!("tencentcloud" => new_tencentcloud("SECRET_ID", "SECRET_KEY"; "REGION", "SESSION_TOKEN")),
    custom(&["transip"], &[&["LOGIN", "PRIVATE_KEY_PEM"]], &[], Some(|config| U::new_transip(need(config, "LOGIN"), need(config, "PRIVATE_KEY_PEM"), true, TIMEOUT))),
    plain!("ultradns" => new_ultradns("USERNAME", "PASSWORD"; "ENDPOINT")),
    plain!("vercel" => new_vercel("AUTH_TOKEN"; "TEAM_ID")),
    structured!("volcengine" => new_volcengine(volcengine::VolcengineConfig {
        access_key: "ACCESS_KEY", secret_key: "SECRET_KEY"; region: "REGION"; host: None, scheme: None, request_timeout: TIMEOUT })),
    plain!("vultr" => new_vultr("API_KEY")),
    plain!("websupport" => new_websupport("API_KEY", "SECRET")),
    structured!("yandexcloud" => new_yandexcloud(yandexcloud::YandexCloudConfig { iam_token_b64: "IAM_TOKEN_B64", folder_id: "FOLDER_ID"; ; request_timeout: TIMEOUT })),
    plain!("zoneeu" => new_zoneeu("USERNAME", "API_KEY")),
];

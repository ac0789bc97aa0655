//! The table of DNS providers. The settings reader, the record editor and the docs all come from
//! it.

use dns_update::DnsUpdater as U;
use dns_update::providers as p;

use super::constructors::{
    TIMEOUT, autodns, azure, hostingde, huawei, infoblox, ionos, maybe, need, transip, yandex,
};
use super::keys::{
    AZURE_CLIENT, AZURE_GROUP, AZURE_SECRET, AZURE_SUBSCRIPTION, AZURE_TENANT, CLOUDNS_ID,
    CLOUDNS_PASSWORD, CLOUDNS_SUB_ID, DNSIMPLE_ACCOUNT, DNSIMPLE_TOKEN, INFOBLOX_SERVER, YC_FOLDER,
};
use super::provider::{Api, Driver, Provider};
use super::row::row;

const MOCK: &str = "a mock";
const SCRIPTED: &str = "scripted replies";

/// A provider whose constructor takes its required keys, then its optional ones, then a timeout.
macro_rules! plain {
    ($($name:literal)|+ => $new:ident($($key:literal),* $(; $($optional:literal),+)?)) => {
        row(&[$($name),+], &[&[$($key),*]], &[$($($optional),+)?],
            Driver::Crate(|config| U::$new(
                $(need(config, $key),)*
                $($(maybe(config, $optional),)+)?
                TIMEOUT
            )))
    };
}

/// A provider whose constructor takes a struct.
macro_rules! structured {
    ($($name:literal)|+ => $new:ident($($type:ident)::+ {
        $($field:ident: $key:literal),+;
        $($optional_field:ident: $optional:literal),*;
        $($fixed:ident: $value:expr),*
    })) => {
        row(&[$($name),+], &[&[$($key),+]], &[$($optional),*],
            Driver::Crate(|config| U::$new(p::$($type)::+ {
                $($field: need(config, $key),)+
                $($optional_field: maybe(config, $optional),)*
                $($fixed: $value,)*
            })))
    };
}

#[rustfmt::skip]
pub static PROVIDERS: &[Provider] = &[
    row(&["exec"], &[&["AUTH_HOOK"]], &["CLEANUP_HOOK"], Driver::Exec).own_keys().tested("BIND"),
    row(
        &["nsupdate", "rfc2136"],
        &[&["NSUPDATE_SERVER"], &["NSUPDATE_KEY"]],
        &[
            "NSUPDATE_SERVER_PORT",
            "NSUPDATE_ZONE",
            "NSUPDATE_KEY_NAME",
            "NSUPDATE_KEY_SECRET",
            "NSUPDATE_KEY_ALGORITHM",
        ],
        Driver::Rfc2136,
    )
    .ttl(60)
    .tested("BIND")
    .note(
        "Each server of a comma list is updated, over TCP. The key is a file of tsig-keygen \
         or dnssec-keygen, or a name and a secret. SIG(0) keys need the script",
    ),
    row(
        &["cf", "cloudflare"],
        &[&["CF_Token"], &["CF_Key", "CF_Email"]],
        &["CF_Account_ID", "CF_Zone_ID"],
        Driver::Own(Api::Cloudflare),
    )
    .ttl(60)
    .tested(MOCK),
    row(
        &["aws", "route53"],
        &[&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]],
        &[
            "AWS_SESSION_TOKEN",
            "AWS_REGION",
            "AWS_HOSTED_ZONE_ID",
            "AWS_ENDPOINT_URL",
            "AWS_DNS_SLOWRATE",
        ],
        Driver::Own(Api::Route53),
    )
    .ttl(60)
    .tested("moto")
    .note(
        "A private zone is used only if its id is given. The region only chooses China or \
         GovCloud. Roles need the script",
    ),
    row(&["desec"], &[&["DEDYN_TOKEN"]], &[], Driver::Own(Api::Desec))
        .ttl(3600)
        .minutes(2)
        .tested(MOCK),
    plain!("dgon" | "digitalocean" => new_digitalocean("DO_API_KEY")).ttl(60).tested(MOCK),
    row(&["duckdns"], &[&["DuckDNS_Token"]], &[], Driver::Own(Api::DuckDns))
        .values(1)
        .tested(MOCK),
    row(
        &["gandi_livedns", "gandi"],
        &[&["GANDI_LIVEDNS_TOKEN"], &["GANDI_LIVEDNS_KEY"]],
        &[],
        Driver::Own(Api::Gandi),
    )
    .ttl(300)
    .tested(MOCK),
    row(
        &["gd", "godaddy"],
        &[&["GD_Key|API_KEY", "GD_Secret|API_SECRET"], &["GD_Token"]],
        &[],
        Driver::Own(Api::GoDaddy),
    )
    .tested(MOCK)
    .note("`GD_Token` is a personal access token"),
    row(
        &["hetznercloud", "hetzner"],
        &[&["HETZNER_TOKEN"]],
        &["HETZNER_TTL"],
        Driver::Own(Api::Hetzner),
    )
    .ttl(60)
    .tested(MOCK)
    .note("The token must be from the Hetzner Console. Those of dns.hetzner.com no longer work"),
    row(
        &["netcup"],
        &[&["NC_CID|CUSTOMER_NUMBER", "NC_Apikey|API_KEY", "NC_Apipw|API_PASSWORD"]],
        &[],
        Driver::Own(Api::Netcup),
    )
    .minutes(20)
    .tested(MOCK)
    .note("Domains on CloudDNS need the script"),
    row(&["ovh"], &[&["OVH_AK", "OVH_AS", "OVH_CK"]], &["OVH_END_POINT"], Driver::Own(Api::Ovh))
        .ttl(60)
        .minutes(2)
        .tested(MOCK),
    row(
        &["pdns", "powerdns"],
        &[&["PDNS_Url", "PDNS_Token"]],
        &["PDNS_ServerId", "PDNS_Ttl"],
        Driver::Crate(|config| {
            U::new_pdns(
                need(config, "PDNS_Token"),
                config.get("PDNS_Url"),
                config.get("PDNS_ServerId"),
                TIMEOUT,
            )
        }),
    )
    .ttl(60)
    .tested("PowerDNS"),
    plain!("porkbun" => new_porkbun("PORKBUN_API_KEY", "PORKBUN_SECRET_API_KEY")).tested(MOCK),
    row(
        &["acmedns", "acme-dns"],
        &[&["ACMEDNS_USERNAME", "ACMEDNS_PASSWORD", "ACMEDNS_SUBDOMAIN"]],
        &["ACMEDNS_BASE_URL", "ACMEDNS_UPDATE_URL"],
        Driver::Own(Api::AcmeDns),
    )
    .values(2)
    .tested(MOCK)
    .note("Register there first, and point `_acme-challenge` at the subdomain with a CNAME"),

    plain!("ali" | "alidns" => new_alidns(
        "Ali_Key|ACCESS_KEY",
        "Ali_Secret|SECRET_KEY";
        "Ali_Region|REGION",
        "Ali_Security_Token|SECURITY_TOKEN",
        "Ali_Line|LINE"
    )),
    plain!("arvan" | "arvancloud" => new_arvancloud("Arvan_Token|API_KEY")),
    row(
        &["autodns"],
        &[&["AUTODNS_USER|USERNAME", "AUTODNS_PASSWORD|PASSWORD"]],
        &["AUTODNS_CONTEXT|CONTEXT"],
        Driver::Crate(autodns),
    ),
    row(
        &["azure", "azuredns"],
        &[&[AZURE_SUBSCRIPTION, AZURE_TENANT, AZURE_CLIENT, AZURE_SECRET]],
        &[AZURE_GROUP],
        Driver::Crate(azure),
    )
    .note("Managed identities and bearer tokens need the script"),
    plain!("baidu" | "baiducloud" => new_baiducloud("Baidu_AK|ACCESS_KEY", "Baidu_SK|SECRET_KEY"))
        .also(&["Baidu_TTL"]),
    structured!("bluecatv2" => new_bluecatv2(bluecatv2::BluecatV2Config {
        server_url: "SERVER_URL",
        username: "USERNAME",
        password: "PASSWORD",
        config_name: "CONFIG_NAME",
        view_name: "VIEW_NAME";
        ;
        skip_deploy: false,
        request_timeout: TIMEOUT
    })).own_keys(),
    plain!("bunny" => new_bunny("BUNNY_API_KEY|API_KEY")),
    row(
        &["cloudns"],
        &[&[CLOUDNS_ID, CLOUDNS_PASSWORD], &[CLOUDNS_SUB_ID, CLOUDNS_PASSWORD]],
        &[],
        Driver::Crate(|config| {
            U::new_cloudns(
                config.get(CLOUDNS_ID),
                config.get(CLOUDNS_SUB_ID),
                need(config, CLOUDNS_PASSWORD),
                TIMEOUT,
            )
        }),
    ),
    plain!("constellix" => new_constellix(
        "CONSTELLIX_Key|API_KEY",
        "CONSTELLIX_Secret|SECRET_KEY"
    )),
    plain!("cpanel" | "cpanel_uapi" => new_cpanel(
        "cPanel_Hostname|BASE_URL",
        "cPanel_Username|USERNAME",
        "cPanel_Apitoken|TOKEN"
    )).also(&["cPanel_TTL"]),
    plain!("ddnss" => new_ddnss("DDNSS_Token|KEY")).values(1),
    row(
        &["dnsimple"],
        &[&[DNSIMPLE_TOKEN]],
        &[DNSIMPLE_ACCOUNT],
        Driver::Crate(|config| {
            U::new_dnsimple(need(config, DNSIMPLE_TOKEN), need(config, DNSIMPLE_ACCOUNT), TIMEOUT)
        }),
    ),
    plain!("domeneshop" => new_domeneshop(
        "DOMENESHOP_Token|API_TOKEN",
        "DOMENESHOP_Secret|API_SECRET"
    )),
    plain!("dreamhost" => new_dreamhost("DH_API_KEY|API_KEY")).minutes(15),
    row(
        &["dynu"],
        &[&["Dynu_ClientId", "Dynu_Secret"], &["Dynu_ApiKey|API_KEY"]],
        &[],
        Driver::Own(Api::Dynu),
    )
    .ttl(90)
    .tested(SCRIPTED),
    plain!("easydns" => new_easydns("EASYDNS_Token|TOKEN", "EASYDNS_Key|KEY")),
    structured!("edgedns" => new_edgedns(edgedns::EdgeDnsConfig {
        host: "AKAMAI_HOST|HOST",
        client_token: "AKAMAI_CLIENT_TOKEN|CLIENT_TOKEN",
        client_secret: "AKAMAI_CLIENT_SECRET|CLIENT_SECRET",
        access_token: "AKAMAI_ACCESS_TOKEN|ACCESS_TOKEN";
        account_switch_key: "AKAMAI_ACCOUNT_SWITCH_KEY|ACCOUNT_SWITCH_KEY";
        request_timeout: TIMEOUT
    })),
    plain!("exoscale" => new_exoscale(
        "EXOSCALE_API_KEY|API_KEY",
        "EXOSCALE_SECRET_KEY|API_SECRET"
    )),
    plain!("freemyip" => new_freemyip("FREEMYIP_Token|TOKEN")).values(1),
    plain!("gcore" => new_gcore("GCORE_Key|API_TOKEN")),
    plain!("glesys" => new_glesys("GLESYS_PROJECT_ID|API_USER", "GLESYS_API_KEY|API_KEY"))
        .also(&["GLESYS_TTL"]),
    structured!("google_cloud_dns" | "gcloud" => new_google_cloud_dns(
        google_cloud_dns::GoogleCloudDnsConfig {
        service_account_json: "SERVICE_ACCOUNT_JSON",
        project_id: "PROJECT_ID";
        managed_zone: "MANAGED_ZONE",
        impersonate_service_account: "IMPERSONATE_SERVICE_ACCOUNT";
        private_zone: false,
        request_timeout: TIMEOUT
    }))
        .own_keys()
        .note("acme.sh's script takes no keys, and runs the gcloud program, which no image has"),
    row(
        &["he_ddns", "hurricane"],
        &[&["HE_DDNS_KEY|KEY"]],
        &["HE_DDNS_ZONE|ZONE"],
        Driver::Crate(|config| {
            U::new_hurricane(
                [(need(config, "HE_DDNS_ZONE|ZONE"), need(config, "HE_DDNS_KEY|KEY"))].into(),
                TIMEOUT,
            )
        }),
    )
    .values(1)
    .note("`dns_he`, which logs in to the web site, is a script"),
    row(
        &["hostingde"],
        &[&["HOSTINGDE_APIKEY|API_KEY"]],
        &["HOSTINGDE_ENDPOINT"],
        Driver::Crate(hostingde),
    )
    .note("Resellers' endpoints need the script"),
    plain!("hostinger" => new_hostinger("HOSTINGER_Token|API_TOKEN")),
    row(
        &["hw", "huaweicloud"],
        &[&["HW_AK|ACCESS_KEY", "HW_SK|SECRET_KEY"]],
        &["HW_Region|REGION"],
        Driver::Crate(huawei),
    )
    .note("A user name and password need the script `dns_huaweicloud`"),
    plain!("ibmcloud" => new_ibmcloud("USERNAME", "API_KEY")).own_keys(),
    row(
        &["infoblox"],
        &[
            &[INFOBLOX_SERVER, "Infoblox_Creds"],
            &[INFOBLOX_SERVER, "Infoblox_Username|USERNAME", "Infoblox_Password|PASSWORD"],
        ],
        &["Infoblox_View|DNS_VIEW", "Infoblox_Port|PORT", "Infoblox_WAPI_Version|WAPI_VERSION"],
        Driver::Crate(infoblox),
    ),
    plain!("infomaniak" => new_infomaniak("INFOMANIAK_API_TOKEN|ACCESS_TOKEN"))
        .also(&["INFOMANIAK_TTL"]),
    row(
        &["inwx"],
        &[&["INWX_User|USERNAME", "INWX_Password|PASSWORD"]],
        &[],
        Driver::Crate(|config| {
            U::new_inwx(
                need(config, "INWX_User|USERNAME"),
                need(config, "INWX_Password|PASSWORD"),
                false,
                TIMEOUT,
            )
        }),
    )
    .minutes(5)
    .note("Two-factor login needs the script"),
    row(
        &["ionos"],
        &[&["IONOS_PREFIX", "IONOS_SECRET"], &["IONOS_API_KEY|API_KEY"]],
        &[],
        Driver::Crate(ionos),
    ),
    plain!("ipv64" => new_ipv64("IPv64_Token|API_KEY")),
    row(
        &["joker"],
        &[&["JOKER_USERNAME", "JOKER_PASSWORD"], &["JOKER_API_KEY|API_KEY"]],
        &[],
        Driver::Own(Api::Joker),
    )
    .values(1)
    .tested(SCRIPTED),
    structured!("lightsail" => new_lightsail(lightsail::LightsailConfig {
        access_key_id: "ACCESS_KEY_ID",
        secret_access_key: "SECRET_ACCESS_KEY";
        session_token: "SESSION_TOKEN",
        region: "REGION",
        domain: "DOMAIN";
        request_timeout: TIMEOUT
    })).own_keys(),
    plain!("linode_v4" | "linode" => new_linode("LINODE_V4_API_KEY|AUTH_TOKEN")).minutes(2),
    plain!("lua" | "luadns" => new_luadns("LUA_Email|API_USERNAME", "LUA_Key|API_TOKEN")),
    plain!("me" | "dnsmadeeasy" => new_dnsmadeeasy("ME_Key|API_KEY", "ME_Secret|API_SECRET")),
    plain!("mythic_beasts" | "mythicbeasts" => new_mythicbeasts(
        "MB_AK|USERNAME",
        "MB_AS|PASSWORD"
    )),
    plain!("namecheap" => new_namecheap(
        "NAMECHEAP_USERNAME|API_USER",
        "NAMECHEAP_API_KEY|API_KEY",
        "NAMECHEAP_SOURCEIP|CLIENT_IP";
        "NAMECHEAP_ACCOUNT|USERNAME"
    )).minutes(5),
    plain!("namecom" | "namedotcom" => new_namedotcom(
        "Namecom_Username|USERNAME",
        "Namecom_Token|API_TOKEN"
    )),
    plain!("namesilo" => new_namesilo("Namesilo_Key|API_KEY")).ttl(3600).minutes(16),
    plain!("netlify" => new_netlify("NETLIFY_ACCESS_TOKEN|ACCESS_TOKEN")),
    plain!("nifcloud" => new_nifcloud("ACCESS_KEY", "SECRET_KEY")).own_keys(),
    plain!("nsone" | "ns1" => new_ns1("NS1_Key|API_KEY")),
    structured!("oraclecloud" | "oci" => new_oraclecloud(oraclecloud::OracleCloudConfig {
        tenancy_ocid: "OCI_CLI_TENANCY|TENANCY_OCID",
        user_ocid: "OCI_CLI_USER|USER_OCID",
        fingerprint: "OCI_CLI_FINGERPRINT|FINGERPRINT",
        private_key_pem: "OCI_CLI_KEY|PRIVATE_KEY_PEM",
        region: "OCI_CLI_REGION|REGION",
        compartment_ocid: "OCI_COMPARTMENT_ID|COMPARTMENT_OCID";
        private_key_password: "OCI_CLI_PASSPHRASE|PRIVATE_KEY_PASSWORD";
        request_timeout: TIMEOUT
    }))
        .note("Without the fingerprint and the compartment it needs the script `dns_oci`"),
    plain!("plesk" => new_plesk("BASE_URL", "API_KEY")).own_keys()
        .note("`dns_pleskxml`, which takes a password, is a script"),
    plain!("safedns" => new_safedns("AUTH_TOKEN")).own_keys(),
    plain!("scaleway" => new_scaleway("SCALEWAY_API_TOKEN|API_TOKEN")),
    plain!("selectel" => new_selectel(
        "SL_Login_Name|USERNAME",
        "SL_Pswd|PASSWORD",
        "SL_Login_ID|ACCOUNT_ID",
        "SL_Project_ID|PROJECT_ID"
    ))
        .note("`SL_Key`, or a project's name in place of its id, needs the script"),
    plain!("simply" | "simplycom" => new_simplycom(
        "SIMPLY_AccountName|ACCOUNT_NAME",
        "SIMPLY_ApiKey|API_KEY"
    )),
    plain!("spaceship" => new_spaceship(
        "SPACESHIP_API_KEY|API_KEY",
        "SPACESHIP_API_SECRET|API_SECRET"
    )).also(&["SPACESHIP_ROOT_DOMAIN"]),
    plain!("tencent" | "tencentcloud" => new_tencentcloud(
        "Tencent_SecretId|SECRET_ID",
        "Tencent_SecretKey|SECRET_KEY";
        "Tencent_Region|REGION",
        "Tencent_SessionToken|SESSION_TOKEN"
    )),
    row(
        &["transip"],
        &[&["TRANSIP_Username|LOGIN", "TRANSIP_Key_File|PRIVATE_KEY_PEM"]],
        &["TRANSIP_Token_Global_Key"],
        Driver::Crate(transip),
    )
    .minutes(5),
    plain!("ultra" | "ultradns" => new_ultradns(
        "ULTRA_USR|USERNAME",
        "ULTRA_PWD|PASSWORD";
        "ULTRA_ENDPOINT|ENDPOINT"
    )),
    plain!("vercel" => new_vercel("VERCEL_TOKEN|AUTH_TOKEN"; "VERCEL_TEAM_ID|TEAM_ID")),
    structured!("volcengine" => new_volcengine(volcengine::VolcengineConfig {
        access_key: "Volcengine_ACCESS_KEY_ID|ACCESS_KEY",
        secret_key: "Volcengine_SECRET_ACCESS_KEY|SECRET_KEY";
        region: "Volcengine_REGION|REGION";
        host: None,
        scheme: None,
        request_timeout: TIMEOUT
    })),
    plain!("vultr" => new_vultr("VULTR_API_KEY|API_KEY")),
    plain!("websupport" => new_websupport("WS_ApiKey|API_KEY", "WS_ApiSecret|SECRET")),
    row(
        &["yc", "yandexcloud"],
        &[
            &["YC_SA_ID", "YC_SA_Key_ID", "YC_SA_Key_File_PEM_b64", YC_FOLDER],
            &["YC_SA_ID", "YC_SA_Key_ID", "YC_SA_Key_File_Path", YC_FOLDER],
            &["YC_IAM_TOKEN_B64|IAM_TOKEN_B64", YC_FOLDER],
        ],
        &[],
        Driver::Crate(yandex),
    ),
    plain!("zone" | "zoneeu" => new_zoneeu("ZONE_Username|USERNAME", "ZONE_Key|API_KEY")),
];

//! Why a provider's API has not made a change.

use crate::outbound::ClientError;

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("{service} cannot be reached ({source})")]
    Unreachable {
        service: &'static str,
        source: ClientError,
    },
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{refusal}. {hint}")]
    Unauthorized {
        refusal: Refusal,
        hint: &'static str,
    },
    #[error(transparent)]
    Crate(#[from] dns_update::Error),
    #[error("{key} is not {expected}")]
    InvalidSetting {
        key: &'static str,
        expected: &'static str,
    },
    #[error("{account} has no zone {zone}")]
    NoZone { account: &'static str, zone: String },
    #[error("the token is not for exactly one account, so DNSimple_ACCOUNT_ID is needed")]
    DnsimpleAccountUnclear,
    #[error("it is not under duckdns.org, and has no CNAME that leads there")]
    DuckDnsForeignName,
    #[error("Dynu gives no token")]
    DynuNoToken,
    #[error("Hetzner's action failed: {reason}")]
    HetznerActionFailed { reason: String },
    #[error("NAMECHEAP_SOURCEIP gives no IPv4 address")]
    NamecheapNoAddress,
    #[error("netcup answers {code} to {action}: {reason}")]
    NetcupRefused {
        action: &'static str,
        code: String,
        reason: String,
    },
    #[error("OVH does not tell its time")]
    OvhNoTime,
    #[error("Route 53 answers {code}: {message}")]
    Route53Refused { code: String, message: String },
    #[error("Route 53 has no public zone {zone}")]
    Route53NoZone { zone: String },
    #[error("Route 53's reply is odd ({0})")]
    Route53InvalidReply(quick_xml::DeError),
}

#[derive(Debug, thiserror::Error)]
#[error("{service} answers {status}: {reason}")]
pub struct Refusal {
    pub service: &'static str,
    pub status: u16,
    pub reason: String,
}

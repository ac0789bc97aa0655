//! Settings that apply to a whole site or route, although each container states its own.
//!
//! `…Choices` is what one source sets. `…Options` has a value for everything: the containers'
//! choice, else the proxy's, else the default.

use std::cmp::Reverse;
use std::time::Duration;

use crate::config::settings::reader::Reader;
use crate::config::settings::table as s;
use crate::config::values::backend::Sticky;
use crate::config::values::choices::{NonGetRedirect, ServerTokens, SslPolicy};
use crate::config::values::numbers::{Port, Size};
use crate::config::values::response::{Encodings, Headers, Hsts};
use crate::config::values::value::Switch;
use crate::model::Inheritable::{self, Inherit};
use crate::model::{
    Balance, Buffering, CacheChoice, CertName, Cors, HttpsMethod, Keepalive, TlsPolicy, Webroot,
};

/// Told a setting's name, the container whose value is used, and one that disagrees.
pub type OnConflict<'a> = &'a mut dyn FnMut(&str, &str, &str);

macro_rules! options {
    ($choices:ident, $options:ident {
        $($field:ident: $type:ty = $setting:ident
            $(by $strictness:expr)? $(; under $stronger:ident)?,)+
    }) => {
        #[derive(Debug, Clone, PartialEq, Default)]
        pub struct $choices {
            $(pub $field: Inheritable<$type>, $(pub $stronger: Inheritable<$type>,)?)+
        }

        #[derive(Debug, Clone, PartialEq)]
        pub struct $options {
            $(pub $field: $type,)+
        }

        impl $choices {
            pub fn read(reader: &mut Reader) -> Self {
                Self {
                    $($field: reader.get(&s::$setting).into(), $($stronger: Inherit,)?)+
                }
            }
        }

        impl $options {
            pub fn read(reader: &mut Reader) -> Self {
                Self { $($field: reader.or_default(&s::$setting),)+ }
            }

            /// Applies containers' choices, by container name. The first to set a field wins it,
            /// unless one is stricter. Where any sets the field that another is `under`, only those
            /// count.
            pub fn with(&self, containers: &[(&str, &$choices)], conflict: OnConflict) -> Self {
                Self {
                    $($field: {
                        let set = stated_by(containers, |choices| choices.$field.stated());
                        $(
                            let over = stated_by(containers, |choices| choices.$stronger.stated());
                            let set = if over.is_empty() { set } else { over };
                        )?
                        $(let set = strictest_first(set, $strictness);)?
                        let chosen = first_of(s::$setting.info.names[0], set, conflict);
                        chosen.unwrap_or(&self.$field).clone()
                    },)+
                }
            }
        }
    };
}

/// The containers that set a field, each with its value.
fn stated_by<'a, C, T>(
    containers: &[(&'a str, &'a C)],
    field: fn(&C) -> Option<&T>,
) -> Vec<(&'a str, &'a T)> {
    let values = containers
        .iter()
        .filter_map(|&(name, choices)| Some((name, field(choices)?)));
    values.collect()
}

fn strictest_first<'a, T, S: Ord>(
    mut set: Vec<(&'a str, &'a T)>,
    strictness: fn(&T) -> S,
) -> Vec<(&'a str, &'a T)> {
    set.sort_by_key(|(_, value)| Reverse(strictness(value)));
    set
}

fn first_of<'a, T: PartialEq>(
    setting: &str,
    set: Vec<(&'a str, &'a T)>,
    conflict: OnConflict,
) -> Option<&'a T> {
    let (winner, value) = *set.first()?;
    if let Some((loser, _)) = set.iter().find(|(_, other)| *other != value) {
        conflict(setting, winner, loser);
    }
    Some(value)
}

fn least_plain_http(method: &HttpsMethod) -> u8 {
    match method {
        HttpsMethod::NoHttps => 0,
        HttpsMethod::NoRedirect => 1,
        HttpsMethod::Redirect => 2,
        HttpsMethod::NoHttp => 3,
    }
}

fn newest_tls(named: &SslPolicy) -> u8 {
    match named.policy {
        TlsPolicy::Tls12 => 0,
        TlsPolicy::Intermediate | TlsPolicy::Chosen { .. } => 1,
        TlsPolicy::AesOnly => 2,
        TlsPolicy::Modern => 3,
    }
}

/// The longer time, and of equal times the one that has subdomains in it.
fn widest_hsts(hsts: &Hsts) -> Option<(u64, bool)> {
    let value = hsts.0.as_ref()?.to_str().ok()?.to_ascii_lowercase();
    let time = value.split(';').find_map(|part| {
        part.trim()
            .strip_prefix("max-age=")?
            .trim_matches('"')
            .parse()
            .ok()
    });
    Some((time.unwrap_or(0), value.contains("includesubdomains")))
}

fn is_off(switch: &bool) -> bool {
    !switch
}

options!(SiteChoices, SiteOptions {
    http_port: Option<Port> = EXTERNAL_HTTP_PORT; under multiports_http_port,
    https_port: Option<Port> = EXTERNAL_HTTPS_PORT; under multiports_https_port,
    https_method: HttpsMethod = HTTPS_METHOD by least_plain_http,
    http_on_missing_cert: bool = ENABLE_HTTP_ON_MISSING_CERT by is_off,
    non_get_redirect: NonGetRedirect = NON_GET_REDIRECT,
    hsts: Hsts = HSTS by widest_hsts,
    cert_name: Option<CertName> = CERT_NAME,
    trust_default_cert: bool = TRUST_DEFAULT_CERT by is_off,
    ssl_policy: SslPolicy = SSL_POLICY by newest_tls,
    http2: bool = ENABLE_HTTP2,
    http3: bool = ENABLE_HTTP3,
    webroot: Webroot = ACME_HTTP_CHALLENGE_LOCATION,
    debug_endpoint: bool = DEBUG_ENDPOINT by is_off,
    server_tokens: ServerTokens = SERVER_TOKENS,
});

options!(
    RouteChoices,
    RouteOptions {
        balance: Balance = VIRTUAL_LOADBALANCE,
        keepalive: Keepalive = VIRTUAL_KEEPALIVE,
        hold: Duration = VIRTUAL_HOLD,
        sticky: Sticky = VIRTUAL_STICKY,
        document_root: String = VIRTUAL_ROOT,
        max_body_size: Option<Size> = VIRTUAL_MAX_BODY_SIZE,
        timeout: Option<Duration> = VIRTUAL_TIMEOUT,
        buffering: Option<Buffering> = VIRTUAL_BUFFERING,
        headers: Headers = VIRTUAL_HEADERS,
        cors: Switch<Cors> = VIRTUAL_CORS,
        compress: Option<Encodings> = VIRTUAL_COMPRESS,
        cache: Option<CacheChoice> = VIRTUAL_CACHE,
        stream_timeout: Option<Duration> = VIRTUAL_STREAM_TIMEOUT,
    }
);

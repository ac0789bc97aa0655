//! Values that name an address: of a listener, a name server, a web service or a forward proxy.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use http::Uri;
use ipnet::IpNet;

use super::value::{Invalid, OrInvalid, Value, words};
use crate::model::Secret;

impl Value for IpAddr {
    const EXPECTED: &'static str = "an IP address";

    fn parse(text: &str) -> Result<Self, Invalid> {
        text.trim_start_matches('[')
            .trim_end_matches(']')
            .parse()
            .map_err(|_| Invalid::default())
    }
}

impl Value for IpNet {
    const EXPECTED: &'static str = "an IP address, or a network such as 10.0.0.0/8";

    fn parse(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(Self::from))
            .map_err(|_| Invalid::because(format!("expected {}", Self::EXPECTED)))
    }
}

impl Value for SocketAddr {
    const EXPECTED: &'static str = "an address and a port, such as 127.0.0.1:9090";

    fn parse(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .ok()
            .filter(|address: &Self| address.port() != 0)
            .or_invalid()
    }
}

pub struct SocketPath(pub PathBuf);

impl Value for SocketPath {
    const EXPECTED: &'static str = "a path such as /run/gangplank/ports.sock";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let path = text.strip_prefix("unix://").unwrap_or(text);
        (!path.contains("://"))
            .then(|| Self(path.into()))
            .or_invalid()
    }
}

pub struct Resolvers(pub Vec<SocketAddr>);

impl Value for Resolvers {
    const EXPECTED: &'static str = "IP addresses separated by spaces, each with an optional :port";

    fn parse(text: &str) -> Result<Self, Invalid> {
        // nginx's options, such as `valid=30s`, tune a cache that we do not have.
        let addresses = words(text).filter(|word| !word.contains('='));
        addresses
            .map(|word| {
                word.parse()
                    .or_else(|_| IpAddr::parse(word).map(|ip| SocketAddr::new(ip, 53)))
            })
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct HttpUrl(pub String);

impl Value for HttpUrl {
    const EXPECTED: &'static str = "an address that starts with http:// or https://";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let uri: Uri = text.parse().ok().or_invalid()?;
        matches!(uri.scheme_str(), Some("http" | "https"))
            .then(|| Self(text.to_owned()))
            .or_invalid()
    }
}

pub struct SecretUrl(pub Secret);

impl Value for SecretUrl {
    const EXPECTED: &'static str = HttpUrl::EXPECTED;
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        HttpUrl::parse(text).map(|url| Self(Secret::new(url.0)))
    }
}

/// It may have a password in it.
pub struct ProxyUrl(pub Secret);

impl Value for ProxyUrl {
    const EXPECTED: &'static str =
        "an address such as http://user:password@proxy.example.com:3128, or one with socks5://";
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        let url = if text.contains("://") {
            text.to_owned()
        } else {
            format!("http://{text}")
        };
        let parsed = reqwest::Url::parse(&url).ok().or_invalid()?;
        let schemes = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];
        (schemes.contains(&parsed.scheme()) && parsed.has_host())
            .then(|| Self(Secret::new(url)))
            .or_invalid()
    }
}

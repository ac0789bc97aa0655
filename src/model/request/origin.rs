//! Where a browser is: a scheme, a host and a port.

use std::fmt;

use http::Uri;
use serde::{Deserialize, Serialize};

use super::host::HostName;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    pub is_https: bool,
    pub host: HostName,
    pub port: u16,
}

impl Origin {
    /// `authority` is a host with an optional port, as in a `Host` header.
    pub fn new(is_https: bool, authority: &str) -> Option<Self> {
        let parsed: http::uri::Authority = authority.parse().ok()?;
        let port = match authority.strip_prefix(parsed.host())? {
            "" => usual_port(is_https),
            port => port.strip_prefix(':')?.parse().ok()?,
        };
        Some(Self {
            is_https,
            host: HostName::new(parsed.host()).ok()?,
            port,
        })
    }

    pub fn of_url(url: &str) -> Option<Self> {
        let url: Uri = url.parse().ok()?;
        let is_https = match url.scheme_str()? {
            "https" => true,
            "http" => false,
            _ => return None,
        };
        Self::new(is_https, url.authority()?.as_str())
    }

    pub fn has_usual_port(&self) -> bool {
        self.port == usual_port(self.is_https)
    }
}

fn usual_port(is_https: bool) -> u16 {
    if is_https { 443 } else { 80 }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_https { "https" } else { "http" };
        write!(f, "{scheme}://{}", self.host)?;
        if !self.has_usual_port() {
            write!(f, ":{}", self.port)?;
        }
        Ok(())
    }
}

/// Where the provider of logins sends a browser back to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct RedirectUri {
    pub origin: Origin,
    pub path: String,
    /// Providers compare it letter by letter.
    written: String,
}

#[derive(Debug, thiserror::Error)]
#[error("it is no address with a path and without a query")]
pub struct InvalidRedirectUri;

impl RedirectUri {
    /// Every site with a login takes the provider's answer here.
    pub const USUAL_PATH: &str = "/.gangplank/callback";

    pub fn at(origin: Origin) -> Self {
        Self {
            written: format!("{origin}{}", Self::USUAL_PATH),
            path: Self::USUAL_PATH.into(),
            origin,
        }
    }

    pub fn as_str(&self) -> &str {
        &self.written
    }
}

impl TryFrom<String> for RedirectUri {
    type Error = InvalidRedirectUri;

    fn try_from(written: String) -> Result<Self, InvalidRedirectUri> {
        let origin = Origin::of_url(&written).ok_or(InvalidRedirectUri)?;
        let url: Uri = written.parse().map_err(|_| InvalidRedirectUri)?;
        if url.path() == "/" || written.contains(['?', '#', '%']) {
            return Err(InvalidRedirectUri);
        }
        Ok(Self {
            origin,
            path: url.path().into(),
            written,
        })
    }
}

impl From<RedirectUri> for String {
    fn from(uri: RedirectUri) -> Self {
        uri.written
    }
}

impl fmt::Display for RedirectUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_has_one_spelling_and_nothing_but_a_host_and_a_port() {
        let spelt = |authority| Origin::new(true, authority).map(|origin| origin.to_string());
        for (authority, normal) in [
            ("A.test.", "https://a.test"),
            ("a.test:443", "https://a.test"),
            ("a.test:80", "https://a.test:80"),
            ("[::1]:8443", "https://[::1]:8443"),
        ] {
            assert_eq!(spelt(authority).as_deref(), Some(normal));
        }
        for odd in [
            "",
            "a.test@b.test",
            "a.test:99999",
            "a.test/x",
            "b.test;.a.test",
        ] {
            assert_eq!(spelt(odd), None, "{odd}");
        }
    }
}

//! Host names, normalised when they are made, and the patterns that match them.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use crate::model::text::pattern::Pattern;

/// A lower-case ASCII name without a final dot, or an IP address (IPv6 in brackets).
///
/// It has no slash and no empty label, so it is also safe as a file name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostName(String);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidHost {
    #[error("it has an empty part")]
    EmptyLabel,
    #[error("it is longer than DNS allows")]
    TooLong,
    #[error("it contains {0:?}")]
    Character(char),
    #[error("it is not a valid international name")]
    International,
}

const MAX_NAME: usize = 253;

/// What follows each dot, longest first. Only those that can be a name, so that a long text costs
/// no more than a name.
pub fn parent_domains(host: &str) -> impl Iterator<Item = &str> {
    let start = host.len().saturating_sub(MAX_NAME + 1);
    (start..host.len())
        .filter(|index| host.as_bytes()[*index] == b'.')
        .map(|dot| &host[dot + 1..])
}

/// What comes before each dot, likewise.
pub fn leading_labels(host: &str) -> impl Iterator<Item = &str> {
    (0..host.len().min(MAX_NAME + 1))
        .rev()
        .filter(|index| host.as_bytes()[*index] == b'.')
        .map(|dot| &host[..dot])
}

/// Suffixes that no public CA issues for.
const LOCAL_SUFFIXES: [&str; 5] = ["localhost", "test", "internal", "local", "home.arpa"];

impl HostName {
    pub fn new(text: &str) -> Result<Self, InvalidHost> {
        if let Ok(address) = text
            .trim_start_matches('[')
            .trim_end_matches(']')
            .parse::<Ipv6Addr>()
        {
            return Ok(Self(format!("[{address}]")));
        }
        let mut name = if text.is_ascii() {
            text.to_ascii_lowercase()
        } else {
            idna::domain_to_ascii(text).map_err(|_| InvalidHost::International)?
        };
        if name.ends_with('.') {
            name.pop();
        }
        if let Some(bad) = name
            .chars()
            .find(|c| !c.is_ascii_alphanumeric() && !"-_.".contains(*c))
        {
            return Err(InvalidHost::Character(bad));
        }
        if name.split('.').any(str::is_empty) {
            return Err(InvalidHost::EmptyLabel);
        }
        if name.len() > MAX_NAME || name.split('.').any(|label| label.len() > 63) {
            return Err(InvalidHost::TooLong);
        }
        Ok(Self(name))
    }

    /// `None` for what no CA would certify as a name, so that nobody is asked about it.
    pub fn for_demand(server_name: &str) -> Option<Self> {
        let is_certifiable =
            |host: &Self| host.0.contains('.') && !host.0.contains('_') && host.ip().is_none();
        Self::new(server_name).ok().filter(is_certifiable)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn ip(&self) -> Option<IpAddr> {
        self.0
            .trim_start_matches('[')
            .trim_end_matches(']')
            .parse()
            .ok()
    }

    /// Whether the name is under a suffix that is reserved for private use.
    pub fn is_local(&self) -> bool {
        LOCAL_SUFFIXES
            .iter()
            .filter_map(|suffix| self.0.strip_suffix(suffix))
            .any(|rest| rest.is_empty() || rest.ends_with('.'))
    }
}

impl fmt::Display for HostName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The forms of nginx's `server_name`.
#[derive(Debug, Clone, PartialEq)]
pub enum HostPattern {
    Exact(HostName),
    /// `*.a.com`
    Below(HostName),
    /// `.a.com`
    AtOrBelow(HostName),
    /// `a.b.*`
    Prefix(HostName),
    /// `~regex`
    Regex(Pattern),
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => write!(f, "{name}"),
            Self::Below(name) => write!(f, "*.{name}"),
            Self::AtOrBelow(name) => write!(f, ".{name}"),
            Self::Prefix(name) => write!(f, "{name}.*"),
            Self::Regex(regex) => write!(f, "~{}", regex.as_str()),
        }
    }
}

/// One entry of `VIRTUAL_HOST`.
#[derive(Debug, Clone, PartialEq)]
pub struct SiteName {
    pub pattern: HostPattern,
    /// The user's spelling, after which they may have named their files.
    pub written: String,
}

impl From<HostPattern> for SiteName {
    fn from(pattern: HostPattern) -> Self {
        Self {
            written: pattern.to_string(),
            pattern,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_normalised() {
        for (typed, normal) in [
            ("A.Com.", "a.com"),
            ("bücher.example", "xn--bcher-kva.example"),
            ("my_app.example.com", "my_app.example.com"),
            ("2001:DB8:0::1", "[2001:db8::1]"),
            ("10.0.0.1", "10.0.0.1"),
        ] {
            assert_eq!(HostName::new(typed).unwrap().as_str(), normal);
        }
    }

    #[test]
    fn a_long_host_has_no_more_parts_to_look_up_than_a_name() {
        assert_eq!(Vec::from_iter(parent_domains("a.b.com")), ["b.com", "com"]);
        assert_eq!(Vec::from_iter(leading_labels("a.b.com")), ["a.b", "a"]);
        let long = format!("www.{}com", "é.".repeat(30_000));
        assert!(
            parent_domains(&long)
                .chain(leading_labels(&long))
                .all(|part| part.len() <= MAX_NAME)
        );
        assert_eq!(
            (parent_domains(&long).last(), leading_labels(&long).last()),
            (Some("com"), Some("www"))
        );
    }

    #[test]
    fn no_name_can_leave_a_folder() {
        for bad in [
            "", ".", "..", "../x", "a/b", "a..b", "/etc", "a\\b", "a\0", "ü/../x", "．．",
        ] {
            assert!(HostName::new(bad).is_err(), "{bad:?}");
        }
    }

    #[test]
    fn only_whole_labels_make_a_name_local() {
        for (name, local) in [
            ("a.test", true),
            ("localhost", true),
            ("nas.home.arpa", true),
            ("a.latest", false),
            ("test.com", false),
        ] {
            assert_eq!(HostName::new(name).unwrap().is_local(), local, "{name}");
        }
    }
}

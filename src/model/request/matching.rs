//! A condition on a whole request, as the rule of a Traefik router states it.

use http::{HeaderName, Method};
use ipnet::IpNet;

use super::host::HostName;
use crate::model::text::pattern::{Pattern, RegexLimitExceeded};
use crate::model::text::template::Template;

#[derive(Debug, Clone, PartialEq)]
pub enum RequestMatch {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    Host(HostName),
    HostLike(Pattern),
    Path(TextMatch),
    Method(Method),
    /// Any one of the fields of that name.
    Header(HeaderName, TextMatch),
    /// In the place of a header that is the proxy's to state. An empty value is none.
    Value(Template, TextMatch),
    /// Any one of the query's arguments of that name, decoded.
    Argument(String, TextMatch),
    /// Likewise, but only the first of them.
    FirstArgument(String, TextMatch),
    Client(IpNet),
    /// The one that the request came to.
    Port(u16),
}

#[derive(Debug, Clone, PartialEq)]
pub enum TextMatch {
    Is(String),
    StartsWith(String),
    Like(Pattern),
}

impl TextMatch {
    pub const ANYTHING: Self = Self::StartsWith(String::new());

    pub fn accepts(&self, text: &[u8]) -> Result<bool, RegexLimitExceeded> {
        match self {
            Self::Is(whole) => Ok(text == whole.as_bytes()),
            Self::StartsWith(start) => Ok(text.starts_with(start.as_bytes())),
            Self::Like(pattern) => pattern.matches(&String::from_utf8_lossy(text)),
        }
    }
}

impl RequestMatch {
    pub const ALWAYS: Self = Self::All(Vec::new());
    pub const NEVER: Self = Self::Any(Vec::new());

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, Self::All, Self::NEVER)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, Self::Any, Self::ALWAYS)
    }

    /// Leaves out the parts that make no difference. One that is `decisive` is the whole.
    fn join(
        parts: impl IntoIterator<Item = Self>,
        combine: fn(Vec<Self>) -> Self,
        decisive: Self,
    ) -> Self {
        let neutral = combine(Vec::new());
        let mut parts: Vec<_> = parts.into_iter().filter(|part| *part != neutral).collect();
        match parts.len() {
            _ if parts.contains(&decisive) => decisive,
            1 => parts.remove(0),
            _ => combine(parts),
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            _ if self == Self::ALWAYS => Self::NEVER,
            _ if self == Self::NEVER => Self::ALWAYS,
            _ => Self::Not(self.into()),
        }
    }

    /// What is left to test of a request for this host. `None` is any host that no rule names.
    pub fn at_host(&self, host: Option<&HostName>) -> Self {
        let known = |holds| if holds { Self::ALWAYS } else { Self::NEVER };
        self.map(&|single| match single {
            Self::Host(name) => known(Some(name) == host),
            Self::HostLike(pattern)
                if let Some(Ok(holds)) = host.map(|host| pattern.matches(host.as_str())) =>
            {
                known(holds)
            }
            other => other.clone(),
        })
    }

    /// With each single matcher replaced.
    pub fn map(&self, change: &impl Fn(&Self) -> Self) -> Self {
        match self {
            Self::All(parts) => Self::all(parts.iter().map(|part| part.map(change))),
            Self::Any(parts) => Self::any(parts.iter().map(|part| part.map(change))),
            Self::Not(inner) => inner.map(change).negated(),
            single => change(single),
        }
    }

    pub fn tests_path(&self) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().any(Self::tests_path),
            Self::Not(inner) => inner.tests_path(),
            single => matches!(single, Self::Path(_)),
        }
    }

    /// Those of its `Host` parts, each with whether it stands under a `!`.
    pub fn hosts(&self) -> Vec<(&HostName, bool)> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::hosts).collect(),
            Self::Not(inner) => {
                let hosts = inner.hosts().into_iter();
                hosts
                    .map(|(host, is_negated)| (host, !is_negated))
                    .collect()
            }
            Self::Host(name) => vec![(name, false)],
            _ => Vec::new(),
        }
    }

    /// The host must match one of these. `None` where any host may do.
    pub fn host_patterns(&self) -> Option<Vec<&Pattern>> {
        match self {
            Self::All(parts) => parts.iter().find_map(Self::host_patterns),
            Self::Any(parts) => {
                let of_each: Option<Vec<_>> = parts.iter().map(Self::host_patterns).collect();
                Some(of_each?.concat())
            }
            Self::HostLike(pattern) => Some(vec![pattern]),
            _ => None,
        }
    }
}

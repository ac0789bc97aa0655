//! Who a visitor is, and whom a login admits.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// What the provider has said of a person. It is kept in cookies, so a new field needs
/// `#[serde(default)]`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Visitor {
    pub subject: String,
    pub username: Option<String>,
    pub name: Option<String>,
    /// Only one that the provider has verified.
    pub email: Option<String>,
    pub groups: Vec<String>,
}

impl Visitor {
    /// The name that applications and logs know them by.
    pub fn user(&self) -> &str {
        let chosen = self.username.as_ref().or(self.email.as_ref());
        chosen.unwrap_or(&self.subject)
    }
}

/// One entry of `VIRTUAL_LOGIN`.
#[derive(Debug, Clone, PartialEq)]
pub enum Principal {
    Any,
    Email(String),
    Domain(String),
    Group(String),
}

impl Principal {
    /// Only ASCII letters match in either case: the Kelvin sign is no `k`.
    fn includes(&self, visitor: &Visitor) -> bool {
        let email = visitor.email.as_deref();
        match self {
            Self::Any => true,
            Self::Email(wanted) => email.is_some_and(|email| email.eq_ignore_ascii_case(wanted)),
            Self::Domain(wanted) => email
                .and_then(|email| email.rsplit_once('@'))
                .is_some_and(|(_, domain)| domain.eq_ignore_ascii_case(wanted)),
            Self::Group(wanted) => visitor.groups.contains(wanted),
        }
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("any"),
            Self::Email(address) => f.write_str(address),
            Self::Domain(domain) => write!(f, "@{domain}"),
            Self::Group(name) => write!(f, "group:{name}"),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct LoginRule {
    /// A visitor must be one of these.
    pub principals: Arc<[Principal]>,
    /// The paths that need no login, each with all that is below it.
    pub exceptions: Arc<[String]>,
}

impl LoginRule {
    pub fn admits(&self, visitor: &Visitor) -> bool {
        let mut principals = self.principals.iter();
        principals.any(|principal| principal.includes(visitor))
    }

    pub fn names_group(&self, group: &str) -> bool {
        let mut principals = self.principals.iter();
        principals.any(|principal| matches!(principal, Principal::Group(name) if name == group))
    }

    /// Whole segments count, so `/api` does not open `/api-admin`.
    pub fn excepts(&self, path: &[u8]) -> bool {
        self.exceptions.iter().any(|exception| {
            path.strip_prefix(exception.as_bytes()).is_some_and(|rest| {
                exception.ends_with('/') || rest.is_empty() || rest.starts_with(b"/")
            })
        })
    }
}

impl fmt::Display for LoginRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let principals = Vec::from_iter(self.principals.iter().map(Principal::to_string));
        f.write_str(&principals.join(", "))?;
        if !self.exceptions.is_empty() {
            write!(f, ", except at {}", self.exceptions.join(", "))?;
        }
        Ok(())
    }
}

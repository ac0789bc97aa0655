//! Which request paths a route takes: the forms of nginx's `location`.

use crate::model::text::pattern::{Pattern, RegexLimitExceeded};

#[derive(Debug, Clone, PartialEq)]
pub struct PathRule {
    pub matcher: PathMatch,
    /// The user's spelling. Its SHA-1 names the route's files.
    pub written: String,
}

#[derive(Debug, Clone, PartialEq)]
pub enum PathMatch {
    /// `= /path`
    Exact(String),
    /// `/path`, or `^~ /path`, which also wins over regular expressions.
    Prefix { path: String, beats_regex: bool },
    /// `~ regex` or `~* regex`
    Regex(Pattern),
    /// `@name`, which no path matches.
    Named(String),
}

impl PathRule {
    pub fn root() -> Self {
        Self {
            matcher: PathMatch::Prefix {
                path: "/".into(),
                beats_regex: false,
            },
            written: "/".into(),
        }
    }

    /// `name` begins with `@`.
    pub fn named(name: &str) -> Self {
        Self {
            matcher: PathMatch::Named(name.into()),
            written: name.into(),
        }
    }

    pub fn is_root(&self) -> bool {
        matches!(&self.matcher, PathMatch::Prefix { path, .. } if path == "/")
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        match (&self.matcher, &other.matcher) {
            (PathMatch::Prefix { path: ours, .. }, PathMatch::Prefix { path: theirs, .. }) => {
                ours == theirs
            }
            (ours, theirs) => ours == theirs,
        }
    }

    pub fn matches(&self, path: &[u8]) -> Result<bool, RegexLimitExceeded> {
        match &self.matcher {
            PathMatch::Exact(exact) => Ok(exact.as_bytes() == path),
            PathMatch::Prefix { path: prefix, .. } => Ok(path.starts_with(prefix.as_bytes())),
            PathMatch::Regex(regex) => regex.matches(&String::from_utf8_lossy(path)),
            PathMatch::Named(_) => Ok(false),
        }
    }

    /// Whether every path that the other takes is known to be one of ours.
    pub fn contains(&self, other: &Self) -> bool {
        match (&self.matcher, other.literal()) {
            (PathMatch::Prefix { path, .. }, Some(theirs)) => theirs.starts_with(path),
            _ => self.is_root() || self.is_same_as(other),
        }
    }

    /// Whether some path may be taken by both.
    pub fn overlaps(&self, other: &Self) -> bool {
        match (&self.matcher, &other.matcher) {
            (PathMatch::Named(_), _) | (_, PathMatch::Named(_)) => false,
            (PathMatch::Regex(_), _) | (_, PathMatch::Regex(_)) => true,
            _ => self.contains(other) || other.contains(self),
        }
    }

    /// The text that the path starts with, unless the rule is a regular expression.
    pub fn literal(&self) -> Option<&str> {
        match &self.matcher {
            PathMatch::Exact(path) | PathMatch::Prefix { path, .. } => Some(path),
            PathMatch::Regex(_) | PathMatch::Named(_) => None,
        }
    }
}

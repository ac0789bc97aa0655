//! Which request paths a route takes: the forms of nginx's `location`.

use super::Pattern;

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
        Self { matcher: PathMatch::Prefix { path: "/".into(), beats_regex: false }, written: "/".into() }
    }

    pub fn is_root(&self) -> bool {
        matches!(&self.matcher, PathMatch::Prefix { path, .. } if path == "/")
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        match (&self.matcher, &other.matcher) {
            (PathMatch::Prefix { path: ours, .. }, PathMatch::Prefix { path: theirs, .. }) => ours == theirs,
            (ours, theirs) => ours == theirs,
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

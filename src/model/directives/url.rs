//! Changes to a request's address that keep its escapes, where nginx's `rewrite` decodes them.

use crate::model::text::pattern::Pattern;
use crate::model::text::template::Template;

/// Changes the path that the backend gets, and not the one by which the request is routed.
#[derive(Debug, Clone, PartialEq)]
pub enum PathEdit {
    /// The first of these that the path starts with.
    StripPrefix {
        prefixes: Vec<String>,
        /// Where nothing is left, a later edit finds `/`.
        forces_slash: bool,
    },
    /// What the first of these matches at the start of the path.
    StripMatch(Vec<Pattern>),
    AddPrefix(String),
    Replace(String),
    /// With `$1` and `${name}` for groups.
    ReplaceMatches(Pattern, String),
}

impl PathEdit {
    /// The variables that edits set. No snippet can spell these names.
    pub const PATH: &str = "edited path";
    pub const STRIPPED_PREFIX: &str = "stripped prefix";
    pub const REPLACED_PATH: &str = "replaced path";
}

/// Redirects a request whose URL is changed by it, and lets any other go on.
#[derive(Debug, Clone, PartialEq)]
pub struct UrlRedirect {
    pub url: Template,
    pub change: UrlChange,
    pub is_permanent: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum UrlChange {
    /// Without a port, it is the scheme's usual one.
    Scheme(String, Option<u16>),
    ReplaceMatches(Pattern, String),
}

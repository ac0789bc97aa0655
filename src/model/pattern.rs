//! A regular expression from configuration, with a bound on the work that one match may take.

use std::sync::Arc;

const BACKTRACK_LIMIT: usize = 100_000;

#[derive(Debug, Clone)]
pub struct Pattern(Arc<fancy_regex::Regex>);

impl Pattern {
    pub fn new(source: &str, ignore_case: bool) -> Result<Self, fancy_regex::Error> {
        let regex = fancy_regex::RegexBuilder::new(source)
            .case_insensitive(ignore_case)
            .backtrack_limit(BACKTRACK_LIMIT)
            .build()?;
        Ok(Self(Arc::new(regex)))
    }

    /// `None` when the match was given up. That is not a miss: a miss could skip an access rule.
    pub fn matches(&self, text: &str) -> Option<bool> {
        self.0.is_match(text).ok()
    }

    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

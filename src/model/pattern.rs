//! A regular expression from configuration, with a bound on the work that one match may take.

use std::sync::Arc;

use super::{Part, Variable};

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

    /// The outer `None` is again a match that was given up.
    pub fn captures(&self, text: &str) -> Option<Option<Captures>> {
        Some(self.0.captures(text).ok()?.map(|found| {
            let numbered: Vec<_> = (0..self.0.captures_len())
                .map(|index| found.get(index).map_or("", |group| group.as_str()).to_owned())
                .collect();
            let named = self
                .0
                .capture_names()
                .zip(&numbered)
                .filter_map(|(name, value)| Some((name?.to_ascii_lowercase(), value.clone())))
                .collect();
            Captures { numbered, named }
        }))
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.0.capture_names().flatten().map(str::to_ascii_lowercase)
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

pub struct Captures {
    /// The whole match comes first.
    pub numbered: Vec<String>,
    pub named: Vec<(String, String)>,
}

impl Captures {
    /// The value of a template's part, if that is one of these.
    pub fn value_of(&self, part: &Part) -> Option<&str> {
        match part {
            Part::Variable(Variable::Capture(index)) => self.numbered.get(*index).map(String::as_str),
            Part::Variable(Variable::Own(wanted) | Variable::Redefined(wanted, _)) => {
                self.named.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
            }
            _ => None,
        }
    }
}

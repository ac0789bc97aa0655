//! A regular expression from configuration, with a bound on the work that one match may take.

use std::sync::Arc;

use super::template::{Part, Variable};

const BACKTRACK_LIMIT: usize = 100_000;
/// Calls of a group by itself are written out, which for a short pattern can take gigabytes.
const MAX_INSTRUCTIONS: usize = 10_000;
/// A lookaround may read the rest of the text at each position, and that counts as one step of
/// backtracking. nginx refuses a longer line or header anyway.
const MAX_TEXT_FOR_LOOKAROUNDS: usize = 8 << 10;
/// In PCRE these escapes match only ASCII, as the POSIX classes beside them do.
const ASCII_CLASSES: [(&str, &str); 8] = [
    (r"\d", "digit"),
    (r"\D", "^digit"),
    (r"\w", "word"),
    (r"\W", "^word"),
    (r"\s", "space"),
    (r"\S", "^space"),
    (r"\h", "blank"),
    (r"\H", "^blank"),
];

/// The match was given up. That is not a miss, which could skip an access rule.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("a regular expression took too long")]
pub struct RegexLimitExceeded;

#[derive(Debug, Clone)]
pub struct Pattern {
    regex: Arc<fancy_regex::Regex>,
    source: Arc<str>,
    max_text: usize,
}

impl Pattern {
    pub fn new(source: &str, ignore_case: bool) -> Result<Self, fancy_regex::Error> {
        let regex = fancy_regex::RegexBuilder::new(&from_pcre(source))
            .case_insensitive(ignore_case)
            .backtrack_limit(BACKTRACK_LIMIT)
            .max_prog_size(MAX_INSTRUCTIONS)
            .build()?;
        let looks_around = ["(?=", "(?!", "(?<=", "(?<!", "(?>", "*+", "++"]
            .iter()
            .any(|sign| source.contains(sign));
        let max_text = if looks_around {
            MAX_TEXT_FOR_LOOKAROUNDS
        } else {
            usize::MAX
        };
        Ok(Self {
            regex: regex.into(),
            source: source.into(),
            max_text,
        })
    }

    pub fn matches(&self, text: &str) -> Result<bool, RegexLimitExceeded> {
        self.check_length(text)?;
        self.regex.is_match(text).map_err(|_| RegexLimitExceeded)
    }

    pub fn captures(&self, text: &str) -> Result<Option<Captures>, RegexLimitExceeded> {
        self.check_length(text)?;
        let Some(found) = self.regex.captures(text).map_err(|_| RegexLimitExceeded)? else {
            return Ok(None);
        };
        let group = |index| {
            found
                .get(index)
                .map_or("", |group| group.as_str())
                .to_owned()
        };
        let numbered: Vec<_> = (0..self.regex.captures_len()).map(group).collect();
        let named = self
            .regex
            .capture_names()
            .zip(&numbered)
            .filter_map(|(name, value)| Some((name?.to_ascii_lowercase(), value.clone())))
            .collect();
        Ok(Some(Captures { numbered, named }))
    }

    /// `None` without a match. The replacement has `$1` or `${name}` for a group.
    pub fn replace_all(
        &self,
        text: &str,
        replacement: &str,
    ) -> Result<Option<String>, RegexLimitExceeded> {
        if !self.matches(text)? {
            return Ok(None);
        }
        let replaced = self.regex.try_replacen(text, 0, replacement);
        Ok(Some(replaced.map_err(|_| RegexLimitExceeded)?.into()))
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.regex
            .capture_names()
            .flatten()
            .map(str::to_ascii_lowercase)
    }

    pub fn as_str(&self) -> &str {
        &self.source
    }

    fn check_length(&self, text: &str) -> Result<(), RegexLimitExceeded> {
        if text.len() > self.max_text {
            return Err(RegexLimitExceeded);
        }
        Ok(())
    }
}

/// Rewrites what PCRE, and so nginx, reads otherwise. Above all, its `$` also matches before a
/// final line feed, and a rule for `^/admin$` must not miss `/admin%0A`.
fn from_pcre(source: &str) -> String {
    let mut ours = String::new();
    let mut rest = source;
    let mut in_class = false;
    let is_by_line = source.contains("(?m");
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '\\' => 1 + rest[1..].chars().next().map_or(0, char::len_utf8),
            '[' if in_class && rest.starts_with("[:") => rest.find(":]").map_or(1, |end| end + 2),
            // A bracket right at the start of a class is one of its members.
            '[' if !in_class => ["[^]", "[]"]
                .iter()
                .find(|start| rest.starts_with(**start))
                .map_or(1, |start| start.len()),
            _ => first.len_utf8(),
        };
        let token;
        (token, rest) = rest.split_at(length);
        let class = ASCII_CLASSES.iter().find(|(escape, _)| *escape == token);
        match (token, class) {
            (_, Some((_, name))) if in_class => ours.extend(["[:", name, ":]"]),
            (_, Some((_, name))) => ours.extend(["[[:", name, ":]]"]),
            ("$", _) if !in_class && !is_by_line => ours.push_str(r"(?:\n?\z)"),
            (r"\<" | r"\>", _) => ours.push_str(&token[1..]),
            ("[" | "&" | "~", _) if in_class => ours.extend(["\\", token]),
            _ => ours.push_str(token),
        }
        in_class = if in_class { token != "]" } else { first == '[' };
    }
    ours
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
            Part::Variable(Variable::Capture(index)) => {
                self.numbered.get(*index).map(String::as_str)
            }
            Part::Variable(Variable::Own(wanted) | Variable::Redefined(wanted, _)) => self
                .named
                .iter()
                .find(|(name, _)| name == wanted)
                .map(|(_, value)| value.as_str()),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_mean_what_they_do_in_pcre() {
        for (pattern, text, matches) in [
            ("^/admin$", "/admin\n", true),
            ("^/admin$", "/admin\n\n", false),
            (r"^[$]\$[]$]$", "$$]", true),
            (r"^a\hb\<", "a b<", true),
            (r"^[\w-.]+$", "a-b.c", true),
            (r"^[^\d[]+$", "ab", true),
            (r"^\w$", "é", false),
            ("^[[:alpha:]]$", "a", true),
        ] {
            assert_eq!(
                Pattern::new(pattern, false).unwrap().matches(text),
                Ok(matches),
                "{pattern}"
            );
        }
    }

    #[test]
    fn a_match_that_would_take_for_ever_is_given_up() {
        assert_eq!(
            Pattern::new(r"^(a+)+\1b(?!c)", false)
                .unwrap()
                .matches(&"a".repeat(60)),
            Err(RegexLimitExceeded)
        );
        let scans_the_rest = Pattern::new(r"/(?!.*\.php)", false).unwrap();
        assert_eq!(
            scans_the_rest.matches(&format!("{}.php", "/a".repeat(5000))),
            Err(RegexLimitExceeded)
        );
    }

    #[test]
    fn a_pattern_that_would_fill_the_memory_is_refused() {
        assert!(Pattern::new(r"(a\g<1>?b\g<1>?c\g<1>?)", false).is_err());
    }
}

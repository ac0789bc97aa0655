//! How the text of a setting becomes a typed value, and the plainest types.

use std::fmt;
use std::path::PathBuf;

use crate::model::Secret;

pub const UNEXPANDED: &str =
    "this looks like a variable that is unset or was not expanded: check your .env file";

/// A text that is not a value of its type.
#[derive(Debug, Default, PartialEq)]
pub struct Invalid {
    /// For the user, where it says more than [`Value::EXPECTED`] does.
    pub advice: Option<String>,
}

impl Invalid {
    pub fn because(advice: impl fmt::Display) -> Self {
        Self {
            advice: Some(advice.to_string()),
        }
    }
}

/// What to tell the user about a value that is accepted, but not followed to the letter.
pub struct Caveat {
    /// Follows the setting's name in a sentence.
    pub problem: String,
    pub fix: &'static str,
}

pub trait Value: Sized {
    /// Completes the sentence "expected ...".
    const EXPECTED: &'static str;
    /// A secret is never quoted in a message, and on the proxy it may come from a file.
    const SECRET: bool = false;

    /// The text comes trimmed and without its quotes.
    fn parse(text: &str) -> Result<Self, Invalid>;

    fn caveat(&self) -> Option<Caveat> {
        None
    }
}

/// Drops surrounding space, and the quotes that an env file or a Compose list passes on literally.
pub fn unquote(text: &str) -> &str {
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    let inside = |quote: char| text.strip_prefix(quote)?.strip_suffix(quote);
    match inside('"').or_else(|| inside('\'')) {
        // In `"a","b"` the outer two quotes are not a pair.
        Some(inner) if !inner.contains(&text[..1]) || inner.starts_with('{') => inner.trim(),
        _ => text,
    }
}

impl<T: Value> Value for Option<T> {
    const EXPECTED: &'static str = T::EXPECTED;
    const SECRET: bool = T::SECRET;

    fn parse(text: &str) -> Result<Self, Invalid> {
        if text.is_empty() {
            Ok(None)
        } else {
            T::parse(text).map(Some)
        }
    }

    fn caveat(&self) -> Option<Caveat> {
        self.as_ref()?.caveat()
    }
}

impl Value for Secret {
    const EXPECTED: &'static str = "text";
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        Ok(Self::new(text))
    }
}

/// Too long to be guessed, and so fit to derive a key from.
pub struct LongSecret(pub Secret);

impl Value for LongSecret {
    const EXPECTED: &'static str =
        "32 characters or more, such as the output of \"openssl rand -hex 32\"";
    const SECRET: bool = true;

    fn parse(text: &str) -> Result<Self, Invalid> {
        (text.chars().count() >= 32)
            .then(|| Self(Secret::new(text)))
            .or_invalid()
    }
}

impl Value for String {
    const EXPECTED: &'static str = "text";

    fn parse(text: &str) -> Result<Self, Invalid> {
        Ok(text.to_owned())
    }
}

impl Value for PathBuf {
    const EXPECTED: &'static str = "a file system path";

    fn parse(text: &str) -> Result<Self, Invalid> {
        Ok(text.into())
    }
}

impl Value for bool {
    const EXPECTED: &'static str = "true or false";

    fn parse(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "t" | "1" | "yes" | "y" | "on" => Ok(true),
            "false" | "f" | "0" | "no" | "n" | "off" => Ok(false),
            _ => Err(Invalid::default()),
        }
    }
}

/// Items separated by commas or spaces.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace())
        .filter(|word| !word.is_empty())
}

/// The prefix may be in any letter case.
pub fn without_prefix<'a>(word: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = word.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

pub struct Words(pub Vec<String>);

impl Value for Words {
    const EXPECTED: &'static str = "names separated by commas";

    fn parse(text: &str) -> Result<Self, Invalid> {
        Ok(Self(words(text).map(str::to_owned).collect()))
    }
}

/// Unlike words, they may have spaces in them.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Paths(pub Vec<PathBuf>);

impl Value for Paths {
    const EXPECTED: &'static str = "paths separated by commas";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let paths = text.split([',', '\n']).map(str::trim);
        let paths = paths.filter(|path| !path.is_empty());
        Ok(Self(paths.map(PathBuf::from).collect()))
    }
}

/// `Option::ok_or` with the refusal that has no special advice.
pub trait OrInvalid<T> {
    fn or_invalid(self) -> Result<T, Invalid>;
}

impl<T> OrInvalid<T> for Option<T> {
    fn or_invalid(self) -> Result<T, Invalid> {
        self.ok_or_else(Invalid::default)
    }
}

/// A value, or `off` to undo the proxy's default.
#[derive(Debug, Clone, PartialEq)]
pub struct Switch<T>(pub Option<T>);

impl<T: Value> Value for Switch<T> {
    const EXPECTED: &'static str = T::EXPECTED;
    const SECRET: bool = T::SECRET;

    fn parse(text: &str) -> Result<Self, Invalid> {
        if bool::parse(text) == Ok(false) {
            Ok(Self(None))
        } else {
            T::parse(text).map(|value| Self(Some(value)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_surrounding_pair_of_quotes_is_dropped() {
        for (typed, meant) in [
            ("'8080'", "8080"),
            (" \"a.com,b.com\"\r\n", "a.com,b.com"),
            ("\"a\",\"b\"", "\"a\",\"b\""),
            ("200 'hi'", "200 'hi'"),
            ("'{'a': 1}'", "{'a': 1}"),
            ("\"", "\""),
        ] {
            assert_eq!(unquote(typed), meant);
        }
    }

    #[test]
    fn truth_has_many_spellings() {
        for yes in ["True", "1", "yes", "on", "TRUE"] {
            assert_eq!(bool::parse(yes), Ok(true));
        }
        assert_eq!(bool::parse("Off"), Ok(false));
        assert!(bool::parse("ture").is_err());
    }
}

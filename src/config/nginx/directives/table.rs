//! What the tables of directives share: their outcome, and the readers of arguments.

use std::time::Duration;

use http::{HeaderName, StatusCode};

use crate::config::nginx::compiler::Compiler;
use crate::config::values::value::{Invalid, OrInvalid, Value};
use crate::model::{FieldName, HeaderRule, Part, parse_time};

/// Whether a directive was one of those that a table knows.
pub enum Handled {
    Yes,
    No,
}

pub type Outcome = Result<Handled, Invalid>;

impl Handled {
    /// Offers the directive to the next table, unless this one has taken it.
    pub fn or_try(self, next: impl FnOnce() -> Outcome) -> Outcome {
        match self {
            Self::Yes => Ok(Self::Yes),
            Self::No => next(),
        }
    }
}

pub fn one<'a>(arguments: &[&'a str]) -> Result<&'a str, Invalid> {
    if let [only] = arguments {
        Ok(only)
    } else {
        Err(Invalid::because("give one value; is a ; missing?"))
    }
}

pub fn time(arguments: &[&str]) -> Result<Duration, Invalid> {
    parse_time(one(arguments)?).ok_or_else(|| Invalid::because("expected a time such as 30s or 5m"))
}

pub fn flag(arguments: &[&str]) -> Result<bool, Invalid> {
    bool::parse(one(arguments)?).map_err(|_| Invalid::because("expected on or off"))
}

pub fn status(text: &str) -> Result<StatusCode, Invalid> {
    text.parse()
        .ok()
        .filter(|status: &StatusCode| status.as_u16() >= 200)
        .or_invalid()
}

/// For a rule that says the opposite of its directive.
pub fn negated_flag(arguments: &[&str]) -> Result<bool, Invalid> {
    Ok(!flag(arguments)?)
}

pub fn number(text: &str) -> Result<u32, Invalid> {
    text.parse().ok().or_invalid()
}

pub fn header_name(text: &str) -> Result<HeaderName, Invalid> {
    let field = FieldName::parse(text).map(|field| field.name);
    field.ok_or_else(|| Invalid::because("a header's name has no colon and no space"))
}

/// `None` for a name that nginx sends although nobody can read it.
pub fn header_rule(
    compiler: &mut Compiler,
    arguments: &[&str],
) -> Result<Option<HeaderRule>, Invalid> {
    let [written, value] = arguments else {
        return Err(Invalid::because(
            "give a name and one value, in quotes if it has spaces",
        ));
    };
    // A long policy is often written over several lines.
    let mut value = compiler.template(&value.replace('\n', " "))?;
    let (name, rest) = written
        .split_once(':')
        .map_or((*written, None), |(name, rest)| (name, Some(rest)));
    let Some(field) = FieldName::parse(name) else {
        compiler.advise(
            format!("{written:?} is no header's name, so it is not sent"),
            "write the bare name",
        );
        return Ok(None);
    };
    // nginx writes the name as it is and then its own colon, so the reader finds that one in the
    // value.
    if let Some(rest) = rest.filter(|_| !value.0.is_empty()) {
        value
            .0
            .insert(0, Part::Text(format!("{}: ", rest.trim_start())));
        let problem = format!(
            "the value of {name} gets a colon in it, as in nginx, so it will hardly be understood"
        );
        compiler.advise(problem, "remove the colon after the header's name");
    }
    Ok(Some(HeaderRule { field, value }))
}

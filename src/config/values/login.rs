//! The values of the settings for a login with OpenID Connect.

use std::sync::Arc;

use super::value::{Caveat, Invalid, OrInvalid, Value, unquote, without_prefix, words};
use crate::model::{HostName, Origin, Principal, RedirectUri};

#[derive(Debug, Clone, PartialEq)]
pub struct Principals(pub Arc<[Principal]>);

impl Value for Principals {
    const EXPECTED: &'static str =
        "any, or e-mail addresses, @domain and group:NAME, separated by commas";

    fn parse(text: &str) -> Result<Self, Invalid> {
        (!text.contains("${")).then_some(()).or_invalid()?;
        let mut principals = Vec::new();
        for entry in text.split([',', '\n']) {
            principals.extend(parse_entry(unquote(entry))?);
        }
        (!principals.is_empty()).then_some(()).or_invalid()?;
        Ok(Self(principals.into()))
    }

    fn caveat(&self) -> Option<Caveat> {
        (self.0.len() > 1 && self.0.contains(&Principal::Any)).then(|| Caveat {
            problem: "admits everybody who can log in, because it has \"any\"".into(),
            fix: "remove \"any\", or the other entries",
        })
    }
}

/// Spaces separate principals too, but a group's name may have some.
fn parse_entry(entry: &str) -> Result<Vec<Principal>, Invalid> {
    let mut principals = Vec::new();
    for word in entry.split_whitespace() {
        match principals.last_mut() {
            _ if let Some(name) = without_prefix(word, "group:") => {
                principals.push(Principal::Group(name.into()));
            }
            Some(Principal::Group(name)) if name.is_empty() => name.push_str(word),
            Some(Principal::Group(name)) if !word.contains('@') => name.extend([" ", word]),
            _ => principals.push(parse_person(word)?),
        }
    }
    let has_nameless_group = principals.contains(&Principal::Group(String::new()));
    (!has_nameless_group).then_some(principals).or_invalid()
}

fn parse_person(word: &str) -> Result<Principal, Invalid> {
    if word.eq_ignore_ascii_case("any") {
        return Ok(Principal::Any);
    }
    let (local_part, domain) = word.rsplit_once('@').or_invalid()?;
    HostName::new(domain).ok().or_invalid()?;
    match local_part {
        "" | "*" => Ok(Principal::Domain(domain.into())),
        _ if local_part.contains(['@', '*', '<', ';']) => Err(Invalid::default()),
        _ => Ok(Principal::Email(word.into())),
    }
}

#[derive(Debug, Clone, PartialEq, Default)]
pub struct LoginExceptions(pub Arc<[String]>);

impl Value for LoginExceptions {
    const EXPECTED: &'static str = "paths such as /hook/, separated by commas, or none";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let paths = words(text).filter(|word| *word != "none");
        paths
            .map(parse_exception)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    fn caveat(&self) -> Option<Caveat> {
        self.0.iter().any(|path| path == "/").then(|| Caveat {
            problem: "opens every path".into(),
            fix: "name only the paths that need no login",
        })
    }
}

/// It is compared with normalised paths, so it must be one.
fn parse_exception(word: &str) -> Result<String, Invalid> {
    let word = unquote(word);
    let path = word.strip_suffix('*').filter(|path| path.ends_with('/'));
    let path = path.unwrap_or(word);
    let is_plain = path.starts_with('/')
        && !path.contains(['*', '?', '#', '%', ';', '\\', '$'])
        && !path.contains("//")
        && !path.split('/').any(|segment| matches!(segment, "." | ".."));
    is_plain.then(|| path.to_owned()).or_invalid()
}

pub struct Issuer(pub String);

impl Value for Issuer {
    const EXPECTED: &'static str = "an address such as https://id.example.com";

    fn parse(text: &str) -> Result<Self, Invalid> {
        // Providers show this longer address more often than the issuer.
        let issuer = text.trim_end_matches("/.well-known/openid-configuration");
        let is_valid = Origin::of_url(issuer).is_some() && !issuer.contains(['?', '#']);
        is_valid.then(|| Self(issuer.into())).or_invalid()
    }
}

impl Value for RedirectUri {
    const EXPECTED: &'static str = "an address with a path and without a query, such as \
        https://login.example.com/.gangplank/callback";

    fn parse(text: &str) -> Result<Self, Invalid> {
        Self::try_from(text.to_owned()).ok().or_invalid()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn principals_are_read_as_people_type_them() {
        let read = |text| {
            let principals = Principals::parse(text).ok()?.0;
            Some(Vec::from_iter(principals.iter().map(Principal::to_string)).join("|"))
        };
        for (typed, meant) in [
            ("ANY", "any"),
            ("ann@a.test, *@b.test,", "ann@a.test|@b.test"),
            ("\"ann@a.test\",\"@b.test\"", "ann@a.test|@b.test"),
            (
                "group:Domain Admins,group:/ops",
                "group:Domain Admins|group:/ops",
            ),
            ("group: a group:b ann@a.test", "group:a|group:b|ann@a.test"),
            ("group:a\r\ngroup:ops@a.test", "group:a|group:ops@a.test"),
            ("group:not any", "group:not any"),
        ] {
            assert_eq!(read(typed).as_deref(), Some(meant), "{typed}");
        }
        let mistakes = [
            "true",
            "a.test",
            "ann",
            "@",
            "@*.a.test",
            "group:",
            ",",
            "group:${ADMINS}",
            "ann@a.test;bob@a.test",
            "group:a,b",
        ];
        for mistake in mistakes {
            assert_eq!(read(mistake), None, "{mistake}");
        }
    }

    #[test]
    fn an_exception_is_a_plain_path() {
        let exceptions = LoginExceptions::parse("/hook/, /api/*,/up").unwrap();
        assert_eq!(*exceptions.0, ["/hook/", "/api/", "/up"]);
        for mistake in ["hook/", "~^/api", "/a*", "/a/../b", "/a?b", "/%61", "//a"] {
            assert!(LoginExceptions::parse(mistake).is_err(), "{mistake}");
        }
    }
}

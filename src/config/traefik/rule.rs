//! A router's rule, in the syntax of Traefik 2 or 3.

use http::{HeaderName, Method};
use ipnet::IpNet;

use super::templates::{has_placeholder, to_regex};
use crate::config::values::hosts::parse_site_name;
use crate::config::values::value::Value;
use crate::model::{HostPattern, Pattern, RequestMatch, TextMatch};

const MAX_DEPTH: usize = 32;
const MAX_LENGTH: usize = 16 << 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Syntax {
    V2,
    V3,
    /// Each matcher shows by its arguments which it is.
    Either,
}

/// Its text is the advice for the user.
#[derive(Debug, thiserror::Error)]
pub enum RuleError {
    #[error("expected {0} before {1:?}")]
    Expected(&'static str, String),
    #[error("make it shorter, or use fewer brackets")]
    TooLarge,
    #[error("{0} is no matcher for this kind of router; docs/traefik.md lists them")]
    UnknownMatcher(String),
    #[error("{0} does not take so many arguments, or so few")]
    Arguments(String),
    #[error("{0:?} is no {1}")]
    Argument(String, &'static str),
    #[error("correct the regular expression: {0}")]
    Regex(#[from] Box<fancy_regex::Error>),
}

pub struct Rule {
    pub matcher: RequestMatch,
    /// The names that no request can have, each with the fix. The rest of the rule counts.
    pub bad_hosts: Vec<(String, String)>,
}

impl Rule {
    pub fn of_http(text: &str, syntax: Syntax) -> Result<Self, RuleError> {
        Self::parse(text, syntax, false)
    }

    /// `HostSNI` comes out as `Host` does.
    pub fn of_tcp(text: &str) -> Result<Self, RuleError> {
        Self::parse(text, Syntax::Either, true)
    }

    fn parse(text: &str, syntax: Syntax, is_tcp: bool) -> Result<Self, RuleError> {
        if text.len() > MAX_LENGTH {
            return Err(RuleError::TooLarge);
        }
        let mut parser = Parser {
            rest: text,
            syntax,
            is_tcp,
            bad_hosts: Vec::new(),
        };
        let matcher = parser.alternatives(0)?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.expected("&& or ||"));
        }
        Ok(Self {
            matcher,
            bad_hosts: parser.bad_hosts,
        })
    }
}

type Parsed = Result<RequestMatch, RuleError>;

struct Parser<'a> {
    rest: &'a str,
    syntax: Syntax,
    is_tcp: bool,
    bad_hosts: Vec<(String, String)>,
}

impl Parser<'_> {
    fn alternatives(&mut self, depth: usize) -> Parsed {
        let mut parts = vec![self.conjunction(depth)?];
        while self.eat("||") {
            parts.push(self.conjunction(depth)?);
        }
        Ok(RequestMatch::any(parts))
    }

    fn conjunction(&mut self, depth: usize) -> Parsed {
        let mut parts = vec![self.term(depth)?];
        while self.eat("&&") {
            parts.push(self.term(depth)?);
        }
        Ok(RequestMatch::all(parts))
    }

    fn term(&mut self, depth: usize) -> Parsed {
        if depth > MAX_DEPTH {
            return Err(RuleError::TooLarge);
        }
        if self.eat("!") {
            return Ok(self.term(depth + 1)?.negated());
        }
        if self.eat("(") {
            let inner = self.alternatives(depth + 1)?;
            return self
                .eat(")")
                .then_some(inner)
                .ok_or_else(|| self.expected(")"));
        }
        let end = self.rest.find(|letter: char| !letter.is_ascii_alphabetic());
        let (name, after) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        let no_matcher = self.expected("a matcher such as Host(`a.example.com`)");
        self.rest = after;
        if name.is_empty() || !self.eat("(") {
            return Err(no_matcher);
        }
        let arguments = self.arguments()?;
        self.matcher(name, &arguments)
    }

    fn arguments(&mut self) -> Result<Vec<String>, RuleError> {
        let mut arguments = Vec::new();
        while !self.eat(")") {
            arguments.push(self.string()?);
            if !self.eat(",") && !self.rest.starts_with(')') {
                return Err(self.expected("a comma or )"));
            }
        }
        Ok(arguments)
    }

    fn string(&mut self) -> Result<String, RuleError> {
        if let Some((text, after)) = self
            .rest
            .strip_prefix('`')
            .and_then(|rest| rest.split_once('`'))
        {
            self.rest = after;
            return Ok(text.into());
        }
        // Go's usual escapes are JSON's.
        let mut quoted = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        let text = quoted.next().and_then(Result::ok);
        let text = text.ok_or_else(|| self.expected("a value in backticks"))?;
        self.rest = &self.rest[quoted.byte_offset()..];
        Ok(text)
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        let after = self.rest.strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn expected(&self, what: &'static str) -> RuleError {
        let start: String = self.rest.chars().take(24).collect();
        RuleError::Expected(
            what,
            if start.is_empty() {
                "the end".into()
            } else {
                start
            },
        )
    }

    fn matcher(&mut self, name: &str, arguments: &[String]) -> Parsed {
        let is_v2 = |text: &str| match self.syntax {
            Syntax::Either => has_placeholder(text),
            syntax => syntax == Syntax::V2,
        };
        let is_list = arguments.len() > 1 && self.syntax != Syntax::V3;
        let any = |one: &dyn Fn(&String) -> Parsed| {
            let parts: Result<Vec<_>, _> = arguments.iter().map(one).collect();
            parts.map(RequestMatch::any)
        };
        let has_pairs =
            self.syntax != Syntax::V3 && arguments.iter().all(|pair| pair.contains('='));
        match (self.is_tcp, name.to_ascii_lowercase().as_str(), arguments) {
            (.., []) => Err(RuleError::Arguments(name.into())),
            (_, "clientip", _) => any(&|text| client(text)),
            (true, "hostsni", [only]) if only == "*" => Ok(RequestMatch::ALWAYS),
            (true, "hostsni", _) | (false, "host" | "hostheader", _) => {
                let hosts: Result<Vec<_>, _> =
                    arguments.iter().map(|text| self.host(text)).collect();
                hosts.map(RequestMatch::any)
            }
            (true, "hostsniregexp", _) | (false, "hostregexp", _) => {
                any(&|text| host_like(text, is_list || is_v2(text)))
            }
            (false, "path", _) => any(&|text| path(text, is_v2(text), true)),
            (false, "pathprefix", _) => any(&|text| path(text, is_v2(text), false)),
            (false, "pathregexp", [regex]) => Ok(RequestMatch::Path(like(regex)?)),
            (false, "method", _) => any(&|text| method(text)),
            (false, "header" | "headers", [name, value]) => {
                header(name, TextMatch::Is(value.clone()))
            }
            (false, "headerregexp" | "headersregexp", [name, regex]) => header(name, like(regex)?),
            (false, "query", _) if has_pairs => {
                let pairs: Result<Vec<_>, _> =
                    arguments.iter().map(|pair| query_pair(pair)).collect();
                pairs.map(RequestMatch::all)
            }
            (false, "query", [name]) => Ok(argument(name, TextMatch::Is(String::new()))),
            (false, "query", [name, value]) => Ok(argument(name, TextMatch::Is(value.clone()))),
            (false, "queryregexp", [name]) => Ok(argument(name, TextMatch::Is(String::new()))),
            (false, "queryregexp", [name, regex]) => Ok(argument(name, like(regex)?)),
            (false, known, _)
                if ["pathregexp", "header", "query"]
                    .iter()
                    .any(|start| known.starts_with(start)) =>
            {
                Err(RuleError::Arguments(name.into()))
            }
            _ => Err(RuleError::UnknownMatcher(name.into())),
        }
    }

    fn host(&mut self, text: &str) -> Parsed {
        let fix = match parse_site_name(text).map(|name| name.pattern) {
            Ok(HostPattern::Exact(name)) => return Ok(RequestMatch::Host(name)),
            Ok(HostPattern::Below(parent)) => return host_like(&format!("{{any}}.{parent}"), true),
            Err(error) if !text.contains('/') => error.to_string(),
            _ => "write one name such as app.example.com, and a path in PathPrefix".into(),
        };
        self.bad_hosts.push((text.into(), fix));
        Ok(RequestMatch::NEVER)
    }
}

fn like(regex: &str) -> Result<TextMatch, RuleError> {
    Ok(TextMatch::Like(
        Pattern::new(regex, false).map_err(Box::new)?,
    ))
}

fn template(text: &str, usual: &str) -> Result<String, RuleError> {
    to_regex(text, usual)
        .ok_or_else(|| RuleError::Argument(text.into(), "template with paired braces"))
}

fn host_like(text: &str, is_template: bool) -> Parsed {
    let regex = match is_template {
        true => format!("(?i)^{}$", template(text, "[^.]+")?),
        false => text.into(),
    };
    Ok(RequestMatch::HostLike(
        Pattern::new(&regex, false).map_err(Box::new)?,
    ))
}

fn path(text: &str, is_template: bool, is_whole: bool) -> Parsed {
    if !text.starts_with('/') {
        return Err(RuleError::Argument(
            text.into(),
            "path, which begins with /",
        ));
    }
    Ok(match (is_template && text.contains('{'), is_whole) {
        (true, true) => RequestMatch::Path(like(&format!("^{}$", template(text, "[^/]+")?))?),
        (true, false) => RequestMatch::Path(like(&format!("^{}", template(text, "[^/]+")?))?),
        (false, true) => RequestMatch::Path(TextMatch::Is(text.into())),
        (false, false) if text == "/" => RequestMatch::ALWAYS,
        (false, false) => RequestMatch::Path(TextMatch::StartsWith(text.into())),
    })
}

fn method(text: &str) -> Parsed {
    let method = Method::from_bytes(text.to_ascii_uppercase().as_bytes());
    method
        .map(RequestMatch::Method)
        .map_err(|_| RuleError::Argument(text.into(), "method"))
}

fn header(name: &str, value: TextMatch) -> Parsed {
    let name: HeaderName = name
        .parse()
        .map_err(|_| RuleError::Argument(name.into(), "header name"))?;
    Ok(RequestMatch::Header(name, value))
}

fn argument(name: &str, value: TextMatch) -> RequestMatch {
    RequestMatch::Argument(name.into(), value)
}

/// Traefik 2's `name=value`, where no value is any value.
fn query_pair(pair: &str) -> Parsed {
    let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
    let value = match value {
        "" => TextMatch::ANYTHING,
        _ if value.contains('{') => like(&format!("^{}$", template(value, ".*")?))?,
        _ => TextMatch::Is(value.into()),
    };
    Ok(RequestMatch::FirstArgument(name.into(), value))
}

fn client(text: &str) -> Parsed {
    let network = IpNet::parse(text.trim());
    network
        .map(RequestMatch::Client)
        .map_err(|_| RuleError::Argument(text.into(), "address or network"))
}

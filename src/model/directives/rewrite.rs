//! What nginx's rewrite module does: `return`, `rewrite`, `set`, `if` and `map`.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::content::Return;
use super::url::{PathEdit, UrlRedirect};
use crate::model::request::matching::RequestMatch;
use crate::model::text::pattern::Pattern;
use crate::model::text::template::Template;

/// `B` is the body of an `if`: a block as written, or the route that it has become.
#[derive(Debug, Clone)]
pub enum Step<B> {
    Return(Return),
    Rewrite(Rewrite),
    Set(String, Template),
    Break,
    If(Condition, B),
    EditPath(PathEdit),
    RedirectUrl(UrlRedirect),
}

#[derive(Debug, Clone)]
pub struct Rewrite {
    pub pattern: Pattern,
    pub path: Template,
    /// What followed the `?`.
    pub query: Option<Template>,
    /// The replacement does not end in `?`.
    pub keeps_query: bool,
    pub then: AfterRewrite,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum AfterRewrite {
    Continue,
    /// Look for the new path's location.
    Last,
    /// Stay in this location.
    Break,
    Redirect(http::StatusCode),
}

#[derive(Debug, Clone)]
pub struct Condition {
    pub subject: Template,
    pub test: Test,
    pub negated: bool,
}

#[derive(Debug, Clone)]
pub enum Test {
    /// Neither empty nor `0`.
    IsSet,
    Equals(Template),
    Matches(Pattern),
    IsFile,
    IsFolder,
    Exists,
    IsExecutable,
    /// It has no use for a subject.
    Request(RequestMatch),
}

#[derive(Debug, Clone, Default)]
pub struct Map {
    pub name: String,
    pub source: Template,
    /// In lower case. Under `hostnames` it also has keys such as `*.a.com` and `a.*`.
    pub exact: HashMap<String, Template>,
    pub hostnames: bool,
    /// It is looked up anew each time.
    pub is_volatile: bool,
    pub patterns: Vec<(Pattern, Template)>,
    pub default: Template,
    /// It is a `geo` block, whose keys are networks.
    pub geo: Option<Arc<Geo>>,
    /// It is a `split_clients` block: each value, with the hash up to which it holds.
    pub shares: Vec<(u64, Template)>,
}

#[derive(Debug, Default)]
pub struct Geo {
    pub networks: HashMap<IpNet, Template>,
    /// Those that the networks have.
    pub prefix_lengths: BTreeSet<u8>,
    /// For a request from one of these, `X-Forwarded-For` counts.
    pub proxies: Vec<IpNet>,
    pub skips_proxies: bool,
}

impl Geo {
    /// That of the smallest network that has the address.
    pub fn value(&self, address: IpAddr) -> Option<&Template> {
        let network = |length: &u8| IpNet::new(address.to_canonical(), *length).ok();
        self.prefix_lengths
            .iter()
            .rev()
            .filter_map(network)
            .find_map(|network| self.networks.get(&network.trunc()))
    }
}

impl<B> Step<B> {
    pub fn with_body<C>(&self, convert: impl FnOnce(&B) -> C) -> Step<C> {
        match self {
            Self::Return(answer) => Step::Return(answer.clone()),
            Self::Rewrite(rewrite) => Step::Rewrite(rewrite.clone()),
            Self::Set(name, value) => Step::Set(name.clone(), value.clone()),
            Self::Break => Step::Break,
            Self::EditPath(edit) => Step::EditPath(edit.clone()),
            Self::RedirectUrl(redirect) => Step::RedirectUrl(redirect.clone()),
            Self::If(condition, body) => Step::If(condition.clone(), convert(body)),
        }
    }
}

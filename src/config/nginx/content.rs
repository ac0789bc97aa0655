//! The directives that say how a block answers.

use super::arguments::parse_return;
use super::compile::{Handled, Level};
use crate::config::value::{Dest, Invalid, OrInvalid, Value};
use crate::model::{Block, Pass, Protocol, Step};

pub(super) fn apply(name: &str, arguments: &[&str], level: Level, block: &mut Block) -> Result<Handled, Invalid> {
    match (name, arguments, level) {
        ("return", _, Level::Server | Level::Location) => block.steps.push(Step::Return(parse_return(arguments)?)),
        ("proxy_pass", [url], Level::Location) => {
            let (scheme, rest) = url.split_once("://").or_invalid()?;
            let (host, dest) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            block.pass = Some(Pass {
                protocol: Protocol::parse(scheme)?,
                host: host.into(),
                dest: Option::<Dest>::parse(dest)?.map(|dest| dest.0),
            });
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

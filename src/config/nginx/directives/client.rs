//! The directives for a client's side of the connection: how its head is read, and its timeouts.

use super::table::{Handled, Outcome, flag, negated_flag, one, time};
use crate::config::nginx::compiler::Compiler;
use crate::config::values::numbers::Size;
use crate::config::values::value::{Invalid, OrInvalid, Value};
use crate::model::ClientLayer;
use crate::model::Inheritable::Set;

/// Each connection may fill this much memory before its site is known.
const MAX_REQUEST_HEAD: u32 = 16 << 20;

/// What nginx allows by default.
const USUAL_REQUEST_HEAD: u64 = 32 << 10;

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    rules: &mut ClientLayer,
) -> Outcome {
    match (name, arguments) {
        ("underscores_in_headers", _) => rules.keep_underscores = Set(flag(arguments)?),
        ("ignore_invalid_headers", _) => rules.keep_odd_names = Set(negated_flag(arguments)?),
        ("merge_slashes", _) => rules.keep_slashes = Set(negated_flag(arguments)?),
        ("client_body_timeout", _) => rules.body_timeout = Set(Some(time(arguments)?)),
        ("client_header_timeout", _) => rules.header_timeout = Set(Some(time(arguments)?)),
        ("send_timeout", _) => rules.send_timeout = Set(Some(time(arguments)?)),
        ("keepalive_timeout", [limit] | [limit, _]) => {
            rules.keepalive_timeout = Set(Some(time(&[limit])?))
        }
        ("large_client_header_buffers", _) => {
            let [count, size] = arguments else {
                return Err(Invalid::because("give a number and a size"));
            };
            let count: u64 = count.parse().ok().or_invalid()?;
            let total = count.saturating_mul(Size::parse(size)?.0);
            if total < USUAL_REQUEST_HEAD {
                compiler.warn(
                    "cannot lower the size of a request's head, which may have 64 KiB",
                    "remove it",
                );
            }
            allow_head(compiler, total);
        }
        ("client_header_buffer_size" | "http2_max_header_size" | "http2_max_field_size", _) => {
            allow_head(compiler, Size::parse(one(arguments)?)?.0)
        }
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn allow_head(compiler: &mut Compiler, size: u64) {
    if size > MAX_REQUEST_HEAD.into() {
        compiler.warn(
            "allows a request head of over 16 MiB, which is the most that is read",
            "lower it",
        );
    }
    let size = u32::try_from(size)
        .unwrap_or(u32::MAX)
        .min(MAX_REQUEST_HEAD);
    compiler.names.max_request_head = compiler.names.max_request_head.max(size);
}

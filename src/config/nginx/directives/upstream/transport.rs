//! Buffering, timeouts and retries towards a backend.

use crate::config::nginx::directives::table::{Handled, Outcome, flag, number, one, time};
use crate::config::values::numbers::Size;
use crate::config::values::value::{Invalid, Value};
use crate::model::Inheritable::Set;
use crate::model::{Buffering, NextUpstream, TransportLayer};

const RETRIED_STATUSES: [&str; 7] = ["500", "502", "503", "504", "403", "404", "429"];

/// Whether the directive is for FastCGI and uwsgi backends, and not for HTTP and gRPC ones.
pub fn is_for_cgi(name: &str) -> bool {
    name.starts_with("fastcgi_") || name.starts_with("uwsgi_")
}

pub fn apply(name: &str, arguments: &[&str], rules: &mut TransportLayer) -> Outcome {
    match name {
        "proxy_connect_timeout"
        | "grpc_connect_timeout"
        | "fastcgi_connect_timeout"
        | "uwsgi_connect_timeout" => rules.connect_timeout = Set(Some(time(arguments)?)),
        "proxy_send_timeout"
        | "grpc_send_timeout"
        | "fastcgi_send_timeout"
        | "uwsgi_send_timeout" => rules.send_timeout = Set(Some(time(arguments)?)),
        "proxy_read_timeout"
        | "grpc_read_timeout"
        | "fastcgi_read_timeout"
        | "uwsgi_read_timeout" => rules.read_timeout = Set(Some(time(arguments)?)),
        "proxy_request_buffering" | "fastcgi_request_buffering" | "uwsgi_request_buffering" => {
            rules.request_buffering = Set(buffering(arguments)?)
        }
        "proxy_buffering" | "fastcgi_buffering" | "uwsgi_buffering" => {
            rules.response_buffering = Set(buffering(arguments)?)
        }
        "proxy_max_temp_file_size" | "fastcgi_max_temp_file_size" | "uwsgi_max_temp_file_size" => {
            rules.max_spooled_response = Set(Some(Size::parse(one(arguments)?)?.0))
        }
        "proxy_intercept_errors"
        | "grpc_intercept_errors"
        | "fastcgi_intercept_errors"
        | "uwsgi_intercept_errors" => rules.intercept_errors = Set(flag(arguments)?),
        "proxy_next_upstream"
        | "grpc_next_upstream"
        | "fastcgi_next_upstream"
        | "uwsgi_next_upstream" => rules.next_upstream = Set(Some(conditions(arguments)?.into())),
        "proxy_next_upstream_tries"
        | "grpc_next_upstream_tries"
        | "fastcgi_next_upstream_tries"
        | "uwsgi_next_upstream_tries" => rules.max_tries = Set(number(one(arguments)?)?),
        "proxy_next_upstream_timeout"
        | "grpc_next_upstream_timeout"
        | "fastcgi_next_upstream_timeout"
        | "uwsgi_next_upstream_timeout" => rules.max_retry_time = Set(time(arguments)?),
        "proxy_ignore_client_abort"
        | "grpc_ignore_client_abort"
        | "fastcgi_ignore_client_abort"
        | "uwsgi_ignore_client_abort" => rules.ignore_client_abort = Set(flag(arguments)?),
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn buffering(arguments: &[&str]) -> Result<Buffering, Invalid> {
    Ok(if flag(arguments)? {
        Buffering::On
    } else {
        Buffering::Off
    })
}

fn conditions(words: &[&str]) -> Result<NextUpstream, Invalid> {
    let advice = || {
        let statuses = RETRIED_STATUSES.join(", http_");
        Invalid::because(format!(
            "expected off, or error, timeout, invalid_header, non_idempotent, http_{statuses}"
        ))
    };
    let mut next = NextUpstream::default();
    for word in words {
        match *word {
            "error" => next.error = true,
            "timeout" => next.timeout = true,
            "invalid_header" => next.invalid_header = true,
            "non_idempotent" => next.non_idempotent = true,
            // nginx takes `updating`, and does nothing with it here.
            "off" | "updating" => {}
            other => {
                let code = other
                    .strip_prefix("http_")
                    .filter(|code| RETRIED_STATUSES.contains(code));
                next.statuses
                    .push(code.and_then(|code| code.parse().ok()).ok_or_else(advice)?);
            }
        }
    }
    match words {
        [] => Err(advice()),
        _ if words.contains(&"off") => Ok(NextUpstream::default()),
        _ => Ok(next),
    }
}

//! `log_format`, `access_log` and `error_log`. A mistake in one of them is reported, and closes no
//! site.

use super::directive::LogDirective;
use super::problem::{LogProblem, level_named};
use crate::config::nginx::compiler::{Compiler, Level};
use crate::config::syntax::nginx::Directive;
use crate::config::values::value::Value;
use crate::model::Inheritable::Set;
use crate::model::{AccessLogRule, Layer, LogLayer};

pub fn is_about_logs(directive: &Directive, level: Level) -> bool {
    match directive.name.as_str() {
        "error_log" => true,
        "log_format" | "access_log" | "log_not_found" => level != Level::Main,
        "limit_req_log_level" | "limit_conn_log_level" => level != Level::Main,
        _ => false,
    }
}

pub fn apply_log_directive(
    compiler: &mut Compiler,
    directive: &Directive,
    level: Level,
    layer: &mut Layer,
) {
    let mut logs = LogDirective {
        compiler,
        directive,
    };
    let outcome = match (directive.name.as_str(), directive.words().as_slice()) {
        ("error_log", [path, levels @ ..]) if level == Level::Main => logs
            .error_log(path, levels)
            .map(|rule| layer.logs.main_errors.push(rule)),
        ("log_format", [name, rest @ ..]) if level == Level::Http => logs.define_format(name, rest),
        ("access_log", ["off", ..]) => {
            layer.logs.unlogged = Set(true);
            Ok(())
        }
        ("access_log", [path, rest @ ..]) if level == Level::Http && logs.is_standard(path) => {
            overridden(rest)
        }
        ("access_log", [path, rest @ ..]) => logs
            .access_log(path, rest)
            .map(|rule| add_access_log(rule, level, &mut layer.logs)),
        ("error_log", [path, levels @ ..]) => logs
            .error_log(path, levels)
            .map(|rule| layer.logs.errors.push(rule)),
        ("log_not_found", [flag]) => bool::parse(flag)
            .map(|is_on| layer.logs.hides_missing_files = Set(!is_on))
            .map_err(|_| LogProblem::unreadable(flag, "on or off")),
        ("limit_req_log_level", [name]) => {
            level_named(name).map(|level| layer.limits.rate_log_level = Set(level))
        }
        ("limit_conn_log_level", [name]) => {
            level_named(name).map(|level| layer.limits.connection_log_level = Set(level))
        }
        ("log_format", _) if level != Level::Http => Err(LogProblem::new(
            "has no effect here",
            "move it to a file in conf.d",
        )),
        (name, _) => Err(LogProblem::new(
            "has no effect, because it is not valid",
            format!("see nginx's manual for {name}"),
        )),
    };
    if let Err(problem) = outcome {
        logs.report(problem);
    }
}

fn add_access_log(rule: AccessLogRule, level: Level, rules: &mut LogLayer) {
    if level == Level::Http {
        return rules.global.push(rule);
    }
    // It undoes the `access_log off` of an outer block, but not that of its own.
    if !rules.unlogged.is_set() {
        rules.unlogged = Set(false);
    }
    if level == Level::Server {
        rules.site.push(rule)
    } else {
        rules.own.push(rule)
    }
}

/// Unlike a container's site, a `server` block has no `access_log` of nginx-proxy's beside its own.
pub fn finish_server_logs(rules: &mut LogLayer) {
    rules.own.append(&mut rules.site);
}

/// For the standard log's own file, named outside any site. nginx-proxy names it again in each
/// `server` block.
fn overridden(words: &[&str]) -> Result<(), LogProblem> {
    if words == ["vhost"] {
        return Ok(());
    }
    let problem = "does not change the standard log's lines, as in nginx-proxy";
    Err(LogProblem::advice(
        problem,
        "set LOG_FORMAT, or name another file",
    ))
}

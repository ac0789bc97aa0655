//! Runs the steps of a site or a location: `rewrite`, `return`, `set`, `break` and `if`.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use percent_encoding::{AsciiSet, percent_encode};

use super::{conditions, url};
use crate::model::{AfterRewrite, Part, Return, Rewrite, Route, Step, Template, Test, Variable};
use crate::proxy::access::guards;
use crate::proxy::content::files::respond::content_type;
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::refusal::Refusal;
use crate::proxy::response::body::content::Reply;
use crate::proxy::response::{pages, redirect};
use crate::proxy::syntax::uri::{ESCAPED_IN_PATH, ESCAPED_IN_QUERY, escape_path};

/// What follows a step.
#[derive(Default)]
pub enum Next {
    #[default]
    Rule,
    FindLocation,
    StayInLocation,
    /// A `return` has this text for the client.
    Serve(Box<Reply>),
}

/// What a run of steps has come to.
#[derive(Default)]
pub struct Outcome {
    pub next: Next,
    /// The last `if` that held. Its rules take the place of the location's.
    pub chosen: Option<Arc<Route>>,
    pub has_rewritten: bool,
}

pub async fn run(
    exchange: &mut Exchange,
    steps: &[Step<Arc<Route>>],
) -> Result<Outcome, EarlyExit> {
    let mut outcome = Outcome::default();
    exchange.evaluation.begin_rewrite();
    let next = run_block(exchange, steps, &mut outcome).await;
    exchange.evaluation.end_rewrite();
    outcome.next = match next? {
        Next::Rule if outcome.has_rewritten => Next::FindLocation,
        next => next,
    };
    Ok(outcome)
}

async fn run_block(
    exchange: &mut Exchange,
    steps: &[Step<Arc<Route>>],
    outcome: &mut Outcome,
) -> Result<Next, EarlyExit> {
    for step in steps {
        let next = match step {
            Step::Return(answer) => respond(exchange, answer)?,
            Step::Rewrite(rule) => {
                if !conditions::match_path(exchange, &rule.pattern)? {
                    continue;
                }
                outcome.has_rewritten = true;
                rewrite(exchange, rule)?
            }
            Step::Set(name, value) => {
                set(exchange, name, value);
                Next::Rule
            }
            Step::Break => Next::StayInLocation,
            Step::EditPath(edit) => {
                url::edit_path(exchange, edit)?;
                Next::Rule
            }
            Step::RedirectUrl(redirect) => {
                url::redirect(exchange, redirect)?;
                Next::Rule
            }
            Step::If(condition, body) => {
                if !conditions::holds(exchange, condition).await? {
                    continue;
                }
                note_choice(exchange, &condition.test, body);
                exchange.scope.enter(&body.rules);
                outcome.chosen = Some(body.clone());
                guards::check_open(&body.rules)?;
                Box::pin(run_block(exchange, &body.steps, outcome)).await?
            }
        };
        if !matches!(next, Next::Rule) {
            return Ok(next);
        }
    }
    Ok(Next::Rule)
}

fn note_choice(exchange: &mut Exchange, test: &Test, body: &Route) {
    let origin = &body.origin;
    match test {
        Test::Request(_) if origin.is_empty() => {}
        Test::Request(_) => exchange.trace.note("Router", || origin.clone()),
        _ => exchange
            .trace
            .note("Rule", || format!("an if holds ({origin})")),
    }
}

fn set(exchange: &mut Exchange, name: &str, value: &Template) {
    let value = exchange.expand(value);
    if name == "args" {
        exchange.routing.uri.set_query(value);
    } else {
        exchange.routing.variables.set(name, value);
    }
}

/// nginx's `return`.
fn respond(exchange: &mut Exchange, answer: &Return) -> Result<Next, EarlyExit> {
    let status = answer.status;
    exchange
        .trace
        .note("Rule", || format!("return {}", status.as_u16()));
    let reply = match answer.text.as_ref().map(|text| exchange.expand(text)) {
        Some(target) if redirect::is_redirect(status) => {
            return Err(EarlyExit::Status(
                redirect::to(exchange, status, target).into(),
            ));
        }
        None if status.as_u16() >= 400 => {
            return Err(EarlyExit::Status(pages::status(exchange, status).into()));
        }
        _ if status == StatusCode::NO_CONTENT => pages::bare(status, Bytes::new()),
        text => {
            let mut reply = pages::bare(status, text.unwrap_or_default());
            reply
                .headers_mut()
                .insert(CONTENT_TYPE, content_type(exchange));
            reply
        }
    };
    if answer.is_content() {
        Ok(Next::Serve(reply.into()))
    } else {
        Err(reply.into())
    }
}

/// For a rule whose pattern has matched.
fn rewrite(exchange: &mut Exchange, rule: &Rewrite) -> Result<Next, EarlyExit> {
    let query = new_query(exchange, rule);
    let next = match rule.then {
        AfterRewrite::Continue => Next::Rule,
        AfterRewrite::Last => Next::FindLocation,
        AfterRewrite::Break => Next::StayInLocation,
        AfterRewrite::Redirect(status) => {
            let target = redirect_target(exchange, rule, query);
            return Err(EarlyExit::Status(
                redirect::to(exchange, status, target).into(),
            ));
        }
    };
    let path = exchange.expand(&rule.path);
    if path.is_empty() {
        return Err(Refusal::Internal.into());
    }
    exchange.trace.note("Rule", || {
        let path = String::from_utf8_lossy(&path);
        format!("a rewrite makes the path {path}")
    });
    exchange.routing.uri.rewrite_to(path, query);
    Ok(next)
}

/// The rule's own query, followed by the request's.
fn new_query(exchange: &Exchange, rule: &Rewrite) -> Vec<u8> {
    let kept = if rule.keeps_query {
        exchange.query()
    } else {
        b""
    };
    let Some(own) = &rule.query else {
        return kept.to_vec();
    };
    let mut query = with_escaped_captures(exchange, own, ESCAPED_IN_QUERY);
    if !kept.is_empty() {
        query.push(b'&');
        query.extend_from_slice(kept);
    }
    query
}

fn redirect_target(exchange: &Exchange, rule: &Rewrite, query: Vec<u8>) -> Vec<u8> {
    let mut target = with_escaped_captures(exchange, &rule.path, ESCAPED_IN_PATH);
    if !query.is_empty() {
        target.push(if target.contains(&b'?') { b'&' } else { b'?' });
        target.extend(query);
    }
    target
}

/// Captures come from the decoded path, and must be escaped again where they go into an address.
fn with_escaped_captures(
    exchange: &Exchange,
    template: &Template,
    escaped: &'static AsciiSet,
) -> Vec<u8> {
    let mut out = Vec::new();
    for part in &template.0 {
        match part {
            Part::Variable(variable @ Variable::Capture(_)) => {
                out.extend(percent_encode(&exchange.value(variable), escaped).flat_map(str::bytes))
            }
            Part::Variable(Variable::Uri) => {
                out.extend(escape_path(exchange.path()).flat_map(str::bytes))
            }
            Part::Variable(variable) => exchange.write_variable(variable, &mut out),
            Part::Text(text) => out.extend_from_slice(text.as_bytes()),
        }
    }
    out
}

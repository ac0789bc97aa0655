//! The rewrite phase: runs a site's and a route's steps until the request has its final route.

mod conditions;
pub mod internal_redirect;
mod steps;
mod url;

use std::sync::Arc;

use super::access::guards;
use super::early_exit::EarlyExit;
use super::exchange::Exchange;
use super::refusal::Refusal;
use super::response::body::content::Reply;
use super::response::redirect;
use crate::model::{Action, PathMatch, Route, Site};
use crate::routing::{RouteMatch, find_route};
use steps::Next;

pub struct Located {
    pub route: Arc<Route>,
    /// The text of the route's `return`, where that must first pass the guards.
    pub text: Option<Box<Reply>>,
}

pub async fn locate(exchange: &mut Exchange, site: &Site) -> Result<Located, EarlyExit> {
    guards::check_open(&site.rules)?;
    if !site.steps.is_empty() && !exchange.routing.uri.has_named_location() {
        guards::note_path(exchange, site);
        if let Next::Serve(text) = Box::pin(steps::run(exchange, &site.steps)).await?.next {
            return Err(EarlyExit::Respond(text));
        }
        exchange.scope.enter(&site.rules);
    }
    loop {
        guards::note_path(exchange, site);
        let route = find_location(exchange, site)?;
        enter_location(exchange, &route)?;
        if route.steps.is_empty() {
            return Ok(Located { route, text: None });
        }
        let outcome = Box::pin(steps::run(exchange, &route.steps)).await?;
        let text = match outcome.next {
            Next::FindLocation => {
                exchange.scope.enter(&site.rules);
                internal_redirect::count_change(exchange)?;
                continue;
            }
            Next::Rule => None,
            Next::StayInLocation => {
                if outcome.has_rewritten {
                    exchange.routing.uri.leave_location();
                }
                None
            }
            Next::Serve(text) if guards::covers_text(&exchange.routing, site, &route)? => {
                Some(text)
            }
            Next::Serve(text) => return Err(EarlyExit::Respond(text)),
        };
        let route = outcome.chosen.unwrap_or(route);
        return Ok(Located { route, text });
    }
}

/// Runs the steps of the stage that follows `route`, and gives the route that they have chosen.
/// `None` after the last stage.
pub async fn next_stage(
    exchange: &mut Exchange,
    route: &Route,
) -> Result<Option<Arc<Route>>, EarlyExit> {
    let (Action::Continue, Some(stage)) = (&route.action, &route.next) else {
        return Ok(None);
    };
    if route.rules.limits.stage == 0 {
        url::forget_edits(exchange);
    }
    exchange.scope.enter(&stage.rules);
    guards::check_open(&stage.rules)?;
    let outcome = steps::run(exchange, &stage.steps).await?;
    Ok(Some(outcome.chosen.unwrap_or_else(|| stage.clone())))
}

fn find_location(exchange: &mut Exchange, site: &Site) -> Result<Arc<Route>, EarlyExit> {
    if let Some(name) = exchange.routing.uri.take_named_location() {
        return Ok(find_named(site, &name, exchange.host())?);
    }
    match find_route(&site.routes, exchange.path())? {
        RouteMatch::Found(route) => {
            if let PathMatch::Regex(pattern) = &route.path.matcher {
                conditions::match_path(exchange, pattern)?;
            }
            Ok(route.clone())
        }
        RouteMatch::AddSlash => Err(EarlyExit::Status(redirect::add_slash(exchange).into())),
        RouteMatch::None => Err(Refusal::NotFound.into()),
    }
}

fn find_named(site: &Site, name: &str, host: &str) -> Result<Arc<Route>, Refusal> {
    let has_name =
        |route: &&Arc<Route>| matches!(&route.path.matcher, PathMatch::Named(own) if own == name);
    site.routes.iter().find(has_name).cloned().ok_or_else(|| {
        crate::observe::warn_now_and_then(format_args!(
            "{host}: there is no location {name}; add it, or correct the name"
        ));
        Refusal::Internal
    })
}

fn enter_location(exchange: &mut Exchange, route: &Route) -> Result<(), Refusal> {
    exchange
        .trace
        .note("Route", || match route.origin.as_str() {
            "" => format!("{}, a container's path", route.path.written),
            origin => format!("{} ({origin})", route.path.written),
        });
    exchange.scope.enter(&route.rules);
    if route.rules.access.internal && !exchange.routing.uri.is_internal() {
        return Err(Refusal::NotFound);
    }
    guards::check_open(&route.rules)
}

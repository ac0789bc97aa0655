//! What logins need of the routes: a host for the redirect URI, and a provider that is open.

use std::sync::Arc;

use super::inputs::Inputs;
use super::plan::Plan;
use super::site::callback;
use crate::config::ProxyConfig;
use crate::model::{Diagnostic, HostPattern, HttpsMethod, Origin, RedirectUri, Site};
use crate::routing::lookup::access::gates::{gates, logins};
use crate::routing::lookup::locations::{RouteMatch, find_route};
use crate::routing::lookup::table::RouteTable;

const NAME_ONE: &str = "set GANGPLANK_OIDC_REDIRECT_URI to an address on a host that the proxy \
    serves, and register that with the provider";

/// For a proxy with a provider. `known` is the redirect URI so far. Gives the one from now on.
pub fn add_redirect_uri(
    inputs: &Inputs,
    known: Option<&RedirectUri>,
    plan: &mut Plan,
) -> Option<RedirectUri> {
    if !plan.table.has_login() && inputs.config.admin_login.is_none() {
        return known.cloned();
    }
    let locked_out = report_guarded_provider(inputs.config, &plan.table);
    plan.diagnostics.extend(locked_out);
    let Some(uri) = known.cloned().or_else(|| choose(plan)) else {
        let problem = "nobody can log in, because no site has an exact name for the redirect URI";
        let report = Diagnostic::error("login", problem, NAME_ONE);
        plan.diagnostics.push(report);
        return None;
    };
    let is_status_page = inputs.is_admin_port(uri.origin.port);
    if !is_status_page && plan.table.site_at(&uri.origin).is_none() {
        serve_alone(inputs, &uri, plan);
    }
    Some(uri)
}

/// A site with a login comes first, then one with HTTPS, then one with a public name.
fn choose(plan: &Plan) -> Option<RedirectUri> {
    let table = &plan.table;
    let candidates = table.sites.iter().filter_map(|site| {
        let origin = origin_of(site, plan)?;
        let rank = (
            site.access.logins.is_empty(),
            !origin.is_https,
            origin.host.is_local(),
            origin.host.clone(),
        );
        Some((rank, origin))
    });
    let (_, origin) = candidates.min_by(|(one, _), (other, _)| one.cmp(other))?;
    Some(RedirectUri::at(origin))
}

/// A certificate that is yet to be ordered counts.
fn origin_of(site: &Site, plan: &Plan) -> Option<Origin> {
    let HostPattern::Exact(host) = &site.pattern else {
        return None;
    };
    let name = host.as_str();
    let mut wanted = plan.certificates.iter().flat_map(|spec| &spec.names);
    let is_https = site.policy.https_method != HttpsMethod::NoHttps
        && (site.certificate.is_some() || wanted.any(|wanted| wanted.covers(host)));
    let has_site = |port: &u16| {
        let found = plan.table.site(*port, is_https, name).ok().flatten();
        found.is_some_and(|found| found.pattern == site.pattern)
    };
    let port = plan.table.ports.keys().copied().find(has_site)?;
    let is_terminated = name != "_" && !plan.table.passthroughs.contains_key(name);
    is_terminated.then(|| Origin {
        is_https,
        host: host.clone(),
        port,
    })
}

fn serve_alone(inputs: &Inputs, uri: &RedirectUri, plan: &mut Plan) {
    let host = &uri.origin.host;
    let is_taken = |site: &Arc<Site>| site.pattern == HostPattern::Exact(host.clone());
    if plan.table.sites.iter().any(is_taken) {
        let problem = format!("{host} is not served with the scheme of the redirect URI {uri}");
        let report = Diagnostic::error("login", problem, NAME_ONE);
        // A balancer in front may be the one that speaks HTTPS.
        let is_direct = !inputs.config.is_behind_balancer();
        return plan.diagnostics.extend(is_direct.then_some(report));
    }
    callback::add(inputs, &uri.origin, plan);
    let oidc = inputs.config.oidc.as_ref();
    if oidc.is_some_and(|oidc| oidc.redirect_uri.is_none()) {
        let problem = format!(
            "no container has the host of the redirect URI {uri} any more; logins work while its \
             DNS record and its certificate last"
        );
        let report = Diagnostic::warning("login", problem, NAME_ONE);
        plan.diagnostics.push(report);
    }
}

/// A provider that runs behind this proxy gets the proxy's `VIRTUAL_LOGIN` too.
fn report_guarded_provider(config: &ProxyConfig, table: &RouteTable) -> Option<Diagnostic> {
    let issuer = &config.oidc.as_ref()?.issuer;
    let origin = Origin::of_url(issuer)?;
    let site = table.site_at(&origin)?;
    if site.pattern != HostPattern::Exact(origin.host) {
        return None;
    }
    let issuer: http::Uri = issuer.parse().ok()?;
    let path = format!("{}/.well-known/", issuer.path().trim_end_matches('/'));
    let RouteMatch::Found(route) = find_route(&site.routes, path.as_bytes()).ok()? else {
        return None;
    };
    let gates = gates(site, route, &[&path]).ok()?;
    (!logins(&gates, &[&path]).is_empty()).then(|| {
        Diagnostic::error(
            &site.pattern,
            "is the provider of logins and has a login itself, so nobody can log in",
            "set VIRTUAL_LOGIN=off on its container",
        )
    })
}

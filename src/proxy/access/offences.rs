//! `GANGPLANK_AUTO_BAN`: which requests count against their client.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use ipnet::IpNet;

use crate::bans::{Offence, is_probe};
use crate::model::{AddressRule, Rules, is_private};
use crate::proxy::context::Snapshot;
use crate::proxy::exchange::Exchange;

/// Before the response is sent, so that a ban holds for the very next request.
pub fn record(exchange: &Exchange, status: StatusCode) {
    let Some(offence) = offence_of(exchange, status) else {
        return;
    };
    let shared = exchange.shared();
    let protected = || protected(exchange, &shared.routes.load());
    shared
        .access
        .bans
        .note_offence(exchange.client(), offence, protected);
}

fn offence_of(exchange: &Exchange, status: StatusCode) -> Option<Offence> {
    let authorization = &exchange.authorization;
    // Ours or the application's. Behind a password of ours, its 401 is about something else.
    let is_wrong_password = status == 401
        && !authorization.is_password_verified()
        && exchange.request.credentials().is_some();
    if is_wrong_password {
        return Some(Offence::FailedLogin);
    }
    let headers = &exchange.head().headers;
    if is_caused_by_a_page(headers) {
        return None;
    }
    if authorization.has_failed_login() {
        return Some(Offence::FailedLogin);
    }
    // A client that syncs or deploys files asks for any name.
    let is_anonymous = !headers.contains_key(AUTHORIZATION) && authorization.login().is_none();
    let is_usual = [Method::GET, Method::HEAD, Method::POST].contains(&exchange.head().method);
    let is_absent = status == 404 || exchange.site().is_none();
    let is_probing = is_anonymous && is_usual && is_probe(exchange.request.path(), is_absent);
    is_probing.then_some(Offence::Probe)
}

/// Any page can make its readers' browsers fetch any address, and so could get them banned.
fn is_caused_by_a_page(headers: &HeaderMap) -> bool {
    let value = |name| headers.get(name).map(HeaderValue::as_bytes);
    value("sec-fetch-dest").is_some_and(|kind| kind != b"document")
        || value("sec-fetch-site") == Some(b"cross-site")
        // Without HTTPS, browsers send neither of those.
        || value("accept").is_some_and(|types| types.starts_with(b"image/"))
}

/// Docker's gateways, all trusted proxies, and every network that an allow list names.
fn protected(exchange: &Exchange, routes: &Snapshot) -> Vec<IpNet> {
    let sites = || routes.table.sites.iter();
    let rules = sites().flat_map(|site| site.all_rules());
    let rules = rules.chain([&*routes.table.rules]);
    let trusted = rules.flat_map(|rules: &Rules| &*rules.real_ip.trusted_proxies);
    let of_streams = routes
        .table
        .all_streams()
        .flat_map(|stream| &stream.address_lists);
    let lists = sites()
        .flat_map(|site| site.address_lists())
        .chain(of_streams);
    let allowed = lists.flat_map(|list| AddressRule::allowed_ranges(list));
    let connection = exchange.connection();
    let peer = connection.peer.ip().to_canonical();
    // Under the PROXY protocol, a private peer is believed without being listed.
    let is_balancer = exchange.shared().proxy_protocol && is_private(peer);
    let balancer = is_balancer.then(|| IpNet::from(peer));
    let mut ranges = routes.gateways.clone();
    ranges.extend(trusted.map(|network| network.range));
    ranges.extend(allowed.chain(balancer));
    ranges
}

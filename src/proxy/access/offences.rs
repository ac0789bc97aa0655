//! `GANGPLANK_AUTO_BAN`: which requests count against their client.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use ipnet::IpNet;

use crate::bans::{Offence, is_probe};
use crate::model::{AddressRule, Rules};
use crate::proxy::context::Snapshot;
use crate::proxy::exchange::Exchange;
use crate::routing::normalise_path;

/// fc00::/7 and 10.0.0.0/8 are as wide as this.
const WIDEST_PREFIX: u8 = 7;

/// Before the response is sent, so that a ban holds for the very next request.
pub fn record(exchange: &Exchange, status: StatusCode) {
    let Some(offence) = offence_of(exchange, status) else {
        return;
    };
    let shared = exchange.shared();
    let protected = || protected(exchange, &shared.routes.load());
    let bans = &shared.access.bans;
    if let Some(saving) = bans.note_offence(exchange.client(), offence, protected) {
        let client = exchange.client().address;
        let message = format_args!(
            "{client} is not banned for its {}, because {saving} is allowed or trusted by name, or \
             is Docker's gateway",
            offence.in_plural()
        );
        shared.failures.report(("not banned", saving), message);
    }
}

fn offence_of(exchange: &Exchange, status: StatusCode) -> Option<Offence> {
    let authorization = &exchange.authorization;
    // Behind a password of ours, the application's 401 is about something else.
    let is_refused_by_application = status == 401 && !authorization.is_password_verified();
    let is_refused = is_refused_by_application || authorization.was_challenged();
    if is_refused && exchange.request.credentials().is_some() {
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
    let path = normalise_path(exchange.head().uri.path())?;
    let is_probing = is_anonymous && is_usual && is_probe(&path, is_absent);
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
    let mut ranges = Vec::from_iter(trusted.map(|network| network.range).chain(allowed));
    // One site that lets half the world in must not end the bans of all others.
    ranges.retain(|range| range.prefix_len() >= WIDEST_PREFIX);
    let trusted_here = exchange.rules().real_ip.trusted_proxies.iter();
    ranges.extend(trusted_here.map(|network| network.range));
    ranges.extend(&routes.gateways);
    let peer = exchange.connection().peer.ip().to_canonical();
    ranges.extend(exchange.shared().proxy_protocol.then(|| IpNet::from(peer)));
    ranges
}

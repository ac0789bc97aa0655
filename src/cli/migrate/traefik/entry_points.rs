//! Traefik's entry points, as our ports and `GANGPLANK_TRAEFIK_ENTRYPOINTS`.

use std::collections::BTreeMap;

use super::translation::Translation;
use super::trust::{self, Trust};
use crate::config::Options;

/// The options of an entry point that the setting takes.
const KEPT: [&str; 4] = [
    "asdefault",
    "http.tls",
    "http.middlewares",
    "http.redirections",
];

/// By the entry point's name, its options.
type Described = BTreeMap<String, BTreeMap<String, String>>;

pub fn translate(options: &mut Options, to: &mut Translation) {
    // It is the dashboard's.
    options.section("traefik").skip();
    if options.is_empty() {
        options.at("http.address").set(":80");
    }
    let mut described = Described::new();
    let mut tcp_ports = BTreeMap::new();
    let mut trust = Vec::new();
    for point in options.entries() {
        let name = point.name.to_ascii_lowercase();
        let Some((port, is_udp)) = address(point, to) else {
            continue;
        };
        let address = format!(":{port}{}", if is_udp { "/udp" } else { "" });
        let mut own = BTreeMap::from([("address".to_owned(), address)]);
        let prefix = point.label.len() + 1;
        for (label, value) in KEPT.iter().flat_map(|kept| point.at(kept).take_all()) {
            own.insert(label[prefix..].to_ascii_lowercase(), value);
        }
        trust.extend((!is_udp).then(|| Trust::read(point, port)));
        if matches!(point.if_on("http3"), Ok(Some(_))) {
            to.set("ENABLE_HTTP3", "true");
            to.ports.push((port, true));
        }
        to.ports.push((port, is_udp));
        tcp_ports.extend((!is_udp).then(|| (name.clone(), port)));
        described.insert(name, own);
    }
    let web_ports = [
        set_web_port("HTTP_PORT", 80, &["web", "http"], &tcp_ports, to),
        set_web_port("HTTPS_PORT", 443, &["websecure", "https"], &tcp_ports, to),
    ];
    let has_default = described.values().any(|own| own.contains_key("asdefault"));
    if web_ports == [None, None] && !has_default {
        // Else a router that names none would be on ports that are not published.
        for own in described.values_mut() {
            own.insert("asdefault".into(), "true".into());
        }
    }
    trust::translate(&trust, &web_ports, to);
    to.set(
        "GANGPLANK_TRAEFIK_ENTRYPOINTS",
        serde_json::json!(described).to_string(),
    );
    to.leave(options, "see docs/settings.md for a setting like it");
}

fn address(point: &mut Options, to: &mut Translation) -> Option<(u16, bool)> {
    let address = point.text("address")?;
    let (place, protocol) = address.split_once('/').unwrap_or((&address, "tcp"));
    let (host, port) = place.rsplit_once(':')?;
    if !["", "0.0.0.0", "[::]"].contains(&host) {
        let problem = format!(
            "has its entry point {} on {host} only, and Gangplank listens on all addresses",
            point.name
        );
        to.fix_first(
            problem,
            "publish the port on that address alone, or set GANGPLANK_BIND",
        );
    }
    Some((port.parse().ok()?, protocol.eq_ignore_ascii_case("udp")))
}

/// It is the one that is published as the usual port, else the one that has it, else one of a usual
/// name.
fn set_web_port(
    setting: &str,
    usual: u16,
    names: &[&str],
    ports: &BTreeMap<String, u16>,
    to: &mut Translation,
) -> Option<u16> {
    let published = to
        .traefik
        .published
        .iter()
        .filter(|one| one.outer == usual && !one.udp);
    let mut by_number = published.map(|one| one.inner).chain([usual]);
    let by_number = by_number.find(|port| ports.values().any(|own| own == port));
    let by_name = || names.iter().find_map(|name| ports.get(*name).copied());
    let port = by_number.or_else(by_name)?;
    if port != usual {
        to.set(setting, port.to_string());
    }
    Some(port)
}

//! `gangplank ban`.

use std::time::Duration;

use ipnet::IpNet;

use crate::bans::BanError;
use crate::proxy::Shared;

pub async fn ban(
    proxy: &Shared,
    ranges: Vec<IpNet>,
    seconds: Option<u64>,
) -> Result<String, BanError> {
    let routes = proxy.routes.load_full();
    let is_banned = |other: &IpNet| ranges.iter().any(|range| range.contains(other));
    let mut trusted = routes.table.rules.real_ip.trusted_proxies.iter();
    let caveat = if routes.gateways.iter().any(is_banned) {
        ". That takes in Docker's gateway, and so every client that comes through it"
    } else if trusted.any(|network| is_banned(&network.range)) {
        ". That takes in a trusted proxy, but not the clients that it names"
    } else {
        ""
    };
    let length = seconds.map(Duration::from_secs);
    Ok(proxy.access.bans.ban(ranges, length).await? + caveat)
}

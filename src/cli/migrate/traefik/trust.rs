//! Whom Traefik believes about a client. It says so for each entry point, and we for all ports.

use std::collections::BTreeSet;

use super::translation::Translation;
use crate::config::Options;

pub struct Trust {
    entry_point: String,
    port: u16,
    /// Their forwarding headers or their PROXY protocol count.
    senders: Vec<String>,
    believes_all: bool,
    takes_proxy_protocol: bool,
}

impl Trust {
    pub fn read(point: &mut Options, port: u16) -> Self {
        let of_protocol = point.list("proxyprotocol.trustedips");
        Self {
            entry_point: point.name.clone(),
            port,
            believes_all: point.flag("forwardedheaders.insecure") == Ok(true),
            takes_proxy_protocol: point.flag("proxyprotocol.insecure") == Ok(true)
                || !of_protocol.is_empty(),
            senders: [point.list("forwardedheaders.trustedips"), of_protocol].concat(),
        }
    }
}

pub fn translate(all: &[Trust], web_ports: &[Option<u16>], to: &mut Translation) {
    let is_web = |one: &&Trust| web_ports.contains(&Some(one.port));
    let mut deciding = Vec::from_iter(all.iter().filter(is_web));
    if deciding.is_empty() {
        deciding.extend(all);
    }
    let senders = BTreeSet::from_iter(deciding.iter().flat_map(|one| one.senders.clone()));
    if !senders.is_empty() {
        let senders = Vec::from_iter(senders).join(",");
        to.set("GANGPLANK_TRUSTED_PROXIES", senders);
    }
    let mut carry_over = |setting: &str, is_on: fn(&Trust) -> bool| {
        let Some(first) = all.iter().find(|one| is_on(one)) else {
            return false;
        };
        let is_agreed = deciding.iter().all(|one| is_on(one));
        if is_agreed {
            to.set(setting, "true");
        } else {
            let name = &first.entry_point;
            let problem = format!("believes a proxy in front on {name}, and not on each web port");
            to.fix_first(
                problem,
                format!("set {setting}=true if it may hold for all"),
            );
        }
        is_agreed
    };
    carry_over("TRUST_DOWNSTREAM_PROXY", |one| one.believes_all);
    if carry_over("ENABLE_PROXY_PROTOCOL", |one| one.takes_proxy_protocol) {
        to.note(
            "takes the PROXY protocol where a client sends it, and Gangplank demands it of all",
            "remove ENABLE_PROXY_PROTOCOL if any client connects directly",
        );
    }
}

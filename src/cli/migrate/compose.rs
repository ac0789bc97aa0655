//! The Compose file that has the old containers' ports, volumes, networks and settings.

use std::collections::{BTreeMap, BTreeSet};

use super::files::is_for_nginx_only;
use crate::config::is_secret_setting;
use crate::discovery::{Mount, Profile};
use crate::model::Networking;

pub fn service(proxy: &Profile, companion: Option<&Profile>, settings: &BTreeMap<&String, &String>) -> String {
    let mounts = mounts(proxy, companion);
    let networks = match &proxy.container.networking {
        Networking::Attached(networks) => networks.keys().map(String::as_str).collect(),
        Networking::Host => vec!["host"],
    };
    // Compose cannot list Docker's own two among a service's networks.
    let (modes, networks): (Vec<_>, Vec<_>) = networks.into_iter().partition(|name| ["host", "bridge"].contains(name));

    let mut text = String::from("services:\n  proxy:\n    image: gangplank\n    restart: unless-stopped\n");
    match modes.first() {
        Some(mode) if networks.is_empty() => text += &format!("    network_mode: {mode}\n"),
        Some(_) => {
            text += "    # For containers on the default bridge, run: docker network connect bridge THIS_CONTAINER\n"
        }
        None => {}
    }
    text += &section("    networks", networks.iter().map(|name| format!("      - {}", quote(name))));
    text += &section("    ports", ports(proxy).iter().map(|port| format!("      - {}", quote(port))));
    let variables = settings.iter().map(|(name, value)| {
        let value = if is_secret_setting(name) {
            format!("\"${{{name}:?copy it from the old container}}\"")
        } else {
            quote(value)
        };
        format!("      {name}: {value}")
    });
    text += &section("    environment", variables);
    let volumes = mounts
        .iter()
        .map(|mount| format!("{}:{}{}", mount.source, mount.target, if mount.is_writable { "" } else { ":ro" }));
    text += &section("    volumes", volumes.map(|volume| format!("      - {}", quote(&volume))));
    let external = |name: &str| format!("  {}: {{external: true}}", quote(name));
    let named: BTreeSet<_> = mounts.iter().filter(|mount| mount.is_volume).map(|mount| mount.source.as_str()).collect();
    text + &section("networks", networks.into_iter().map(external))
        + &section("volumes", named.into_iter().map(external))
}

fn mounts(proxy: &Profile, companion: Option<&Profile>) -> Vec<Mount> {
    let is_socket = |mount: &Mount| mount.target.ends_with("docker.sock");
    let of_companion = companion.iter().flat_map(|companion| &companion.mounts).filter(|mount| !is_socket(mount));
    let mut by_target = BTreeMap::new();
    for mount in of_companion.chain(&proxy.mounts).filter(|mount| !is_for_nginx_only(&mount.target)) {
        let is_writable = match mount.target.as_str() {
            "/etc/nginx/certs" => true,
            "/etc/acme.sh" => false,
            _ => mount.is_writable,
        };
        by_target.insert(&mount.target, Mount { is_writable, ..mount.clone() });
    }
    by_target.into_values().collect()
}

fn ports(proxy: &Profile) -> BTreeSet<String> {
    let port = |published: &crate::discovery::Published| {
        let address = match published.address.as_str() {
            "" | "0.0.0.0" | "::" => String::new(),
            ipv6 if ipv6.contains(':') => format!("[{ipv6}]:"),
            ipv4 => format!("{ipv4}:"),
        };
        format!("{address}{}:{}{}", published.outer, published.inner, if published.udp { "/udp" } else { "" })
    };
    proxy.published.iter().map(port).collect()
}

fn section(head: &str, lines: impl Iterator<Item = String>) -> String {
    let body: String = lines.map(|line| line + "\n").collect();
    if body.is_empty() { body } else { format!("{head}:\n{body}") }
}

/// A JSON string is YAML too. Compose would expand a single `$`.
fn quote(text: &str) -> String {
    serde_json::Value::from(text.replace('$', "$$")).to_string()
}

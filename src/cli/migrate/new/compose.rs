//! The Compose file that has the old containers' ports, volumes, networks and settings.

use std::collections::{BTreeMap, BTreeSet};

use super::replacement::Replacement;
use crate::cli::migrate::old::dns::looks_secret;
use crate::cli::migrate::old::stack::Stack;
use crate::config::{is_proxy_setting, is_secret_setting};
use crate::discovery::{ContainerDetails, Mount, Published};
use crate::model::{INGRESS, Networking};

const SERVICE: &str = "proxy";

/// What takes the place of an old proxy.
pub struct Service<'a> {
    /// Its ports, networks and options of `docker run` are kept.
    pub old: &'a ContainerDetails,
    /// The one that has talked to Docker.
    pub docker_client: &'a ContainerDetails,
    pub others: &'a [&'a ContainerDetails],
    pub image: &'a str,
    pub published: Vec<&'a Published>,
    pub settings: &'a BTreeMap<String, String>,
    /// By their names here, the secrets that have had another.
    pub renamed: BTreeMap<String, String>,
    /// Settings that may hold a secret, and here do not.
    pub without_secrets: &'a [String],
    pub labels: BTreeMap<String, String>,
    pub mounts: &'a [Mount],
    /// One of the mounts' volumes, which Compose is to create.
    pub new_volume: Option<&'a str>,
}

pub fn service(stack: &Stack, others: &[&ContainerDetails], replacement: &Replacement) -> String {
    render(&Service {
        old: stack.nginx,
        docker_client: stack.docker_gen_container(),
        others,
        image: replacement.image,
        published: stack.nginx.published.iter().collect(),
        settings: &replacement.settings,
        renamed: BTreeMap::new(),
        without_secrets: &[],
        labels: BTreeMap::new(),
        mounts: &replacement.bundle.mounts,
        new_volume: None,
    })
}

pub fn render(service: &Service) -> String {
    let Service {
        old,
        others,
        image,
        settings,
        mounts,
        ..
    } = service;
    let mut names = network_names(old);
    names.remove(INGRESS);
    if settings.contains_key("DOCKER_HOST") && !names.contains("host") {
        // The way to a socket proxy.
        names.extend(network_names(service.docker_client));
    }
    // Compose cannot list Docker's own two among a service's networks.
    let (modes, networks): (Vec<_>, Vec<_>) = names
        .into_iter()
        .partition(|name| ["host", "bridge"].contains(name));

    let mut text =
        format!("services:\n  {SERVICE}:\n    image: {image}\n    restart: unless-stopped\n");
    if others
        .iter()
        .any(|other| refers_to(other, &old.container.name))
    {
        text += &format!("    container_name: {}\n", quote(&old.container.name));
    }
    match modes.first() {
        Some(mode) if networks.is_empty() => text += &format!("    network_mode: {mode}\n"),
        Some(_) => {
            text += "    # For containers on the default bridge, run: docker network connect \
                 bridge THIS_CONTAINER\n"
        }
        None => {}
    }
    text += &section(
        "    networks",
        networks.iter().map(|name| attachment(old, name)),
    );
    text += &list(
        "ports",
        &BTreeSet::from_iter(service.published.iter().copied().map(port)),
    );
    text += &list("extra_hosts", &old.run_options.extra_hosts);
    text += &list("dns", &old.run_options.dns);
    text += &logging(old);
    text += &section(
        "    environment",
        settings
            .iter()
            .map(|(name, value)| variable(name, value, service)),
    );
    text += &section(
        "    labels",
        service
            .labels
            .iter()
            .map(|(name, value)| label(name, value)),
    );
    text += &section("    volumes", mounts.iter().map(volume));
    let external = |name: &str| format!("  {}: {{external: true}}", quote(name));
    let declared = |name: &str| match service.new_volume {
        Some(new) if new == name => format!("  {}: {{}}", quote(name)),
        _ => external(name),
    };
    let named: BTreeSet<_> = mounts
        .iter()
        .filter(|mount| mount.is_volume)
        .map(|mount| mount.source.as_str())
        .collect();
    text + &section("networks", networks.into_iter().map(external))
        + &section("volumes", named.into_iter().map(declared))
}

/// Any name that is no setting is a DNS script's key.
fn variable(name: &str, value: &str, service: &Service) -> String {
    let is_secret = is_secret_setting(name) || !(is_proxy_setting(name) || name == "TZ");
    format!(
        "      {name}: {}",
        if is_secret && !service.without_secrets.iter().any(|own| own == name) {
            placeholder(service.renamed.get(name).map_or(name, String::as_str))
        } else {
            quote(value)
        }
    )
}

fn label(name: &str, value: &str) -> String {
    let value = if is_secret_label(name, value) {
        placeholder(&as_variable(name))
    } else {
        quote(value)
    };
    format!("      {}: {value}", quote(name))
}

fn is_secret_label(name: &str, value: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let last = name.rsplit('.').next().unwrap_or_default();
    let is_url = ["address", "url"].contains(&last);
    let has_key = looks_secret(value) || value.to_ascii_lowercase().contains("authorization");
    name.contains(".plugin.")
        || (last == "rule" && (value.contains("Header") || value.contains("Query")) && has_key)
        || (name.contains("auth.users") && last != "usersfile")
        || (looks_secret(last) && !["true", "false"].contains(&value))
        || last.ends_with("authorization")
        || last.ends_with("cookie") && name.contains(".customrequestheaders.")
        || (is_url && value.contains(['@', '?']))
}

fn as_variable(name: &str) -> String {
    name.to_ascii_uppercase()
        .replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

fn network_names(details: &ContainerDetails) -> BTreeSet<&str> {
    match &details.container.networking {
        Networking::Attached(networks) => networks.keys().map(String::as_str).collect(),
        Networking::Host => BTreeSet::from(["host"]),
    }
}

/// In a variable or its command, as in `http://nginx-proxy/` or `docker exec nginx-proxy nginx -s
/// reload`.
fn refers_to(details: &ContainerDetails, name: &str) -> bool {
    // Many a command has the word nginx.
    let runs_docker = details
        .command
        .iter()
        .any(|part| part.split_whitespace().any(|word| word == "docker"));
    let texts = details
        .environment
        .values()
        .chain(details.command.iter().filter(|_| runs_docker));
    texts
        .flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && !"-_.".contains(c)))
        .any(|word| word == name)
}

/// Other containers may know the proxy by an alias or a fixed address.
fn attachment(nginx: &ContainerDetails, network: &str) -> String {
    let mut fields = Vec::new();
    if let Networking::Attached(networks) = &nginx.container.networking {
        let aliases = networks
            .get(network)
            .into_iter()
            .flat_map(|attachment| &attachment.aliases);
        let chosen = aliases.filter(|alias| {
            *alias != SERVICE && !(alias.len() == 12 && nginx.container.id.starts_with(*alias))
        });
        let quoted: BTreeSet<_> = chosen.map(|alias| quote(alias)).collect();
        fields.extend(
            (!quoted.is_empty())
                .then(|| format!("aliases: [{}]", Vec::from_iter(quoted).join(", "))),
        );
    }
    for address in nginx
        .run_options
        .fixed_addresses
        .get(network)
        .into_iter()
        .flatten()
    {
        fields.push(format!(
            "ipv{}_address: \"{address}\"",
            if address.is_ipv4() { 4 } else { 6 }
        ));
    }
    format!("      {}: {{{}}}", quote(network), fields.join(", "))
}

fn logging(nginx: &ContainerDetails) -> String {
    let driver = nginx.run_options.log_driver.as_str();
    let options = nginx.run_options.log_options.iter().map(|(name, value)| {
        let variable = format!("LOG_{}", as_variable(name));
        let is_secret = looks_secret(name) || value.contains('@');
        format!(
            "        {}: {}",
            quote(name),
            if is_secret {
                placeholder(&variable)
            } else {
                quote(value)
            }
        )
    });
    match section("      options", options) {
        options if options.is_empty() && ["", "json-file"].contains(&driver) => options,
        options => format!("    logging:\n      driver: {}\n{options}", quote(driver)),
    }
}

fn port(published: &Published) -> String {
    let address = match published.address.as_str() {
        "" | "0.0.0.0" | "::" => String::new(),
        ipv6 if ipv6.contains(':') => format!("[{ipv6}]:"),
        ipv4 => format!("{ipv4}:"),
    };
    format!(
        "{address}{}:{}{}",
        published.outer,
        published.inner,
        if published.udp { "/udp" } else { "" }
    )
}

fn volume(mount: &Mount) -> String {
    let Mount {
        source,
        target,
        is_volume,
        is_writable,
    } = mount;
    if !source.contains(':') && !target.contains(':') {
        return format!(
            "      - {}",
            quote(&format!(
                "{source}:{target}{}",
                if *is_writable { "" } else { ":ro" }
            ))
        );
    }
    let kind = if *is_volume { "volume" } else { "bind" };
    format!(
        "      - {{type: {kind}, source: {}, target: {}, read_only: {}}}",
        quote(source),
        quote(target),
        !is_writable
    )
}

fn placeholder(variable: &str) -> String {
    format!("\"${{{variable}:?copy it from the old container}}\"")
}

fn list<'a>(key: &str, items: impl IntoIterator<Item = &'a String>) -> String {
    section(
        &format!("    {key}"),
        items
            .into_iter()
            .map(|item| format!("      - {}", quote(item))),
    )
}

fn section(head: &str, lines: impl Iterator<Item = String>) -> String {
    let body: String = lines.map(|line| line + "\n").collect();
    if body.is_empty() {
        body
    } else {
        format!("{head}:\n{body}")
    }
}

/// YAML ends a line, or refuses the file, at more characters than JSON does.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{FFFE}' | '\u{FFFF}')
}

pub fn comment(text: &str) -> String {
    format!("# {}\n", text.replace(is_unsafe, " "))
}

/// A JSON string is YAML too. Compose would expand a single `$`.
fn quote(text: &str) -> String {
    let json = serde_json::Value::from(text.replace('$', "$$")).to_string();
    json.chars()
        .map(|c| {
            if is_unsafe(c) {
                format!("\\u{:04x}", u32::from(c))
            } else {
                c.into()
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_containers_text_stays_text() {
        assert_eq!(quote("a\"\n$b\u{85}\u{2028}"), r#""a\"\n$$b\u0085\u2028""#);
        assert_eq!(comment("a\nb: c\u{2028}d: e"), "# a b: c d: e\n");
        let mount = Mount {
            source: "./a:b".into(),
            target: "/a:b".into(),
            is_volume: false,
            is_writable: false,
        };
        assert_eq!(
            volume(&mount).trim(),
            r#"- {type: bind, source: "./a:b", target: "/a:b", read_only: true}"#
        );
    }
}

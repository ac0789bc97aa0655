//! The entries of `GANGPLANK_HOSTS`: `[NAME=]URL[?OPTION=VALUE&…]`.

use std::path::PathBuf;

use ipnet::IpNet;

use super::docker::DockerHost;
use super::value::{Invalid, Value, unquote, words};
use crate::model::HostName;

const SCHEMES: &str = "begin each host with tcp:// for an engine, agent:// for an agent, or \
    unix:// for a socket, and give the first two a port";

#[derive(Debug, Clone, PartialEq)]
pub struct HostEntry {
    pub name: String,
    pub api: DockerHost,
    pub access: HostAccess,
    /// Where its published ports are. `None` for this machine.
    pub address: Option<HostName>,
    pub routable: Vec<IpNet>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum HostAccess {
    Socket,
    MutualTls { certs: Option<PathBuf> },
    Cleartext,
    Agent { token_file: Option<PathBuf> },
}

#[derive(Default)]
pub struct HostEntries {
    pub entries: Vec<HostEntry>,
    /// Those that cannot be read, without their options, each with the advice.
    pub skipped: Vec<(String, String)>,
}

impl Value for HostEntries {
    const EXPECTED: &'static str = "engines and agents separated by commas, such as \
        b=tcp://10.0.0.2:2376,c=agent://10.0.0.3:2380";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let mut hosts = Self::default();
        for word in words(text).map(unquote) {
            let advice = match parse_entry(word) {
                Ok(entry) if hosts.entries.iter().any(|other| other.name == entry.name) => {
                    format!("two hosts are called {}; put NAME= before one", entry.name)
                }
                Ok(entry) => {
                    hosts.entries.push(entry);
                    continue;
                }
                Err(invalid) => invalid.advice.unwrap_or("expected true or false".into()),
            };
            let without_options = word.split('?').next().unwrap_or_default();
            hosts.skipped.push((without_options.into(), advice));
        }
        Ok(hosts)
    }
}

fn parse_entry(text: &str) -> Result<HostEntry, Invalid> {
    if text.parse::<IpNet>().is_ok() {
        return Err(Invalid::because("repeat &routable= for each range"));
    }
    let (text, options) = text.split_once('?').unwrap_or((text, ""));
    let (head, place) = text
        .split_once("://")
        .ok_or_else(|| Invalid::because(SCHEMES))?;
    let (name, scheme) = head.split_once('=').unwrap_or(("", head));
    let (transport, access) = match scheme {
        "unix" => ("unix", HostAccess::Socket),
        "tcp" | "https" => ("tcp", HostAccess::MutualTls { certs: None }),
        "agent" => ("tcp", HostAccess::Agent { token_file: None }),
        _ => return Err(Invalid::because(SCHEMES)),
    };
    let api = DockerHost::parse(&format!("{transport}://{place}"))
        .map_err(|_| Invalid::because(SCHEMES))?;
    let address = match &api {
        DockerHost::Tcp(authority) => Some(host_of(authority)?),
        DockerHost::Unix(_) => None,
    };
    let name = match (name, &address) {
        ("", Some(address)) => address.to_string(),
        ("", None) => socket_name(place),
        (name, _) => checked_name(name)?,
    };
    let mut entry = HostEntry {
        name,
        api,
        access,
        address,
        routable: Vec::new(),
    };
    for option in options.split('&').filter(|option| !option.is_empty()) {
        apply_option(&mut entry, option)?;
    }
    Ok(entry)
}

fn apply_option(entry: &mut HostEntry, option: &str) -> Result<(), Invalid> {
    let (key, value) = option.split_once('=').unwrap_or((option, ""));
    match (key, &mut entry.access) {
        _ if value.is_empty() => return Err(Invalid::because(format!("give {key} a value"))),
        ("address", _) => entry.address = Some(host_name(value)?),
        ("routable", _) => entry.routable.push(IpNet::parse(value)?),
        ("certs", HostAccess::MutualTls { certs }) => *certs = Some(value.into()),
        ("token_file", HostAccess::Agent { token_file }) => *token_file = Some(value.into()),
        ("insecure", HostAccess::MutualTls { certs: None }) => {
            if bool::parse(value)? {
                entry.access = HostAccess::Cleartext;
            }
        }
        _ => {
            return Err(Invalid::because(format!(
                "{key} is no option of {}; all take address and routable, tcp:// takes certs or \
                 insecure, and agent:// takes token_file",
                entry.name
            )));
        }
    }
    Ok(())
}

fn host_of(authority: &str) -> Result<HostName, Invalid> {
    host_name(authority.rsplit_once(':').unwrap_or_default().0)
}

fn host_name(text: &str) -> Result<HostName, Invalid> {
    HostName::new(text).map_err(Invalid::because)
}

fn socket_name(path: &str) -> String {
    let file = path.rsplit('/').next().unwrap_or_default();
    file.trim_end_matches(".sock").into()
}

/// It becomes a part of containers' names, and of a path.
fn checked_name(name: &str) -> Result<String, Invalid> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if name.chars().all(is_plain) && !name.starts_with('.') {
        return Ok(name.into());
    }
    Err(Invalid::because(format!(
        "call the host {name:?} by letters, digits, dots, dashes and underscores"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_named_by_its_address_unless_it_has_a_name_and_is_never_in_the_clear_unasked() {
        let text = "tcp://10.0.0.2:2376,\r\n \
            c=agent://c.lan:2380?address=10.0.0.3&routable=10.5.0.0/16 \
            'unix:///run/podman/podman.sock', d=tcp://[fd00::4]:2375?insecure=true";
        let entries = HostEntries::parse(text).unwrap().entries;
        let names: Vec<_> = entries.iter().map(|entry| entry.name.as_str()).collect();
        assert_eq!(names, ["10.0.0.2", "c", "podman", "d"]);
        let access: Vec<_> = entries.iter().map(|entry| entry.access.clone()).collect();
        assert_eq!(
            access,
            [
                HostAccess::MutualTls { certs: None },
                HostAccess::Agent { token_file: None },
                HostAccess::Socket,
                HostAccess::Cleartext
            ]
        );
        let ip = |index: usize| entries[index].address.as_ref().and_then(HostName::ip);
        assert_eq!(ip(1), "10.0.0.3".parse().ok());
        assert_eq!(ip(3), "fd00::4".parse().ok());
        assert_eq!(entries[1].routable, ["10.5.0.0/16".parse().unwrap()]);
    }

    #[test]
    fn a_mistake_costs_only_its_host_and_has_its_own_advice() {
        for (text, advice) in [
            ("10.0.0.2:2376", "begin each host with tcp://"),
            ("http://10.0.0.2:2375", "begin each host with tcp://"),
            ("ssh://root@b", "begin each host with tcp://"),
            ("tcp://b", "a port"),
            ("tcp://b:1,tcp://b:2", "two hosts are called b"),
            ("../x=tcp://b:1", "by letters"),
            ("tcp://b:1?token_file=/t", "token_file is no option of b"),
            ("agent://b:1?insecure=true", "insecure is no option of b"),
            ("tcp://b:1?routable=lan", "a network such as"),
            (
                "tcp://b:1?routable=10.0.0.0/8,10.1.0.0/16",
                "repeat &routable=",
            ),
            ("tcp://b:1?certs", "give certs a value"),
        ] {
            let hosts = HostEntries::parse(&format!("{text},tcp://good:1")).unwrap();
            assert_eq!(hosts.entries.last().unwrap().name, "good");
            let (_, given) = &hosts.skipped[0];
            assert!(given.contains(advice), "{text}: {given}");
        }
    }
}

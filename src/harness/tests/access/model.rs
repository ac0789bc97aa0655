//! Random guards, deploys and spellings, against a model that knows only scopes.
//! `ACCESS_SEEDS=FROM..TO` tries other cases.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::login;
use crate::harness::backend::{Backend, OK, Requests};
use crate::harness::{Proxy, Setup, container};
use crate::model::{Container, sha1_hex};

const HOSTS: [&str; 2] = ["a.test", "b.test"];
const PREFIXES: [&str; 6] = ["/", "/a/", "/a/b/", "/a/b/c/", "/d/", "/d/b/"];
const USERS: [&str; 2] = ["ann", "bob"];
const CLIENTS: [&str; 3] = ["192.0.2.1", "192.0.2.2", "10.0.0.1"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Rule {
    Password(&'static str),
    /// It admits those who have a token, and everybody below `/a/b/`.
    Authorizer,
    Allow(&'static str),
    Deny(&'static str),
    Internal,
    Unreadable,
    PasswordOff,
    AuthorizerOff,
    AllowAll,
}

/// A container's variables, or a block of the operator's.
#[derive(Debug, Clone)]
struct Scope {
    prefix: &'static str,
    rule: Option<Rule>,
    is_operators: bool,
}

#[derive(Debug)]
struct Visit {
    host: &'static str,
    path: String,
    client: &'static str,
    user: Option<&'static str>,
    has_token: bool,
}

#[derive(Debug, Default)]
struct Host {
    /// `location` blocks in `vhost.d`.
    locations: Vec<Scope>,
    /// A `location ~ \.php$`, which takes requests from every prefix.
    has_regex: bool,
    /// `_location` files, which count once a container has had their path.
    location_files: Vec<Scope>,
    running: BTreeMap<&'static str, Option<Rule>>,
    removed: BTreeMap<&'static str, Option<Rule>>,
}

impl Host {
    /// The reference model. It is lenient wherever the proxy may be stricter.
    fn refuses(&self, visit: &Visit) -> bool {
        let containers = self.removed.iter().chain(&self.running);
        let mut scopes: Vec<_> = containers
            .map(|(prefix, rule)| Scope {
                prefix,
                rule: *rule,
                is_operators: false,
            })
            .collect();
        let has_container = |file: &&Scope| {
            self.running.contains_key(file.prefix) || self.removed.contains_key(file.prefix)
        };
        scopes.extend(
            self.location_files
                .iter()
                .filter(has_container)
                .chain(&self.locations)
                .cloned(),
        );
        scopes.retain(|scope| visit.path.starts_with(scope.prefix));
        scopes.sort_by_key(|scope| (scope.prefix.len(), scope.is_operators));

        // Outermost first: each scope adds to what is demanded, and only the operator's take from
        // it.
        let mut demands: Vec<(Rule, bool)> = Vec::new();
        for Scope {
            rule, is_operators, ..
        } in scopes
        {
            let Some(rule) = rule else { continue };
            demands.retain(|(outer, is_outer_operators)| match (rule, outer) {
                (Rule::Password(_), Rule::Password(_)) => false,
                _ if !is_operators => true,
                (Rule::PasswordOff, Rule::Password(_))
                | (Rule::AuthorizerOff, Rule::Authorizer) => false,
                (Rule::AllowAll, Rule::Allow(_) | Rule::Deny(_) | Rule::Internal) => false,
                (Rule::Allow(_), Rule::Allow(_) | Rule::Deny(_)) => !is_outer_operators,
                _ => true,
            });
            demands.push((rule, is_operators));
        }
        demands.iter().any(|(rule, _)| match *rule {
            Rule::Password(user) => visit.user != Some(user),
            Rule::Authorizer => !authorizes(&visit.path, visit.has_token),
            Rule::Allow(client) => visit.client != client,
            Rule::Deny(client) => visit.client == client,
            Rule::Internal => !visit.client.starts_with("10."),
            Rule::Unreadable => true,
            Rule::PasswordOff | Rule::AuthorizerOff | Rule::AllowAll => false,
        })
    }

    fn toggle(&mut self, prefix: &'static str, rule: Option<Rule>) {
        if let Some(rule) = self.running.remove(prefix) {
            self.removed.insert(prefix, rule);
        } else {
            self.removed.remove(prefix);
            self.running.insert(prefix, rule);
        }
        let served: Vec<_> = self
            .running
            .keys()
            .copied()
            .chain(self.locations.iter().map(|scope| scope.prefix))
            .collect();
        let is_served = |prefix: &str| {
            self.has_regex
                || served
                    .iter()
                    .any(|other| other.starts_with(prefix) || prefix.starts_with(other))
        };
        self.removed
            .retain(|prefix, _| *prefix == "/" || is_served(prefix));
    }
}

fn authorizes(uri: &str, has_token: bool) -> bool {
    has_token || uri.starts_with("/a/b/")
}

fn pick<T: Copy>(random: &mut Rng, all: &[T]) -> T {
    all[random.usize(..all.len())]
}

fn random_rule(random: &mut Rng) -> Option<Rule> {
    use Rule::*;
    let user = pick(random, &USERS);
    let client = pick(random, &CLIENTS);
    let rules = [
        Password(user),
        Password(user),
        Authorizer,
        Allow(client),
        Deny(client),
        Internal,
        PasswordOff,
        AuthorizerOff,
        AllowAll,
    ];
    match random.u8(..30) {
        0 => Some(Unreadable),
        1..=10 => None,
        _ => Some(pick(random, &rules)),
    }
}

fn as_variable(rule: Rule, authorizer: &str) -> String {
    match rule {
        Rule::Password(user) => format!("VIRTUAL_BASIC_AUTH={user}:{{PLAIN}}secret"),
        Rule::Authorizer => format!("VIRTUAL_FORWARD_AUTH={authorizer}"),
        Rule::Allow(client) => format!("VIRTUAL_ALLOW={client}"),
        Rule::Deny(client) => format!("VIRTUAL_DENY={client}"),
        Rule::Internal => "NETWORK_ACCESS=internal".into(),
        Rule::Unreadable => "VIRTUAL_DENY=mistake".into(),
        Rule::PasswordOff => "VIRTUAL_BASIC_AUTH=off".into(),
        Rule::AuthorizerOff => "VIRTUAL_FORWARD_AUTH=off".into(),
        Rule::AllowAll => "VIRTUAL_ALLOW=all".into(),
    }
}

fn as_directives(rule: Option<Rule>) -> String {
    match rule {
        None | Some(Rule::Internal) => String::new(),
        Some(Rule::Password(user)) => format!("auth_basic Staff; auth_basic_user_file {user};"),
        Some(Rule::Authorizer) => "auth_request /check;".into(),
        Some(Rule::Allow(client)) => format!("allow {client}; deny all;"),
        Some(Rule::Deny(client)) => format!("deny {client};"),
        Some(Rule::Unreadable) => "secure_link $arg_s;".into(),
        Some(Rule::PasswordOff) => "auth_basic off;".into(),
        Some(Rule::AuthorizerOff) => "auth_request off;".into(),
        Some(Rule::AllowAll) => "allow all;".into(),
    }
}

/// Another way to write the same path, which may lead through any other scope.
fn spell(random: &mut Rng, path: &str) -> String {
    let detour = pick(random, &PREFIXES);
    let way_back = pick(random, &["../", "..%2f", "%2e%2e/", ".%2E%2F"])
        .repeat(detour.matches('/').count() - 1);
    let mut spelt = if random.bool() {
        format!("{detour}{way_back}")
    } else {
        "/".into()
    };
    for letter in path[1..].chars() {
        match (random.u8(..8), letter) {
            (0, _) => spelt.push_str(&format!("%{:02x}", u32::from(letter))),
            (1, '/') => spelt.push_str(pick(random, &["//", "/./", "/x/../"])),
            _ => spelt.push(letter),
        }
    }
    spelt
}

struct World {
    random: Rng,
    hosts: BTreeMap<&'static str, Host>,
    proxy: Proxy,
    port: u16,
    authorizer: String,
}

impl World {
    fn new(seed: u64, backend: &Backend, service: &Backend) -> Self {
        let mut random = Rng::with_seed(seed);
        let authorizer = format!("http://127.0.0.1:{}/", service.port);
        let mut setup = Setup::new()
            .variable("GANGPLANK_TRUSTED_PROXIES", "127.0.0.1")
            .file("site/file", "ok");
        for user in USERS {
            setup = setup.file(user, &format!("{user}:{{PLAIN}}secret"));
        }
        let mut hosts = BTreeMap::new();
        for name in HOSTS {
            let mut host = Host {
                has_regex: random.bool(),
                ..Host::default()
            };
            let mut text = format!(
                "location = /check {{ internal; proxy_pass {authorizer}; proxy_set_header \
                 X-Forwarded-Uri $request_uri; }}"
            );
            let pass = format!("proxy_pass http://127.0.0.1:{};", backend.port);
            let content = |random: &mut Rng| {
                pick(
                    random,
                    &[&pass, "root /etc/nginx/site; try_files /file =404;"],
                )
                .to_owned()
            };
            for prefix in PREFIXES {
                let scope = Scope {
                    prefix,
                    rule: random_rule(&mut random).filter(|rule| *rule != Rule::Internal),
                    is_operators: true,
                };
                match random.u8(..6) {
                    0 | 1 if prefix != "/" => {
                        text += &format!(
                            "location {prefix} {{ {} {} }}",
                            as_directives(scope.rule),
                            content(&mut random)
                        );
                        host.locations.push(scope);
                    }
                    2 => {
                        setup = setup.file(
                            &format!("vhost.d/{name}_{}_location", sha1_hex(prefix)),
                            &as_directives(scope.rule),
                        );
                        host.location_files.push(scope);
                    }
                    _ => {}
                }
            }
            if host.has_regex {
                text += &format!(r"location ~ \.php$ {{ {} }}", content(&mut random));
            }
            setup = setup.file(&format!("vhost.d/{name}"), &text);
            hosts.insert(name, host);
        }
        Self {
            random,
            hosts,
            proxy: setup.start(),
            port: backend.port,
            authorizer,
        }
    }

    fn start_or_stop_a_container(&mut self) {
        let host = self.hosts.get_mut(pick(&mut self.random, &HOSTS)).unwrap();
        let free: Vec<_> = PREFIXES
            .into_iter()
            .filter(|prefix| host.locations.iter().all(|scope| scope.prefix != *prefix))
            .collect();
        host.toggle(pick(&mut self.random, &free), random_rule(&mut self.random));
        let mut containers = Vec::new();
        for (name, host) in &self.hosts {
            for (prefix, rule) in &host.running {
                let rule = rule
                    .map(|rule| as_variable(rule, &self.authorizer))
                    .unwrap_or_default();
                let settings = format!("VIRTUAL_HOST={name} VIRTUAL_PATH={prefix} {rule}");
                // Only the operator's own entries may name an authorizer on loopback.
                let declared = rule.contains("http:");
                let upstream = if declared {
                    format!("VIRTUAL_UPSTREAM=http://127.0.0.1:{}", self.port)
                } else {
                    String::new()
                };
                let container = container(
                    &format!("{name}{prefix}"),
                    self.port,
                    &format!("{settings} {upstream}"),
                );
                containers.push(Container {
                    declared,
                    ..container
                });
            }
        }
        self.proxy.deploy(containers);
    }

    /// Says whether the model refuses the visit, and whether it was served.
    fn visit(&mut self, requests: &Requests) -> (bool, bool) {
        let random = &mut self.random;
        let visit = Visit {
            host: pick(random, &HOSTS),
            path: format!(
                "{}{}",
                pick(random, &PREFIXES),
                pick(random, &["", "x", "x.php"])
            ),
            client: pick(random, &CLIENTS),
            user: pick(random, &[None, Some(USERS[0]), Some(USERS[1])]),
            has_token: random.bool(),
        };
        let target = spell(random, &visit.path);
        let mut fields = vec![
            format!("Host: {}", visit.host),
            format!("X-Forwarded-For: 10.0.0.1, {}", visit.client),
        ];
        fields.extend(visit.user.map(login));
        fields.extend(visit.has_token.then(|| "X-Token: 1".into()));
        let response = self
            .proxy
            .get_with(&target, &Vec::from_iter(fields.iter().map(String::as_str)));

        let host = &self.hosts[visit.host];
        let reached = requests.so_far();
        let is_served = response.status() == 200 || !reached.is_empty();
        assert!(
            !(is_served && host.refuses(&visit)),
            "{target} was served: {visit:#?} at {host:#?}"
        );
        // Nor may a backend that does not resolve dots find the request in a scope that refuses
        // it.
        for request in reached {
            let taken_literally = Visit {
                path: request.target().into(),
                ..visit
            };
            let is_resolved = ["..", "%2e%2e", ".%2E"]
                .iter()
                .all(|dots| !taken_literally.path.contains(dots));
            assert!(
                is_resolved || !host.refuses(&taken_literally),
                "{target} was passed on: {taken_literally:#?} at {host:#?}"
            );
        }
        (host.refuses(&visit), is_served)
    }
}

#[test]
#[ignore = "slow"]
fn no_request_that_the_model_refuses_reaches_a_backend_or_a_file() {
    let (backend, requests) = Backend::always(OK);
    let (service, _) = Backend::answering(|request| {
        let is_admitted = authorizes(
            request.field("x-forwarded-uri").unwrap(),
            request.field("x-token").is_some(),
        );
        if is_admitted {
            OK
        } else {
            "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n"
        }
        .into()
    });
    let mut outcomes = Vec::new();
    let own_seeds = std::env::var("ACCESS_SEEDS").ok();
    let (from, to) = own_seeds
        .as_deref()
        .unwrap_or("0..40")
        .split_once("..")
        .unwrap();
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        println!("seed {seed}");
        let mut world = World::new(seed, &backend, &service);
        for _ in 0..12 {
            world.start_or_stop_a_container();
            outcomes.extend((0..15).map(|_| world.visit(&requests)));
        }
    }
    // A proxy that refused everything would pass too.
    let count = |wanted| {
        outcomes
            .iter()
            .filter(|outcome| **outcome == wanted)
            .count()
    };
    let refused = count((true, false));
    let served = count((false, true));
    assert!(
        refused > outcomes.len() / 5 && served > outcomes.len() / 4,
        "{refused} and {served} of {}",
        outcomes.len()
    );
}

//! Random guards, logins, bans, deploys and spellings, against the model in `reference`.
//! `ACCESS_SEEDS=FROM..TO` tries other cases.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use fastrand::Rng;
use serde_json::json;

use super::login;
use super::reference::{COUNTRIES, Host, PEOPLE, Rule, Scope, Visit, authorizes};
use crate::harness::backend::{Backend, OK, Requests};
use crate::harness::browser::Browser;
use crate::harness::provider::{Provider, merged, person};
use crate::harness::tests::bans::countries::write_database;
use crate::harness::{Proxy, Setup, container};
use crate::model::{Container, sha1_hex};

const HOSTS: [&str; 2] = ["a.test", "b.test"];
const PREFIXES: [&str; 6] = ["/", "/a/", "/a/b/", "/a/b/c/", "/d/", "/d/b/"];
const USERS: [&str; 2] = ["ann", "bob"];
const CLIENTS: [&str; 3] = ["192.0.2.1", "192.0.2.2", "10.0.0.1"];

fn pick<T: Copy>(random: &mut Rng, all: &[T]) -> T {
    all[random.usize(..all.len())]
}

fn random_rule(random: &mut Rng) -> Option<Rule> {
    use Rule::*;
    let user = pick(random, &USERS);
    let client = pick(random, &CLIENTS);
    let principal = pick(random, &["any", "@example.com", "group:staff"]);
    let (_, country) = pick(random, &COUNTRIES);
    let rules = [
        Login(principal, None),
        Login(principal, Some(pick(random, &PREFIXES[1..]))),
        LoginOff,
        pick(random, &[AllowCountry(country), DenyCountry(country)]),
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
        Rule::Login(principal, except) => format!(
            "VIRTUAL_LOGIN={principal} VIRTUAL_LOGIN_EXCEPT={}",
            except.unwrap_or_default()
        ),
        Rule::LoginOff => "VIRTUAL_LOGIN=off".into(),
        Rule::AllowCountry(code) => format!("VIRTUAL_ALLOW=country:{code}"),
        Rule::DenyCountry(code) => format!("VIRTUAL_DENY=country:{code}"),
        Rule::Unreadable => "VIRTUAL_DENY=mistake".into(),
        Rule::PasswordOff => "VIRTUAL_BASIC_AUTH=off".into(),
        Rule::AuthorizerOff => "VIRTUAL_FORWARD_AUTH=off".into(),
        Rule::AllowAll => "VIRTUAL_ALLOW=all".into(),
    }
}

fn as_directives(rule: Option<Rule>) -> String {
    match rule {
        Some(Rule::Password(user)) => format!("auth_basic Staff; auth_basic_user_file {user};"),
        Some(Rule::Authorizer) => "auth_request /check;".into(),
        Some(Rule::Allow(client)) => format!("allow {client}; deny all;"),
        Some(Rule::Deny(client)) => format!("deny {client};"),
        Some(Rule::Unreadable) => "secure_link $arg_s;".into(),
        Some(Rule::PasswordOff) => "auth_basic off;".into(),
        Some(Rule::AuthorizerOff) => "auth_request off;".into(),
        Some(Rule::AllowAll) => "allow all;".into(),
        _ => String::new(),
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

/// A person, a host, and their `Cookie` field there.
type Session = (&'static str, &'static str, String);

struct World {
    random: Rng,
    hosts: BTreeMap<&'static str, Host>,
    proxy: Proxy,
    port: u16,
    authorizer: String,
    banned: BTreeSet<&'static str>,
    has_database: bool,
}

impl World {
    fn new(
        seed: u64,
        backend: &Backend,
        service: &Backend,
        provider: &Provider,
        database: &Path,
    ) -> Self {
        let mut random = Rng::with_seed(seed);
        let authorizer = format!("http://127.0.0.1:{}/", service.port);
        let mut setup = with_login(provider)
            .variable("GANGPLANK_TRUSTED_PROXIES", "127.0.0.1")
            .file("site/file", "ok");
        let has_database = random.u8(..5) > 0;
        if has_database {
            setup = setup.variable("GANGPLANK_GEOIP", database.to_str().unwrap());
        }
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
                    rule: random_rule(&mut random)
                        .filter(|rule| !as_directives(Some(*rule)).is_empty()),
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
            banned: BTreeSet::new(),
            has_database,
        }
    }

    fn ban_or_unban_a_client(&mut self) {
        if let Some(client) = self.banned.pop_first() {
            self.proxy.unban(client).unwrap();
        }
        if self.random.u8(..4) == 0 {
            let client = pick(&mut self.random, &CLIENTS);
            self.proxy.ban(client, None).unwrap();
            self.banned.insert(client);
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
    fn visit(&mut self, sessions: &[Session], requests: &Requests) -> (bool, bool) {
        let random = &mut self.random;
        let host = pick(random, &HOSTS);
        let client = pick(random, &CLIENTS);
        let session = sessions.get(random.usize(..=sessions.len()));
        let country = COUNTRIES
            .into_iter()
            .find(|(address, _)| *address == client);
        let visit = Visit {
            host,
            path: format!(
                "{}{}",
                pick(random, &PREFIXES),
                pick(random, &["", "x", "x.php"])
            ),
            client,
            person: session
                .filter(|(_, own, _)| *own == host)
                .map(|(name, ..)| *name),
            is_banned: self.banned.contains(client),
            country: self.has_database.then_some(country.map(|(_, code)| code)),
            user: pick(random, &[None, Some(USERS[0]), Some(USERS[1])]),
            has_token: random.bool(),
        };
        let target = spell(random, &visit.path);
        let mut fields = vec![
            format!("Host: {}", visit.host),
            format!("X-Forwarded-For: 10.0.0.1, {}", visit.client),
        ];
        fields.extend(visit.user.map(login));
        fields.extend(session.map(|(.., cookies)| cookies.clone()));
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
            let user = request.field("remote-user");
            assert!(user.is_none() || user == visit.person, "{request:?}");
            assert_eq!(request.field("cookie"), None);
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

/// At a proxy of their own. The sessions open any other that has the same key.
fn log_everybody_in(provider: &Provider) -> Vec<Session> {
    let variables = format!("VIRTUAL_HOST={} VIRTUAL_LOGIN=any", HOSTS.join(","));
    let proxy = with_login(provider)
        .container(container("app", 1, &variables))
        .start();
    let mut sessions = Vec::new();
    for name in PEOPLE {
        let claims = match name {
            "bob" => person(name, "example.org", &[]),
            _ => person(name, "example.com", &["staff"]),
        };
        provider.script().claims = merged(claims, &json!({"email_verified": name != "eve"}));
        for host in HOSTS {
            let mut browser = Browser::default();
            let callback = format!("http://{host}/.gangplank/callback");
            let callback = browser.follow_to(&proxy, &format!("http://{host}/"), &callback);
            browser.get(&proxy, &callback);
            sessions.push((name, host, browser.cookie_field(host)));
        }
    }
    sessions
}

fn with_login(provider: &Provider) -> Setup {
    let key = "k".repeat(32);
    Setup::new()
        .with_provider(provider)
        .variable("GANGPLANK_OIDC_COOKIE_KEY", &key)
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
    let provider = Provider::start();
    provider.script().access_seconds = 3600;
    let sessions = log_everybody_in(&provider);
    let database = tempfile::NamedTempFile::new().unwrap();
    let networks = COUNTRIES.map(|(address, code)| format!("{address}={code}"));
    write_database(
        database.path(),
        "maxmind",
        &networks.each_ref().map(String::as_str),
    );
    let mut outcomes = Vec::new();
    let own_seeds = std::env::var("ACCESS_SEEDS").ok();
    let (from, to) = own_seeds
        .as_deref()
        .unwrap_or("0..40")
        .split_once("..")
        .unwrap();
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        println!("seed {seed}");
        let mut world = World::new(seed, &backend, &service, &provider, database.path());
        for _ in 0..12 {
            world.start_or_stop_a_container();
            world.ban_or_unban_a_client();
            outcomes.extend((0..15).map(|_| world.visit(&sessions, &requests)));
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

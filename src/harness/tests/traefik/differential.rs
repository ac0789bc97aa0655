//! Real Traefik and the proxy get the same containers and requests, and must do the same.
//!
//! `TRAEFIK_SEEDS=FIRST..END` runs other seeds. A few are needed to see every status.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use serde_json::{Value, json};

use super::generate::{Generator, HOSTS, MIDDLEWARES, Request};
use super::oracle::{Labelled, Traefik};
use super::{ON, USERS, in_full};
use crate::harness::Backend;
use crate::harness::fixtures::curl::curl_via;
use crate::harness::fixtures::pki::Authority;
use crate::harness::message::{Message, Peer};
use crate::harness::stack::Stack;

const REQUESTS: usize = 600;

/// Each proxy has its own of these.
const OWN_FIELDS: [&str; 9] = [
    ":status",
    "date",
    "server",
    "connection",
    "content-length",
    "content-type",
    "transfer-encoding",
    "accept-encoding",
    "x-gangplank-auth-depth",
];

#[derive(Debug, PartialEq)]
struct Outcome {
    status: u16,
    headers: BTreeMap<String, String>,
    /// The request, as the application that has answered got it.
    seen: Option<String>,
}

/// Repeated fields and lists are the same thing.
fn comparable(fields: &[(String, String)]) -> BTreeMap<String, String> {
    let mut all: BTreeMap<String, Vec<&str>> = BTreeMap::new();
    for (name, value) in fields {
        all.entry(name.to_lowercase())
            .or_default()
            .extend(value.split(',').map(str::trim));
    }
    all.retain(|name, _| !OWN_FIELDS.contains(&name.as_str()));
    if let Some(vary) = all.get_mut("vary") {
        // A short body is never compressed, and Traefik names the encoding all the same.
        *vary = Vec::from_iter(vary.iter().copied().find(|name| *name == "Origin"));
    }
    all.retain(|_, values| !values.concat().is_empty());
    all.into_iter()
        .map(|(name, values)| (name, values.join(",")))
        .collect()
}

/// It describes the request in a header, which HEAD gets too. As an authorizer it wants a cookie.
fn application(name: &str) -> Backend {
    let name = name.to_owned();
    let (backend, _) = Backend::answering(move |request| {
        let target = request.target();
        let status = match target.split_once("status-") {
            Some((_, rest)) => &rest[..3],
            None if target == "/verify" && request.field("cookie").is_none() => "401",
            None => "200",
        };
        let mut headers = comparable(&request.fields);
        let mut line = request.start_line.clone();
        if target.starts_with("/page/") {
            // From Traefik, an error page gets what later middlewares have made of the headers.
            headers.retain(|name, _| ["host", "cookie", "x-real-ip"].contains(&&**name));
            line = line.replace("HEAD ", "GET ");
        }
        let seen = json!({"by": name, "line": line, "headers": headers, "body": request.text()});
        let seen = hex::encode(seen.to_string());
        format!(
            "HTTP/1.1 {status} X\r\nX-Seen: {seen}\r\nX-Own: app\r\nX-Frame-Options: app\r\n\
             Remote-User: ann\r\nContent-Length: 0\r\n\r\n"
        )
        .into()
    });
    backend
}

fn send(request: &Request, port: u16, https_port: u16) -> Outcome {
    let (status, fields) = match request.is_tls {
        true => with_curl(request, https_port),
        false => {
            let response = plainly(request, port);
            (response.status(), response.fields)
        }
    };
    let mut headers = comparable(&fields);
    let seen = headers.remove("x-seen");
    let seen = seen.map(|seen| String::from_utf8(hex::decode(seen).unwrap()).unwrap());
    match seen {
        // Each proxy has these on its own pages.
        None => headers
            .retain(|name, _| !["x-content-type-options", "cache-control"].contains(&&**name)),
        // We keep it on an error page, so that a browser still asks for the password.
        Some(_) => headers.retain(|name, _| name != "www-authenticate"),
    }
    Outcome {
        status,
        headers,
        seen,
    }
}

fn plainly(request: &Request, port: u16) -> Message {
    let Request {
        method,
        target,
        host,
        body,
        ..
    } = request;
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket
        .bind(&SocketAddr::new(request.client.parse().unwrap(), 0).into())
        .unwrap();
    socket
        .connect(&SocketAddr::from(([127, 0, 0, 1], port)).into())
        .unwrap();
    let mut fields = String::from_iter(request.headers.iter().map(|field| format!("{field}\r\n")));
    if !body.is_empty() {
        fields += &format!("Content-Length: {}\r\n", body.len());
    }
    let mut peer = Peer::new(socket.into());
    peer.send(format!(
        "{method} {target} HTTP/1.1\r\nHost: {host}\r\nUser-Agent: test\r\n{fields}\r\n{body}"
    ));
    peer.response_to(method).unwrap()
}

fn with_curl(request: &Request, port: u16) -> (u16, Vec<(String, String)>) {
    let url = format!("https://{}{}", request.host, request.target);
    let mut arguments = vec!["--interface", request.client, &url];
    arguments.extend(match request.method {
        "HEAD" => vec!["--head"],
        // curl 7 fails where an HTTP/2 server refuses a request before its body has been sent.
        "POST" => vec!["--http1.1", "--data-raw", request.body],
        method => vec!["--request", method],
    });
    arguments.extend(request.headers.iter().flat_map(|field| ["--header", field]));
    let reply = curl_via(&[format!("::127.0.0.1:{port}")], &arguments);
    assert_ne!(reply.status, 0, "{request:?}: {}", reply.error);
    (reply.status, reply.headers)
}

/// Every middleware, and a chain of two for each, as labels and as a file.
fn definitions(authorizer: &str) -> (Vec<String>, String) {
    let mut labels = Vec::new();
    let mut file = serde_json::Map::new();
    for (index, options) in MIDDLEWARES.iter().enumerate() {
        let options = options.replace("AUTH", authorizer).replace("USERS", USERS);
        let chained = [index * 7 % MIDDLEWARES.len(), index].map(|index| format!("m{index}"));
        let chain = format!("chain.middlewares={}", chained.join(","));
        for (name, options) in [
            (format!("m{index}"), options),
            (format!("chain{index}"), chain),
        ] {
            // A container may not name loopback, so the labels have the file's.
            match options.starts_with("forwardauth") {
                true => labels.push(format!("M.{name}.chain.middlewares={name}@file")),
                false => labels.extend(options.lines().map(|option| format!("M.{name}.{option}"))),
            }
            file.insert(name, as_document(&options));
        }
    }
    (
        labels,
        format!("{:#}", json!({"http": {"middlewares": file}})),
    )
}

fn as_document(options: &str) -> Value {
    let lists = [
        "prefixes",
        "stripprefixregex.regex",
        "list",
        "methods",
        "exposeheaders",
        "users",
        "sourcerange",
        "status",
        "middlewares",
        "authresponseheaders",
    ];
    let mut document = json!({});
    for (name, value) in options.lines().filter_map(|line| line.split_once('=')) {
        let place = name
            .split('.')
            .fold(&mut document, |outer, part| &mut outer[part]);
        *place = match name {
            "compress" => json!({}),
            _ if lists.iter().any(|end| name.ends_with(end)) => {
                value.split(',').map(str::trim).collect()
            }
            _ => value.into(),
        };
    }
    document
}

/// Starts each container for the proxy, and gives them as Traefik is to see them.
fn containers(stack: &Stack, generator: &mut Generator, shared: Vec<String>) -> Vec<Labelled> {
    let ready = [
        "R.ready.rule=Host(`ready.test`)",
        "R.ready.priority=1000",
        "R.ready.middlewares=m8@file",
    ];
    let pages = [
        "R.pages.rule=Host(`pages.test`)",
        "S.pages.loadbalancer.passhostheader=true",
    ];
    let mut all = vec![
        (
            "shared".to_owned(),
            [shared, ready.map(str::to_owned).into()].concat(),
            Vec::new(),
        ),
        (
            "pages".to_owned(),
            pages.map(str::to_owned).into(),
            Vec::new(),
        ),
    ];
    for index in 0..HOSTS * 2 {
        let name = format!("app{index}");
        let labels = generator.container(&name, index % HOSTS);
        all.push((name, labels.for_both, labels.for_traefik));
    }
    let start = |(name, for_both, for_traefik): (String, Vec<String>, Vec<String>)| {
        let port = application(&name).port;
        stack
            .labelled(&name, &for_both.join("\n"))
            .exposing(Some(port));
        let labels = for_both
            .into_iter()
            .chain(for_traefik)
            .chain(["traefik.enable=true".into()]);
        let split = |label: String| {
            in_full(&label)
                .split_once('=')
                .map(|(name, value)| (name.into(), value.into()))
        };
        Labelled {
            name,
            port,
            labels: labels.filter_map(split).collect(),
        }
    };
    all.into_iter().map(start).collect()
}

/// Those of the containers that have answered, for the message.
fn routers_in(containers: &[Labelled], outcomes: &str) -> String {
    let named = containers
        .iter()
        .filter(|one| outcomes.contains(&format!("\"{}\\", one.name)));
    let labels = named.flat_map(|one| &one.labels);
    labels
        .map(|(name, value)| format!("\n    {name}={value}"))
        .collect()
}

/// Gives the statuses that were seen.
fn compare(seed: u64) -> BTreeSet<u16> {
    let stack = Stack::new();
    let generator = &mut Generator::new(seed);
    let (shared, file) = definitions(&format!(
        "http://127.0.0.1:{}/verify",
        application("authorizer").port
    ));
    stack.write("dynamic.yml", file);
    Authority::new(&stack, "ca").install(&stack, "default", "any.test");
    let containers = containers(&stack, generator, shared);
    // Every other time, the entry point for HTTPS has TLS and a middleware for all its routers.
    let (flags, http) = match seed % 2 {
        0 => ("", json!({})),
        _ => (
            "--entrypoints.websecure.http.tls=true \
             --entrypoints.websecure.http.middlewares=m13@file",
            json!({"tls": true, "middlewares": "m13@file"}),
        ),
    };
    let traefik = Traefik::start(&stack, &containers, flags);
    let mut described = json!({"websecure": {"address": "https", "http": http}});
    described["websecure"]
        .as_object_mut()
        .unwrap()
        .retain(|_, value| *value != json!({}));
    let file = format!(
        "GANGPLANK_TRAEFIK_FILE={}",
        stack.path("dynamic.yml").display()
    );
    let launch = stack.launch("proxy", ON).env(&file);
    let proxy = launch
        .env(&format!("GANGPLANK_TRAEFIK_ENTRYPOINTS={described}"))
        .proxy();
    let their_log = std::fs::read_to_string(stack.path(&format!("{}.log", traefik.port))).unwrap();
    assert!(!their_log.contains("ERR"), "seed {seed}: {their_log}");
    assert!(
        !proxy.log().contains("router"),
        "seed {seed}: {}",
        proxy.log()
    );

    let mut statuses = BTreeSet::new();
    let mut differences = Vec::new();
    for request in std::iter::repeat_with(|| generator.request()).take(REQUESTS) {
        let theirs = send(&request, traefik.port, traefik.https_port);
        let mut ours = send(&request, proxy.port, proxy.https_port);
        // A host that no rule is for is unknown to us.
        if ours.status == 503 && !request.host.to_lowercase().starts_with('h') {
            ours.status = 404;
        }
        // Traefik passes on the `..` that a replacement can make of this.
        let is_refused_climb = ours.status == 400 && request.target.starts_with("/a../");
        if ours != theirs && !is_refused_climb {
            let outcomes = format!("{request:?}\n  ours:   {ours:?}\n  theirs: {theirs:?}");
            differences.push(outcomes.clone() + &routers_in(&containers, &outcomes));
        }
        statuses.insert(theirs.status);
    }
    let first = differences[..differences.len().min(5)].join("\n");
    assert!(
        differences.is_empty(),
        "seed {seed}, {} requests:\n{first}",
        differences.len()
    );
    statuses
}

#[test]
#[ignore = "slow"]
fn generated_routers_do_what_they_do_under_traefik() {
    let seeds = std::env::var("TRAEFIK_SEEDS").unwrap_or_else(|_| "0..4".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let statuses: BTreeSet<_> = (first.parse().unwrap()..end.parse().unwrap())
        .flat_map(compare)
        .collect();
    for status in [200, 301, 302, 307, 401, 403, 404, 413] {
        assert!(statuses.contains(&status), "no request got {status}");
    }
}

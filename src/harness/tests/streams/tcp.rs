//! `VIRTUAL_TCP`.

use std::io::{BufRead, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use super::service;
use crate::harness::backend::{OK, listener};
use crate::harness::client::{is_unanswered, rest_of};
use crate::harness::fixtures::pki::Authority;
use crate::harness::message::Peer;
use crate::harness::nginx::{port_of, reserve_port};
use crate::harness::stack::Stack;
use crate::harness::tests::bans::countries::write_database;
use crate::harness::tests::noise;
use crate::harness::{Backend, Proxy, Setup, connect, wait_for};
use crate::model::{Container, Phase};

/// A port for the proxy to listen on, which no other test gets.
struct Front(socket2::Socket);

impl Front {
    fn new() -> Self {
        Self(reserve_port())
    }

    fn port(&self) -> u16 {
        port_of(&self.0)
    }

    fn to(&self, name: &str, backend: u16, variables: &str) -> Container {
        service(
            name,
            &format!("VIRTUAL_TCP={}:{backend} {variables}", self.port()),
        )
    }

    fn connect(&self) -> Peer {
        connect(self.port())
    }
}

/// Says its name in a line, and then echoes.
fn greeter(name: &'static str, port: u16) -> Backend {
    Backend::on(listener(port, 16), move |mut proxy, _| {
        proxy.send(format!("{name}\n"));
        let mut writer = proxy.reader.get_ref().try_clone().unwrap();
        let _ = std::io::copy(&mut proxy.reader, &mut writer);
    })
}

/// Empty when the connection has ended.
fn line(client: &mut Peer) -> String {
    let mut line = String::new();
    let _ = client.reader.read_line(&mut line);
    line.trim_end().into()
}

fn await_ready(proxy: &Proxy) {
    wait_for("ready backends", || {
        let routes = proxy.shared.routes.load();
        let mut backends = routes
            .upstreams
            .iter()
            .flat_map(|upstream| upstream.backends());
        backends.all(|backend| backend.state().name() == "ready")
    });
}

#[test]
fn large_transfers_pass_whole_in_both_directions_at_once_and_each_end_is_passed_on() {
    let front = Front::new();
    let backend = greeter("a", 0);
    let proxy = Setup::new()
        .container(front.to("a", backend.port, ""))
        .start();
    // More clients than a worker has pipes.
    std::thread::scope(|scope| {
        for number in 0..20 {
            let mut client = front.connect();
            scope.spawn(move || {
                let sent = noise((2 << 20) + number);
                let mut writer = client.reader.get_ref().try_clone().unwrap();
                let mut echoed = Vec::new();
                assert_eq!(line(&mut client), "a");
                std::thread::scope(|scope| {
                    scope.spawn(|| {
                        writer.write_all(&sent).unwrap();
                        writer.shutdown(Shutdown::Write).unwrap();
                    });
                    client.reader.read_to_end(&mut echoed).unwrap();
                });
                assert!(echoed == sent, "client {number}");
            });
        }
    });
    let port = front.port();
    proxy.await_log(&format!("\"TCP {port}\" 200 {} ", (2 << 20) + 2));
    let meter = proxy.shared.metrics.streams.of(&format!("tcp:{port}"));
    assert_eq!(meter.received_bytes.get(), 20 * (2 << 20) + 190);
}

#[test]
fn a_client_that_leaves_amid_a_download_leaves_no_bytes_for_the_next() {
    let front = Front::new();
    let backend = Backend::start(|mut proxy, _| {
        let letter = line(&mut proxy);
        proxy.send(letter.repeat(8 << 20));
    });
    let proxy = Setup::new()
        .container(front.to("a", backend.port, ""))
        .start();
    let mut first = front.connect();
    first.send("a\n");
    first.reader.read_exact(&mut vec![0; 1 << 20]).unwrap();
    drop(first);
    proxy.await_log("\"TCP ");

    let mut second = front.connect();
    second.send("b\n");
    assert!(line(&mut second) == "b".repeat(8 << 20));
}

#[test]
fn a_deploy_holds_new_clients_and_lets_old_ones_finish() {
    let front = Front::new();
    let old_backend = greeter("old", 0);
    let mut old = front.to("old", old_backend.port, "");
    let proxy = Setup::new().container(old.clone()).start();
    let mut staying = front.connect();
    assert_eq!(line(&mut staying), "old");

    old.phase = Phase::Stopping;
    proxy.deploy(vec![old.clone()]);
    let mut waiting = front.connect();
    waiting.send("sent early\n");
    let not_yet_listening = reserve_port();
    let new_port = port_of(&not_yet_listening);
    proxy.deploy(vec![old, front.to("new", new_port, "")]);
    wait_for("a held client", || {
        proxy.shared.routes.load().upstreams[0].waiting() == 1
    });
    assert!(is_unanswered(waiting.reader.get_ref()));

    let _new_backend = greeter("new", new_port);
    assert_eq!(
        [line(&mut waiting), line(&mut waiting)],
        ["new", "sent early"]
    );
    staying.send("still here\n");
    assert_eq!(line(&mut staying), "still here");
}

#[test]
fn replicas_share_clients_by_weight_and_the_port_closes_with_the_last() {
    let front = Front::new();
    let backends = [greeter("a", 0), greeter("b", 0)];
    let proxy = Setup::new()
        .container(front.to("a", backends[0].port, "VIRTUAL_WEIGHT=3"))
        .container(front.to("b", backends[1].port, ""))
        .start();
    await_ready(&proxy);
    let mut names: Vec<_> = (0..8).map(|_| line(&mut front.connect())).collect();
    names.sort();
    assert_eq!(names.concat(), "aaaaaabb");
    let explanation = proxy.explain(&format!("tcp://db.test:{}", front.port()));
    assert!(
        explanation.contains("it is passed to a or b"),
        "{explanation}"
    );

    proxy.deploy(Vec::new());
    wait_for("a closed port", || {
        TcpStream::connect(("127.0.0.1", front.port())).is_err()
    });
}

#[test]
fn docker_s_gateway_is_not_private_on_a_port_either() {
    let front = Front::new();
    let backend = greeter("a", 0);
    let proxy = Setup::new()
        .behind_gateway(true)
        .container(front.to("a", backend.port, "VIRTUAL_ALLOW=private"))
        .start();
    assert_eq!(line(&mut front.connect()), "");
    proxy.await_log(&format!("\"TCP {}\" 403 0 ", front.port()));
    let explanation = proxy.explain(&format!("tcp:{}", front.port()));
    assert!(
        explanation.contains("do not admit 127.0.0.1"),
        "{explanation}"
    );
}

#[test]
fn the_client_behind_a_balancer_is_judged_and_named_to_the_backend() {
    let front = Front::new();
    let backend = greeter("a", 0);
    let variables = "VIRTUAL_PROXY_PROTOCOL=v1 VIRTUAL_ALLOW=192.0.2.7";
    let _proxy = Setup::new()
        .variable("ENABLE_PROXY_PROTOCOL", "true")
        .container(front.to("a", backend.port, variables))
        .start();
    let lines_for = |address: &str| {
        let mut client = front.connect();
        client.send(format!("PROXY TCP4 {address} 192.0.2.1 4000 25\r\nhello\n"));
        [(); 3].map(|()| line(&mut client))
    };
    assert_eq!(
        lines_for("192.0.2.7"),
        ["a", "PROXY TCP4 192.0.2.7 192.0.2.1 4000 25", "hello"]
    );
    assert_eq!(lines_for("192.0.2.8"), ["", "", ""]);
}

#[test]
fn a_connection_is_cut_only_after_its_time_of_silence() {
    let front = Front::new();
    let backend = greeter("a", 0);
    let container = front.to("a", backend.port, "VIRTUAL_STREAM_TIMEOUT=5m");
    let proxy = Setup::new().container(container).start();
    let mut client = front.connect();
    assert_eq!(line(&mut client), "a");
    let clock = proxy.pause_clock();
    for _ in 0..2 {
        clock.advance(Duration::from_secs(290));
        client.send("ping\n");
        assert_eq!(line(&mut client), "ping");
    }
    clock.advance(Duration::from_secs(302));
    assert_eq!(rest_of(client.reader.into_inner()), "");
}

#[test]
fn a_tls_port_has_its_sites_certificate_and_its_demand_for_the_clients() {
    let stack = Stack::new();
    let authority = Authority::new(&stack, "authority");
    for host in ["a.test", "b.test"] {
        authority.install(&stack, host, host);
    }
    let (backend, requests) = Backend::always(OK);
    let port = stack.port();
    let variables = format!(
        "VIRTUAL_TCP={port}:{}/tls LETSENCRYPT_HOST=a.test,b.test",
        backend.port
    );
    stack.launch("broker", &variables).exposing(None);
    let proxy = stack.proxy("");
    let get = |host: &str, more: &[&str]| {
        let url = format!("https://{host}:{port}/");
        proxy.curl(&[&["--cacert", &authority.root, &url], more].concat())
    };
    assert_eq!(
        [get("a.test", &[]).body, get("b.test", &[]).body],
        ["ok", "ok"]
    );
    let without_name = format!("https://127.0.0.1:{port}/");
    assert_eq!(
        proxy.curl(&["--verbose", &without_name]).subject(),
        "a.test"
    );

    std::fs::copy(&authority.root, stack.path("nginx/certs/b.test.ca.crt")).unwrap();
    proxy.reload();
    requests.so_far();
    assert_eq!(
        [get("a.test", &[]).status, get("b.test", &[]).status],
        [0, 0]
    );
    assert_eq!(proxy.curl(&[&without_name]).status, 0);
    assert!(requests.so_far().is_empty());
    let (certificate, key) = authority.issue(stack.path("client"), "client", "DNS:client");
    assert_eq!(
        get("b.test", &["--cert", &certificate, "--key", &key]).body,
        "ok"
    );
}

#[test]
fn a_port_goes_by_bans_and_countries_and_is_closed_by_a_login() {
    let (backend, _) = Backend::always(OK);
    let fronts = [(); 3].map(|()| Front::new());
    let rules = ["", "VIRTUAL_ALLOW=country:DE", "VIRTUAL_DENY=country:DE"];
    let mut setup = Setup::new();
    for (front, rule) in fronts.iter().zip(rules) {
        setup = setup.container(front.to(&front.port().to_string(), backend.port, rule));
    }
    let with_login = Front::new();
    let database = setup.folder.path().join("countries.mmdb");
    let proxy = setup
        .container(with_login.to("with-login", backend.port, "VIRTUAL_LOGIN=any"))
        .variable("GANGPLANK_GEOIP", database.to_str().unwrap())
        .start();
    proxy.wait_for_log("a password, a login or an authorizer");
    let is_passed = |front: &Front| {
        let mut client = front.connect();
        client.send("GET / HTTP/1.1\r\n\r\n");
        client.response_to("GET").is_some()
    };
    assert_eq!(fronts.each_ref().map(is_passed), [true, false, false]);

    write_database(&database, "maxmind", &["127.0.0.0/8=DE"]);
    proxy.reload();
    assert_eq!(fronts.each_ref().map(is_passed), [true, true, false]);

    proxy.ban("127.0.0.1", None).unwrap();
    assert_eq!(fronts.each_ref().map(is_passed), [false; 3]);
    assert!(
        proxy
            .explain(&format!("tcp:{}", fronts[0].port()))
            .contains("127.0.0.1 is banned")
    );
}

//! `VIRTUAL_UDP`.

use std::net::{Ipv4Addr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::service;
use crate::harness::{Proxy, Setup, TIMEOUT, wait_for};
use crate::model::Phase;
use crate::observe::StreamOutcome;

/// Answers with its name, and the port that the datagram has come from.
fn server(name: &'static str) -> u16 {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = socket.local_addr().unwrap().port();
    std::thread::spawn(move || {
        while let Ok((_, peer)) = socket.recv_from(&mut [0; 16]) {
            let _ = socket.send_to(format!("{name} {}", peer.port()).as_bytes(), peer);
        }
    });
    port
}

fn client(port: u16) -> UdpSocket {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    socket.connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket
}

fn ask(client: &UdpSocket) -> String {
    let mut answer = [0; 64];
    client.send(b"?").unwrap();
    let length = client.recv(&mut answer).unwrap();
    String::from_utf8_lossy(&answer[..length]).into()
}

fn sessions(proxy: &Proxy, port: u16) -> usize {
    let meter = proxy.shared.metrics.streams.of(&format!("udp:{port}"));
    meter.open.load(Relaxed)
}

// Each test has its own ports, below those that the kernel or another test hands out.

#[test]
fn a_session_stays_with_a_stopping_container_and_leaves_one_that_has_gone() {
    let port = 19_001;
    let backend = |name| service(name, &format!("VIRTUAL_UDP={port}:{}", server(name)));
    let mut old = backend("old");
    let new = backend("new");
    let proxy = Setup::new().container(old.clone()).start();
    let player = client(port);
    let session = ask(&player);
    assert!(session.starts_with("old "));

    old.phase = Phase::Stopping;
    proxy.deploy(vec![old.clone(), new.clone()]);
    assert_eq!(ask(&player), session);
    assert!(ask(&client(port)).starts_with("new "));
    old.phase = Phase::Gone;
    proxy.deploy(vec![old, new]);
    assert!(ask(&player).starts_with("new "));
    proxy.await_log(&format!("\"UDP {port}\" 200 {} ", 2 * session.len()));
}

#[test]
fn sessions_are_bounded_in_number_and_in_idle_time_and_one_port_leaves_room_for_another() {
    let [flooded, quiet] = [19_002, 19_003];
    let backend = server("a");
    let proxy = Setup::new()
        .variable("GANGPLANK_UDP_SESSIONS", "20")
        .container(service(
            "a",
            &format!("VIRTUAL_UDP={flooded}:{backend},{quiet}:{backend}"),
        ))
        .start();
    let flood: Vec<_> = (0..100).map(|_| client(flooded)).collect();
    flood.iter().for_each(|client| drop(ask(client)));
    assert_eq!(sessions(&proxy, flooded), 10);
    let players: Vec<_> = (0..3).map(|_| client(quiet)).collect();
    let first: Vec<_> = players.iter().map(ask).collect();
    flood.iter().for_each(|client| drop(ask(client)));
    assert_eq!(Vec::from_iter(players.iter().map(ask)), first);

    let clock = proxy.pause_clock();
    clock.advance(Duration::from_secs(40));
    ask(&players[0]);
    clock.advance(Duration::from_secs(25));
    assert_eq!([sessions(&proxy, flooded), sessions(&proxy, quiet)], [0, 1]);
}

#[test]
fn a_sender_that_is_not_allowed_gets_no_session() {
    let port = 19_004;
    let variables = format!("VIRTUAL_UDP={port}:{} VIRTUAL_ALLOW=192.0.2.1", server("a"));
    let proxy = Setup::new().container(service("a", &variables)).start();
    client(port).send(b"?").unwrap();
    let meter = proxy.shared.metrics.streams.of(&format!("udp:{port}"));
    wait_for("a refusal", || meter.of(StreamOutcome::Refused).get() == 1);
    assert_eq!(meter.received_bytes.get(), 0);
}

#[test]
fn a_replica_on_which_nothing_listens_is_passed_over() {
    let port = 19_005;
    let proxy = Setup::new()
        .container(service("deaf", &format!("VIRTUAL_UDP={port}:19006")))
        .container(service(
            "good",
            &format!("VIRTUAL_UDP={port}:{}", server("good")),
        ))
        .start();
    let states = || {
        let routes = proxy.shared.routes.load();
        Vec::from_iter(
            routes.upstreams[0]
                .backends()
                .map(|backend| backend.state().name()),
        )
    };
    wait_for("both to be ready", || states() == ["ready", "ready"]);
    let _clock = proxy.pause_clock();
    let first = [client(port), client(port)];
    first.iter().for_each(|client| drop(client.send(b"?")));
    wait_for("the refusal", || states() == ["closed", "ready"]);
    assert!((0..6).all(|_| ask(&client(port)).starts_with("good ")));
}

//! `VIRTUAL_PROTO=passthrough`.

use std::io::Read;
use std::sync::Arc;
use std::sync::mpsc::channel;

use crate::admin::Command;
use crate::harness::fixtures::pki::Authority;
use crate::harness::stack::Stack;
use crate::harness::{Backend, Setup, TIMEOUT, connect, container};
use crate::model::Phase;

/// What rcgen calls the echo server's certificate.
const BACKENDS_OWN: &str = "rcgen self signed cert";

#[test]
fn the_client_shakes_hands_with_the_container_while_other_hosts_are_terminated() {
    let stack = Stack::new();
    let authority = Authority::new(&stack, "authority");
    authority.install(&stack, "a.test", "a.test");
    authority.install(&stack, "own.test", "own.test");
    stack.app("web", "VIRTUAL_HOST=a.test");
    stack
        .launch("own", "VIRTUAL_HOST=own.test VIRTUAL_PROTO=passthrough")
        .tls()
        .app();
    let proxy = stack.proxy("");

    assert_eq!(
        proxy.await_app("https://OWN.test/", "own").header("server"),
        ""
    );
    assert_eq!(
        [proxy.served("own.test"), proxy.served("a.test")],
        [BACKENDS_OWN, "a.test"]
    );
    let redirect = proxy.fetch("http://own.test/.well-known/acme-challenge/x");
    assert!(
        redirect.redirect().1.starts_with("https://own.test:"),
        "{redirect:?}"
    );
    assert_eq!(
        proxy
            .curl(&["-H", "Host: own.test", "https://a.test/"])
            .status,
        421
    );
    proxy.await_log("own.test 127.0.0.1 - - [");
    let explanation = proxy.explain("https://own.test/");
    assert!(explanation.contains("TLS passthrough"), "{explanation}");
    assert!(explanation.contains("it is passed to own"), "{explanation}");
}

/// As records of at most this many bytes.
fn client_hello(record_size: usize) -> Vec<u8> {
    let roots = rustls::RootCertStore::empty();
    let mut config = crate::certs::tls_client()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.max_fragment_size = Some(record_size);
    let name = "a.test".try_into().unwrap();
    let mut client = rustls::ClientConnection::new(Arc::new(config), name).unwrap();
    let mut hello = Vec::new();
    while client.wants_write() {
        client.write_tls(&mut hello).unwrap();
    }
    hello
}

#[test]
fn a_hello_in_many_pieces_reaches_the_container_whole_and_after_the_proxy_header() {
    let hello = client_hello(40);
    let (seen, received) = channel();
    let length = 28 + hello.len();
    let backend = Backend::start(move |mut proxy, _| {
        let mut opening = vec![0; length];
        if proxy.reader.read_exact(&mut opening).is_ok() {
            seen.send(opening).unwrap();
        }
    });
    let variables = "VIRTUAL_PROTO=passthrough VIRTUAL_PROXY_PROTOCOL=v2";
    let proxy = Setup::new()
        .container(container("own", backend.port, variables))
        .start();
    let mut client = connect(proxy.https_port);
    assert!(hello.chunks(7).all(|piece| client.send(piece)));

    let opening = received.recv_timeout(TIMEOUT).unwrap();
    let client_port = client.reader.get_ref().local_addr().unwrap().port();
    let header = [
        &b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\x7f\0\0\x01\x7f\0\0\x01"[..],
        &client_port.to_be_bytes(),
        &proxy.https_port.to_be_bytes(),
    ];
    assert!(opening == [header.concat(), hello].concat());
}

#[test]
fn a_deploy_turns_an_open_host_into_a_passthrough_but_not_a_guarded_one() {
    for (guard, is_passed) in [("", true), ("VIRTUAL_ALLOW=192.0.2.1", false)] {
        let mut old = container("old", 1, guard);
        let new = container("new", 2, "VIRTUAL_PROTO=passthrough");
        let proxy = Setup::new().container(old.clone()).start();
        let has_passthrough = || !proxy.shared.routes.load().table.passthroughs.is_empty();
        proxy.deploy(vec![old.clone(), new.clone()]);
        assert!(!has_passthrough());
        old.phase = Phase::Gone;
        proxy.deploy(vec![old, new.clone()]);
        assert_eq!(has_passthrough(), is_passed, "{guard}");
        assert_eq!(proxy.log().contains("gangplank unguard a.test"), !is_passed);
        proxy.deploy(vec![new]);
        proxy.reload();
        assert_eq!(has_passthrough(), is_passed, "{guard}");
        let host = "a.test".into();
        assert_eq!(proxy.command(Command::Unguard { host }).is_ok(), !is_passed);
        assert!(has_passthrough());
    }
}

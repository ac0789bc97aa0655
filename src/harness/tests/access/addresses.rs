//! Whose address the guards, the authorizer, the backend and the log get.

use std::net::SocketAddr;

use super::application;
use crate::harness::backend::{Backend, OK};
use crate::harness::message::Peer;
use crate::harness::{Proxy, Setup, container};

#[test]
fn behind_a_cdn_and_a_balancer_all_get_the_clients_address() {
    let (backend, requests) = application();
    let (service, asked) = Backend::always(OK);
    let proxy = Setup::before(&backend)
        .container(container(
            "inner",
            backend.port,
            "VIRTUAL_PATH=/inner/ VIRTUAL_ALLOW=private",
        ))
        .variable("ENABLE_PROXY_PROTOCOL", "true")
        .variable("GANGPLANK_TRUSTED_PROXIES", "198.51.100.0/24")
        .variable(
            "VIRTUAL_FORWARD_AUTH",
            &format!("http://127.0.0.1:{}", service.port),
        )
        .start();
    let get = |source: &str, claimed: &str, target: &str| {
        let request =
            format!("GET {target} HTTP/1.1\r\nHost: a.test\r\nX-Forwarded-For: {claimed}\r\n\r\n");
        proxy
            .send(format!(
                "PROXY TCP4 {source} 192.0.2.80 1234 80\r\n{request}"
            ))
            .response()
            .status()
    };
    for (source, claimed, client) in [
        ("203.0.113.1", "10.0.0.1", "203.0.113.1"),
        ("198.51.100.7", "10.0.0.1, 203.0.113.2", "203.0.113.2"),
        ("198.51.100.7", "::ffff:203.0.113.3", "203.0.113.3"),
    ] {
        assert_eq!(
            [get(source, claimed, "/inner/"), get(source, claimed, "/")],
            [403, 200]
        );
        for request in [asked.next(), requests.next()] {
            assert_eq!(
                [request.field("x-real-ip"), request.field("x-forwarded-for")],
                [Some(client); 2]
            );
        }
        proxy.wait_for_log(&format!("a.test {client} - "));
    }
    assert_eq!(get("10.0.0.1", "203.0.113.1", "/inner/"), 200);
}

fn status_from(proxy: &Proxy, source: [u8; 4], host: &str, fields: &str) -> u16 {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((source, 0)).into()).unwrap();
    socket
        .connect(&SocketAddr::from(([127, 0, 0, 1], proxy.port)).into())
        .unwrap();
    let mut client = Peer::new(socket.into());
    client.send(format!(
        "GET / HTTP/1.1\r\nHost: {host}.test\r\n{fields}\r\n"
    ));
    client.response().status()
}

#[test]
fn dockers_gateway_is_private_only_where_it_is_listed_or_is_a_real_router() {
    let (backend, _) = application();
    let sites = [
        ("private", "VIRTUAL_ALLOW=private"),
        ("internal", "NETWORK_ACCESS=internal"),
        ("included", ""),
        ("listed", "VIRTUAL_ALLOW=private,127.0.0.1"),
        ("denied", "VIRTUAL_DENY=private"),
    ];
    for (is_bridge, through_gateway) in [
        (true, [403, 403, 403, 200, 403]),
        (false, [200, 200, 200, 200, 403]),
    ] {
        let mut setup = Setup::new()
            .behind_gateway(is_bridge)
            .file("vhost.d/included.test", "include network_internal.conf;");
        for (name, rule) in sites {
            setup = setup.container(container(
                name,
                backend.port,
                &format!("VIRTUAL_HOST={name}.test {rule}"),
            ));
        }
        let proxy = setup.start();
        let statuses = |source| sites.map(|(host, _)| status_from(&proxy, source, host, ""));
        assert_eq!(statuses([127, 0, 0, 2]), [200, 200, 200, 200, 403]);
        // `status` warns of the gateway only once a real client has come through it.
        proxy.explanation("/");
        assert_eq!(proxy.shared.relayed.gateway(), None);
        assert_eq!(statuses([127, 0, 0, 1]), through_gateway);
        assert_eq!(proxy.shared.relayed.gateway().is_some(), is_bridge);
    }
}

#[test]
fn dockers_gateway_is_no_private_proxy_and_is_not_private_behind_one() {
    let (backend, _) = application();
    let app = container("app", backend.port, "VIRTUAL_ALLOW=private");
    let proxy = Setup::new()
        .behind_gateway(true)
        .container(app)
        .variable("GANGPLANK_TRUSTED_PROXIES", "private")
        .start();
    let claiming = |source, claimed| {
        status_from(
            &proxy,
            source,
            "a",
            &format!("X-Forwarded-For: {claimed}\r\n"),
        )
    };
    assert_eq!(claiming([127, 0, 0, 1], "10.0.0.1"), 403);
    assert_eq!(claiming([127, 0, 0, 2], "10.0.0.1, 127.0.0.1"), 403);
    assert_eq!(claiming([127, 0, 0, 2], "10.0.0.1"), 200);
}

#[test]
fn a_client_must_pass_the_lists_of_all_replicas() {
    let (backend, _) = application();
    let mut setup = Setup::new();
    for number in 0..12 {
        let list = format!("VIRTUAL_ALLOW=127.0.0.2,127.0.0.2/31,127.0.1.{number}");
        setup = setup.container(container(&format!("app{number}"), backend.port, &list));
    }
    let proxy = setup.start();
    assert_eq!(
        [[127, 0, 0, 3], [127, 0, 1, 0]].map(|source| status_from(&proxy, source, "a", "")),
        [200, 403]
    );
    proxy.wait_for_log("an access setting for a.test differs");
}

//! TCP and UDP routers.

use std::net::{Ipv4Addr, UdpSocket};

use crate::harness::TIMEOUT;
use crate::harness::stack::Stack;

#[test]
fn tcp_routers_are_ports_and_passthrough_hosts() {
    let stack = Stack::new();
    let [plain, secure, guarded, shared] = [(); 4].map(|()| stack.port());
    let tcp = |name: &str, options: &str| {
        let labels = options
            .split(' ')
            .map(|option| format!("traefik.tcp.routers.{name}.{option}\n"));
        String::from_iter(labels)
    };
    stack.routed(
        "plain",
        &tcp("plain", "rule=HostSNI(`*`) entrypoints=plain"),
    );
    stack.routed(
        "secure",
        &tcp(
            "secure",
            "rule=HostSNI(`db.test`) entrypoints=secure-db tls=true",
        ),
    );
    let passed = tcp(
        "own",
        "rule=HostSNI(`own.test`) entrypoints=websecure tls.passthrough=true",
    );
    stack.labelled("own", &passed).tls().app();
    let guard = "traefik.tcp.middlewares.second.ipallowlist.sourcerange=127.0.0.2,127.0.0.3";
    let labels = tcp(
        "guarded",
        "rule=HostSNI(`*`)&&ClientIP(`127.0.0.0/24`,`::1`)&&ClientIP(`127.0.0.1`,`127.0.0.2`) \
         entrypoints=guarded middlewares=second",
    );
    stack.routed("guarded", &(labels + guard));
    for name in ["first", "second"] {
        stack.routed(
            name,
            &tcp(
                name,
                &format!("rule=HostSNI(`{name}.test`) entrypoints=shared tls=true"),
            ),
        );
    }
    stack.routed(
        "web-port",
        &tcp(
            "web-port",
            "rule=HostSNI(`mq.test`) entrypoints=websecure tls=true",
        ),
    );
    let points = format!("plain={plain},secure-db={secure},guarded={guarded},shared={shared}");
    let proxy = stack.traefik_proxy(&format!("GANGPLANK_TRAEFIK_ENTRYPOINTS={points}"));

    proxy.await_app(&format!("http://any.test:{plain}/"), "plain");
    assert_eq!(
        proxy.outcome(&[&format!("https://db.test:{secure}/")]),
        "secure"
    );
    assert_eq!(proxy.served("own.test"), "rcgen self signed cert");
    let from = |client| {
        proxy.outcome(&[
            "--interface",
            client,
            &format!("http://any.test:{guarded}/"),
        ])
    };
    assert_eq!(
        ["127.0.0.1", "127.0.0.2", "127.0.0.3"].map(from),
        ["0", "guarded", "0"]
    );
    assert_eq!(
        proxy.outcome(&[&format!("https://first.test:{shared}/")]),
        "0"
    );
    proxy.assert_logged("a stream has one service; give each router an entry point of its own");
    proxy.assert_logged("router web-port is not served, because none of its entry points suits it");
}

#[test]
fn a_udp_router_is_a_port_beside_the_containers_site() {
    let stack = Stack::new();
    let server = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let inner = server.local_addr().unwrap().port();
    stack.routed(
        "dns",
        &format!(
            "R.dns.rule=Host(`a.test`)
        traefik.udp.routers.dns.entrypoints=dns
        traefik.udp.services.dns.loadbalancer.server.port={inner}"
        ),
    );
    let outer = stack.port();
    let proxy = stack.traefik_proxy(&format!("GANGPLANK_TRAEFIK_ENTRYPOINTS=dns={outer}/udp"));

    let client = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    client
        .send_to(b"question", (Ipv4Addr::LOCALHOST, outer))
        .unwrap();
    server.set_read_timeout(Some(TIMEOUT)).unwrap();
    assert_eq!(server.recv(&mut [0; 16]).unwrap(), 8);
    assert_eq!(proxy.outcome(&["http://a.test/"]), "dns");
}

//! Ports, schemes, sticky cookies and health checks.

use crate::harness::backend::{Backend, OK};
use crate::harness::stack::Stack;

#[test]
fn one_container_has_several_services_and_others_may_name_them() {
    let stack = Stack::new();
    let secure = stack.echo("secure", stack.port(), true);
    stack.routed(
        "app",
        &format!(
            "R.web.rule=Host(`a.test`)
        R.web.service=web
        S.web.loadbalancer.passhostheader=true
        S.admin.loadbalancer.server.port={}
        S.admin.loadbalancer.server.scheme=https",
            secure.port
        ),
    );
    stack.routed(
        "other",
        "R.admin.rule=Host(`a.test`) && PathPrefix(`/admin`)\nR.admin.service=Admin@docker",
    );
    let proxy = stack.traefik_proxy("");
    assert_eq!(
        ["http://a.test/", "http://a.test/admin"].map(|url| proxy.outcome(&[url])),
        ["app", "secure"]
    );
}

#[test]
fn a_sticky_cookie_keeps_its_name_and_its_attributes() {
    let stack = Stack::new();
    for name in ["one", "two"] {
        stack.routed(
            name,
            "R.app.rule=Host(`a.test`)
            S.app.loadbalancer.sticky.cookie.name=StickyCookie
            S.app.loadbalancer.sticky.cookie.secure=true
            S.app.loadbalancer.sticky.cookie.maxage=60
            S.app.loadbalancer.sticky.cookie.samesite=strict",
        );
    }
    let proxy = stack.traefik_proxy("");
    assert_eq!(proxy.answerers("http://a.test/", 2), ["one", "two"]);

    let first = proxy.fetch("http://a.test/");
    let (cookie, attributes) = first.header("set-cookie").split_once("; ").unwrap();
    assert!(cookie.starts_with("StickyCookie="), "{cookie}");
    assert_eq!(attributes, "Path=/; Max-Age=60; Secure; SameSite=Strict");
    for _ in 0..3 {
        assert_eq!(
            proxy.outcome(&["--cookie", cookie, "http://a.test/"]),
            first.header("x-name")
        );
    }
}

#[test]
fn a_replica_that_fails_its_health_check_gets_no_requests() {
    let stack = Stack::new();
    let labels = "R.app.rule=Host(`a.test`)
        S.app.loadbalancer.healthcheck.path=/health
        S.app.loadbalancer.healthcheck.interval=1s";
    let sick = stack.routed("sick", labels);
    stack.routed("well", labels);
    let proxy = stack.traefik_proxy("");
    let await_answerers = |names: [&str; 2]| {
        proxy.fast_forward_until("other answerers", || {
            proxy.answerers("http://a.test/", 2) == names
        });
    };

    await_answerers(["sick", "well"]);
    sick.set_healthy(false);
    await_answerers(["well", "well"]);
    proxy.await_log("or correct traefik.http.services.app.loadbalancer.healthcheck.path");
    sick.set_healthy(true);
    await_answerers(["sick", "well"]);
}

#[test]
fn a_health_check_asks_as_its_labels_say() {
    let stack = Stack::new();
    let (management, probes) = Backend::always(OK);
    stack.routed(
        "app",
        &format!(
            "R.app.rule=Host(`a.test`)
        S.app.loadbalancer.healthcheck.path=/ready
        S.app.loadbalancer.healthcheck.port={}
        S.app.loadbalancer.healthcheck.method=POST
        S.app.loadbalancer.healthcheck.status=204
        S.app.loadbalancer.healthcheck.hostname=inner.test
        S.app.loadbalancer.healthcheck.headers.X-Probe=yes",
            management.port
        ),
    );
    let proxy = stack.traefik_proxy("");

    let probe = probes.next();
    assert_eq!(probe.start_line, "POST /ready HTTP/1.1");
    assert_eq!(
        [probe.field("host"), probe.field("x-probe")],
        [Some("inner.test"), Some("yes")]
    );
    proxy.await_log("fails its health probe (/ready: status 200)");
}

#[test]
fn a_health_check_speaks_http_2_to_an_h2c_service() {
    let stack = Stack::new();
    let listener = crate::harness::backend::listener(stack.port(), 16);
    let port = listener.local_addr().unwrap().port();
    stack.routed(
        "app",
        &format!(
            "R.app.rule=Host(`a.test`)
            S.app.loadbalancer.server.scheme=h2c
            S.app.loadbalancer.healthcheck.path=/ready?now
            S.app.loadbalancer.healthcheck.port={port}"
        ),
    );
    let _proxy = stack.traefik_proxy("");

    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let first_request = async {
        listener.set_nonblocking(true).unwrap();
        let listener = tokio::net::TcpListener::from_std(listener).unwrap();
        let (stream, _) = listener.accept().await.unwrap();
        let mut connection = h2::server::handshake(stream).await.unwrap();
        connection.accept().await.unwrap().unwrap().0
    };
    let request = runtime.enable_io().build().unwrap().block_on(first_request);
    assert_eq!(request.uri(), "http://a.test/ready?now");
}

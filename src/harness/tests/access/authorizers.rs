//! What an authorizer is asked, and how often, and the headers that only it may set.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::{ANN, REFUSED, application, login};
use crate::harness::backend::{Backend, OK, Requests};
use crate::harness::{Proxy, Setup, container, wait_for};
use crate::model::{Container, Phase};

fn url(service: &Backend) -> String {
    format!("http://127.0.0.1:{}/check", service.port)
}

/// `a.test` behind this service, once by the variable and once by a snippet.
fn both_dialects(backend: &Backend, service: &Backend) -> [Proxy; 2] {
    let snippet = format!(
        "auth_request /auth; location = /auth {{ internal; proxy_pass {}; proxy_set_header \
         X-Forwarded-Uri $request_uri; }}",
        url(service)
    );
    [
        Setup::before(backend)
            .variable("VIRTUAL_FORWARD_AUTH", &url(service))
            .start(),
        Setup::before(backend).snippet(&snippet).start(),
    ]
}

fn judging_the_uri(admits: fn(&str) -> bool) -> (Backend, Requests) {
    Backend::answering(move |request| {
        if admits(request.field("x-forwarded-uri").unwrap()) {
            OK
        } else {
            REFUSED
        }
        .into()
    })
}

#[test]
fn an_authorizer_judges_the_path_that_routing_has_used_and_the_backend_gets_no_other() {
    let (backend, requests) = application();
    let (only_public, _) = judging_the_uri(|uri| uri.starts_with("/public/"));
    for proxy in both_dialects(&backend, &only_public) {
        let escapes = [
            "/public/..%2fadmin",
            "/public/../admin",
            "/public/%2e%2e/admin",
            "/public/..;/admin",
        ];
        assert_eq!(proxy.statuses(escapes, &[]), [403, 403, 403, 400]);
        assert_eq!(
            proxy.statuses(["/admin/..%2fpublic/x", "/public/a%2Fb?c"], &[]),
            [200, 200]
        );
        assert_eq!(
            [(); 2].map(|()| requests.next().target().to_owned()),
            ["/public/x", "/public/a%2Fb?c"]
        );
    }
    let (all_but_admin, asked) = judging_the_uri(|uri| !uri.starts_with("/x/admin/"));
    for proxy in both_dialects(&backend, &all_but_admin) {
        assert_eq!(
            proxy.statuses(
                ["/x/%61dmin/", "/x//admin/", "/x/admin%2F", "/x/./admin/"],
                &[]
            ),
            [403; 4]
        );
        proxy.get("/a%20b%40?c=%61");
        assert_eq!(
            asked.so_far().last().unwrap().field("x-forwarded-uri"),
            Some("/a%20b%40?c=%61")
        );
    }
}

#[test]
fn identity_headers_are_removed_on_the_whole_host_and_on_no_other() {
    let (backend, requests) = application();
    let (service, asked) =
        Backend::always("HTTP/1.1 200 OK\r\nRemote-User: ann\r\nContent-Length: 0\r\n\r\n");
    let guarded = format!(
        "VIRTUAL_PATH=/app/ VIRTUAL_FORWARD_AUTH={} VIRTUAL_FORWARD_AUTH_HEADERS=X_Team",
        url(&service)
    );
    let proxy = Setup::new()
        .variable("VIRTUAL_FORWARD_AUTH", &url(&service))
        .container(container("app", backend.port, &guarded))
        .container(container("root", backend.port, "VIRTUAL_FORWARD_AUTH=off"))
        .container(container(
            "other",
            backend.port,
            "VIRTUAL_HOST=b.test VIRTUAL_FORWARD_AUTH=off",
        ))
        .snippet(
            "underscores_in_headers on; ignore_invalid_headers off;
             location /app/open/ { auth_request off; proxy_pass http://a.test; \
               proxy_set_header X-Copy $http_remote_user; }
             location /own/ { auth_request /app/open/; auth_request_set $role $upstream_http_x_role;
                              proxy_set_header X-Role $role; proxy_pass http://a.test; }",
        )
        .start();
    let forged = [
        "Remote-User: admin",
        "Remote_Groups: admin",
        "Remote.Name: admin",
        "X-Team: admin",
        "X-Authentik-Uid: admin",
        "X-Role: admin",
    ];
    for (target, user) in [("/app/open/", None), ("/", None), ("/app/", Some("ann"))] {
        proxy.get_with(
            target,
            &[&forged[..], &["Authorization: Bearer own"]].concat(),
        );
        let request = requests.next();
        assert!(
            request.fields.iter().all(|(_, value)| value != "admin"),
            "{request:?}"
        );
        assert_eq!(
            (request.field("remote-user"), request.field("authorization")),
            (user, Some("Bearer own"))
        );
    }
    assert_eq!(asked.next().field("remote-user"), None);
    proxy.get_with("/", &["Host: b.test", forged[0]]);
    assert_eq!(requests.next().field("remote-user"), Some("admin"));
}

#[test]
fn a_containers_authorizer_may_not_be_on_the_proxys_own_loopback() {
    let (backend, requests) = application();
    let (service, asked) = Backend::always(OK);
    let hosts = [
        "127.0.0.1",
        "localhost",
        "0.0.0.0",
        "[::ffff:127.0.0.1]",
        "127.1",
        "2130706433",
    ];
    let mut setup = Setup::new().variable("RESOLVERS", "");
    for (number, host) in hosts.iter().enumerate() {
        let settings = format!(
            "VIRTUAL_HOST={number}.test VIRTUAL_FORWARD_AUTH=http://{host}:{}/",
            service.port
        );
        setup = setup.container(container(&format!("app{number}"), backend.port, &settings));
    }
    let proxy = setup.start();
    let statuses: Vec<_> = (0..hosts.len())
        .map(|number| {
            proxy
                .get_with("/", &[&format!("Host: {number}.test")])
                .status()
        })
        .collect();
    assert_eq!(statuses, [503, 503, 503, 503, 502, 502]);
    assert!(asked.so_far().is_empty() && requests.so_far().is_empty());
    proxy.wait_for_log("app0: VIRTUAL_FORWARD_AUTH names the proxy's own loopback");
    proxy.wait_for_log("127.1 leads to the proxy's own loopback");
}

#[test]
fn the_default_host_is_named_to_its_authorizer_whatever_the_client_calls_it() {
    let (backend, _) = application();
    let (service, asked) = Backend::always(OK);
    let setup = Setup::before(&backend)
        .variable("DEFAULT_HOST", "a.test")
        .variable("VIRTUAL_FORWARD_AUTH", &url(&service));
    setup.start().get_with("/", &["Host: public.test"]);
    assert!(
        asked
            .next()
            .field("x-forwarded-host")
            .unwrap()
            .starts_with("a.test:")
    );
}

#[test]
fn an_authorizer_that_leads_back_to_its_own_site_fails_after_three_rounds() {
    let (backend, _) = application();
    let listener = crate::harness::backend::listener(0, 16);
    let address = format!(
        "http://127.0.0.1:{}/",
        listener.local_addr().unwrap().port()
    );
    let proxy = Setup::before(&backend)
        .variable("DEFAULT_HOST", "a.test")
        .variable("VIRTUAL_FORWARD_AUTH", &address)
        .start();
    let port = proxy.port;
    let rounds = Arc::new(AtomicUsize::new(0));
    let counted = rounds.clone();
    Backend::on(listener, move |mut asking, _| {
        let request = asking.request().unwrap();
        let fields: String = request
            .fields
            .iter()
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .collect();
        let mut back = crate::harness::connect(port);
        let is_bounded = counted.fetch_add(1, SeqCst) < 20
            && back.send(format!("GET / HTTP/1.1\r\n{fields}\r\n"));
        let status = if is_bounded {
            back.response().status()
        } else {
            508
        };
        asking.send(format!("HTTP/1.1 {status} X\r\nContent-Length: 0\r\n\r\n"));
    });
    assert_eq!((proxy.get("/").status(), rounds.load(SeqCst)), (500, 3));
    proxy.wait_for_log("set VIRTUAL_FORWARD_AUTH=off on the login service");
}

#[test]
fn an_authorizers_answer_with_a_body_costs_no_new_connection() {
    let (backend, _) = application();
    let connections = Arc::new(AtomicUsize::new(0));
    let answered = Arc::new(AtomicUsize::new(0));
    let opened = connections.clone();
    let finished = answered.clone();
    let service = Backend::start(move |mut proxy, _| {
        opened.fetch_add(1, SeqCst);
        while proxy.request().is_some() {
            proxy.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n");
            proxy.send_chunk([b'x'; 20_000]);
            proxy.send_chunk("");
            finished.fetch_add(1, SeqCst);
        }
    });
    for proxy in both_dialects(&backend, &service) {
        connections.store(0, SeqCst);
        answered.store(0, SeqCst);
        for number in 1..=20 {
            assert_eq!(proxy.get("/").status(), 200);
            wait_for("the whole answer", || answered.load(SeqCst) == number);
            // A round trip, in which the proxy reads what has come.
            proxy.get_with("/", &["Host: unknown.test"]);
        }
        assert_eq!(connections.load(SeqCst), 1);
    }
}

#[test]
fn a_request_that_is_held_asks_its_authorizer_once_and_keeps_the_answer() {
    let (backend, requests) = application();
    let answer =
        "HTTP/1.1 200 OK\r\nRemote-User: ann\r\nSet-Cookie: fresh=1\r\nContent-Length: 0\r\n\r\n";
    let (service, asked) = Backend::always(answer);
    for (proxy, user) in both_dialects(&backend, &service)
        .into_iter()
        .zip([Some("ann"), None])
    {
        let gone = || Container {
            phase: Phase::Gone,
            ..container("app", backend.port, "")
        };
        proxy.deploy(vec![gone()]);
        let mut client = proxy.send("GET / HTTP/1.1\r\nHost: a.test\r\n\r\n");
        wait_for("the request to be held", || {
            proxy.shared.routes.load().upstreams[0].waiting() == 1
        });
        for wake_up in 0..3 {
            proxy.deploy(vec![
                gone(),
                container(
                    "other",
                    backend.port,
                    &format!("VIRTUAL_HOST={wake_up}.test"),
                ),
            ]);
        }
        proxy.deploy(vec![container("new", backend.port, "")]);
        let cookies = client
            .response()
            .fields
            .into_iter()
            .filter(|(name, _)| name.eq_ignore_ascii_case("set-cookie"));
        assert_eq!(
            (asked.so_far().len(), cookies.count()),
            (1, usize::from(user.is_some()))
        );
        assert_eq!(requests.next().field("remote-user"), user);
    }
}

#[test]
fn a_held_request_meets_the_guards_of_the_container_that_it_goes_to() {
    let (backend, _) = application();
    let proxy = Setup::before(&backend).start();
    proxy.deploy(vec![Container {
        phase: Phase::Gone,
        ..container("app", backend.port, "")
    }]);
    let mut clients = ["X: y".to_owned(), login("ann")]
        .map(|field| proxy.send(format!("GET / HTTP/1.1\r\nHost: a.test\r\n{field}\r\n\r\n")));
    wait_for("the requests to be held", || {
        proxy.shared.routes.load().upstreams[0].waiting() == 2
    });
    proxy.deploy(vec![container(
        "new",
        backend.port,
        &format!("VIRTUAL_BASIC_AUTH={ANN}"),
    )]);
    assert_eq!(
        clients.each_mut().map(|client| client.response().status()),
        [401, 200]
    );
}

#[test]
fn on_a_host_with_an_authorizer_fastcgi_is_told_only_a_user_whose_password_was_checked() {
    let (sent, received) = std::sync::mpsc::channel();
    let backend = Backend::start(move |mut proxy, _| {
        let mut records = Vec::new();
        // Up to the empty record that ends the request's body.
        while !records.ends_with(&[1, 5, 0, 1, 0, 0, 0, 0]) {
            let Some(Ok(byte)) = std::io::Read::bytes(&mut proxy.reader).next() else {
                return;
            };
            records.push(byte);
        }
        sent.send(String::from_utf8_lossy(&records).contains("REMOTE_USERann"))
            .unwrap();
    });
    let (service, _) = Backend::always(OK);
    let proxy = Setup::new()
        .variable("VIRTUAL_FORWARD_AUTH", &url(&service))
        .container(container("php", backend.port, "VIRTUAL_PROTO=fastcgi"))
        .container(container(
            "staff",
            backend.port,
            &format!("VIRTUAL_PROTO=fastcgi VIRTUAL_PATH=/staff/ VIRTUAL_BASIC_AUTH={ANN}"),
        ))
        .start();
    for (target, is_told) in [("/", false), ("/staff/", true)] {
        proxy
            .send(format!(
                "POST {target} HTTP/1.1\r\nHost: a.test\r\nContent-Length: 0\r\n{}\r\n\r\n",
                login("ann")
            ))
            .response();
        assert_eq!(received.try_iter().last(), Some(is_told), "{target}");
    }
}

#[test]
fn satisfy_says_whether_a_password_and_an_authorizer_are_both_needed() {
    let (backend, _) = application();
    let (service, _) = judging_the_uri(|uri| uri == "/admitted");
    // For a path that the authorizer admits, and for one that it refuses.
    for (satisfy, with_password, without) in [
        ("all", [200, 403], [401, 401]),
        ("any", [200, 200], [200, 401]),
    ] {
        let snippet = format!(
            "satisfy {satisfy}; auth_basic Staff; auth_basic_user_file users; auth_request /auth;
             location = /auth {{
               internal; proxy_pass {}; proxy_set_header X-Forwarded-Uri $request_uri; }}",
            url(&service)
        );
        let proxy = Setup::before(&backend).snippet(&snippet).start();
        let statuses = |fields: &[&str]| proxy.statuses(["/admitted", "/refused"], fields);
        assert_eq!(statuses(&[&login("ann")]), with_password, "{satisfy}");
        assert_eq!(statuses(&[&login("bob")]), without, "{satisfy}");
        assert_eq!(statuses(&[]), without, "{satisfy}");
    }
}

//! Which backend a request goes to, and over which connection.

use std::time::Duration;

use crate::harness::backend::{Backend, OK, full_listen_queue};
use crate::harness::message::Peer;
use crate::harness::{Setup, container, wait_for};
use crate::model::Container;

const GET: &str = "GET / HTTP/1.1\r\nHost: a.test\r\n\r\n";

/// Without `Connection: close`, the next POST could take the connection just before it closes.
fn answer_once(mut proxy: Peer, _: usize) {
    if proxy.request().is_some() {
        proxy.send("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
    }
}

#[test]
fn requests_wait_for_replicas_whose_listen_queues_are_full() {
    for replicas in [1, 2] {
        let queues: Vec<_> = (0..replicas).map(|_| full_listen_queue(0)).collect();
        let ports = queues
            .iter()
            .map(|(listener, _)| listener.local_addr().unwrap().port());
        let proxy = ports
            .fold(Setup::new(), |setup, port| {
                setup.container(container(&format!("c{port}"), port, ""))
            })
            .start();
        // The length of the jam is the subject: it outlasts the time after which a backend is set
        // aside.
        let clock = proxy.pause_clock();
        let mut clients = Vec::new();
        for _ in 0..12 {
            clients
                .push(proxy.send("POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 1\r\n\r\nx"));
            clock.advance(Duration::from_millis(500));
        }
        for (listener, _) in queues {
            socket2::SockRef::from(&listener).listen(128).unwrap();
            Backend::on(listener, answer_once);
        }
        // Each request tries again within this time.
        clock.advance(Duration::from_secs(3));
        drop(clock);
        assert_eq!(
            clients
                .iter_mut()
                .map(|client| client.response().status())
                .collect::<Vec<_>>(),
            [200; 12]
        );
    }
}

#[test]
fn a_replica_whose_listen_queue_is_full_gives_way_to_another() {
    let (jammed, _queued) = full_listen_queue(0);
    let jammed = container("jammed", jammed.local_addr().unwrap().port(), "");
    let proxy = Setup::before(&Backend::always(OK).0)
        .container(jammed)
        .start();
    assert_eq!([(); 4].map(|()| proxy.get("/").status()), [200; 4]);
}

/// Logs a connection in, as NTLM does, and says whose it is.
fn windows_server(mut proxy: Peer, _: usize) {
    let mut user = None;
    while let Some(request) = proxy.request() {
        user = request
            .field("authorization")
            .and_then(|value| Some(value.split_once(' ')?.1.to_owned()))
            .or(user);
        let token = if request.field("authorization").is_some() {
            "WWW-Authenticate: Negotiate a\r\n"
        } else {
            ""
        };
        proxy.send(match &user {
            Some(user) => format!(
                "HTTP/1.1 200 OK\r\n{token}Content-Length: {}\r\n\r\n{user}",
                user.len()
            ),
            None => {
                "HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: NTLM\r\nContent-Length: 0\r\n\r\n"
                    .into()
            }
        });
    }
}

#[test]
fn a_connection_that_is_logged_in_belongs_to_its_client() {
    let first = Backend::start(windows_server);
    let second = Backend::start(windows_server);
    for variables in ["", "VIRTUAL_KEEPALIVE=disabled"] {
        let replicas = [("first", &first), ("second", &second)]
            .map(|(name, at)| container(name, at.port, variables));
        let proxy = replicas
            .into_iter()
            .fold(Setup::new(), Setup::container)
            .start();
        let mut users = [("NTLM", "ann"), ("negotiate", "bob")].map(|(scheme, user)| {
            let mut client = proxy.send(format!(
                "GET / HTTP/1.1\r\nHost: a.test\r\nAuthorization: {scheme} {user}\r\n\r\n"
            ));
            assert_eq!(client.response().text(), user);
            (client, user)
        });
        // A POST avoids a shared connection that has been idle for this long.
        proxy.pause_clock().advance(Duration::from_millis(800));
        for request in [
            "POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 1\r\n\r\nx",
            GET,
            GET,
        ] {
            assert_eq!(proxy.get("/").status(), 401);
            for (client, user) in &mut users {
                client.send(request);
                assert_eq!(client.response().text(), *user, "{variables} {request}");
            }
        }
        drop(users);
        assert_eq!([(); 4].map(|()| proxy.get("/").status()), [401; 4]);
    }
}

#[test]
fn it_closes_with_the_clients_connection() {
    let (closed, on_close) = std::sync::mpsc::channel();
    let backend = Backend::start(move |proxy, number| {
        windows_server(proxy, number);
        closed.send(()).unwrap();
    });
    let proxy = Setup::before(&backend).start();
    proxy
        .send("GET / HTTP/1.1\r\nHost: a.test\r\nAuthorization: NTLM ann\r\n\r\n")
        .response();
    wait_for("the backend's connection to close", || {
        on_close.try_recv().is_ok()
    });
}

#[test]
fn naming_the_scheme_to_a_backend_that_does_not_use_it_keeps_no_connection_open() {
    let (closed, on_close) = std::sync::mpsc::channel();
    let backend = Backend::start(move |mut proxy, _| {
        proxy.request();
        closed.send(proxy.send(OK) && proxy.is_closed()).unwrap();
    });
    let proxy = Setup::before(&backend).start();
    let _client = proxy.send("GET / HTTP/1.1\r\nHost: a.test\r\nAuthorization: NTLM x\r\n\r\n");
    assert!(on_close.recv().unwrap());
}

#[test]
fn a_one_off_container_gets_requests_only_if_it_asks() {
    let named = |name: &str| Backend::always(&format!("HTTP/1.1 200 OK\r\n\r\n{name}<close>")).0;
    let one_off = |name, variables| Container {
        is_one_off: true,
        ..container(name, named(name).port, variables)
    };
    let setup = Setup::before(&named("service")).container(one_off("shell", "VIRTUAL_ALLOW=none"));
    let proxy = setup
        .container(one_off("debug", "VIRTUAL_ONE_OFF=true"))
        .start();
    let mut answers = [(); 4].map(|()| proxy.get("/").text());
    answers.sort();
    assert_eq!(answers, ["debug", "debug", "service", "service"]);
    proxy.wait_for_log("shell: is a one-off of \"docker compose run\"");
}

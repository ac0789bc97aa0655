//! When a request is sent again, and when it waits for a backend.

use std::sync::Barrier;
use std::time::Duration;

use crate::harness::backend::{Backend, full_listen_queue, stop_listening};
use crate::harness::client::{is_unanswered, rest_of};
use crate::harness::stack::Stack;
use crate::harness::{Setup, container, wait_for};

const SITE: &str = "VIRTUAL_HOST=a.test";
const URL: &str = "http://a.test/";

#[test]
fn a_delivered_request_is_repeated_only_if_it_is_idempotent_and_small() {
    let stack = Stack::new();
    stack.app("flaky", SITE);
    stack.app("sound", SITE);
    let proxy = stack.proxy("");
    wait_for("both", || proxy.answerers(URL, 2) == ["flaky", "sound"]);
    for (method, size, repeated) in [
        ("GET", 0, true),
        ("PUT", 65_536, true),
        ("PUT", 65_537, false),
        ("POST", 10, false),
        ("POST", 0, false),
    ] {
        stack.write("body", vec![b'b'; size]);
        // Turns alternate, so the request after one that `sound` answers goes to `flaky`.
        proxy.await_app(URL, "sound");
        let id = format!("{method}-{size}");
        let body = format!("@{}", stack.path("body").display());
        let reply = proxy.curl(&[
            "--request",
            method,
            "--header",
            &format!("X-Id: {id}"),
            "--data-binary",
            &body,
            "http://a.test/?drop=flaky",
        ]);
        let deliveries = stack.journal().iter().filter(|seen| **seen == id).count();
        assert_eq!(
            (reply.status, deliveries),
            if repeated { (200, 2) } else { (502, 1) },
            "{id}"
        );
        assert!(!repeated || reply.seen()["length"] == size);
    }
}

#[test]
fn an_unsent_post_of_any_size_goes_to_another_backend() {
    let stack = Stack::new();
    let refusing = stack.app("refusing", SITE);
    let silent = stack.app("silent", SITE);
    stack.app("sound", SITE);
    let proxy = stack.proxy("");
    wait_for("all three", || {
        proxy.answerers(URL, 3) == ["refusing", "silent", "sound"]
    });
    // Both containers run on, so discovery has nothing to report.
    refusing.stop_server();
    silent.stop_server();
    let jam = full_listen_queue(silent.port);

    stack.write("body", vec![b'b'; 1 << 20]);
    let body = format!("@{}", stack.path("body").display());
    for _ in 0..6 {
        let reply = std::thread::scope(|scope| {
            let upload =
                scope.spawn(|| proxy.curl(&["--max-time", "15", "--data-binary", &body, URL]));
            proxy.fast_forward_until("the reply", || upload.is_finished());
            upload.join().unwrap()
        });
        assert_eq!(
            (reply.header("x-name"), &reply.seen()["length"]),
            ("sound", &(1 << 20).into())
        );
    }
    let posts = || -> Vec<String> {
        let log = proxy.log();
        log.lines()
            .filter(|line| line.contains("\"POST / "))
            .map(str::to_owned)
            .collect()
    };
    proxy.fast_forward_until("the access log", || posts().len() == 6);
    // Each line ends in the backends that were tried.
    let tries = posts()
        .concat()
        .matches(&format!("{},", silent.address()))
        .count();
    assert_eq!(tries, 1, "it is set aside after one timeout");

    stop_listening(&jam.0);
    drop(jam);
    stack.echo("silent", silent.port, false);
    proxy.await_app(URL, "silent");
}

#[test]
fn posts_do_not_race_a_backends_keep_alive_timeout() {
    let stack = Stack::new();
    stack.app("web", SITE);
    let proxy = stack.proxy("");
    let connection = |arguments: &[&str]| {
        let reply = proxy.curl(&[arguments, &[URL]].concat());
        reply.seen()["connection"].as_u64().unwrap()
    };
    proxy.await_app(URL, "web");
    let clock = proxy.pause_clock();
    let first = connection(&[]);
    clock.advance(Duration::from_millis(500));
    assert_eq!(
        connection(&["--data", "x"]),
        first,
        "a fresh connection is reused"
    );

    // A backend with a keep-alive timeout of a second or two may be about to close it.
    clock.advance(Duration::from_secs(1));
    assert_eq!(
        connection(&[]),
        first,
        "a request that can be repeated takes the risk"
    );
    clock.advance(Duration::from_secs(1));
    assert_ne!(connection(&["--data", "x"]), first);
}

#[test]
fn the_queue_is_bounded_and_its_requests_meet_the_successors_rules() {
    let stack = Stack::new();
    let old = stack.app("old", SITE);
    let proxy = stack.proxy("GANGPLANK_HOLD_QUEUE=4");
    stack.stop(&old);
    proxy.reload();
    let request = "GET /x HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\n\r\n";
    let streams: Vec<_> = (0..5).map(|_| proxy.socket(request)).collect();
    wait_for("three refusals", || {
        streams
            .iter()
            .filter(|stream| is_unanswered(stream))
            .count()
            == 2
    });
    stack.app("new", &format!("{SITE} VIRTUAL_DEST=/v2/"));
    let responses: Vec<_> = streams.into_iter().map(rest_of).collect();
    assert_eq!(
        responses
            .iter()
            .filter(|text| text.starts_with("HTTP/1.1 503") && text.contains("Retry-After: 5"))
            .count(),
        3
    );
    assert_eq!(
        responses
            .iter()
            .filter(|text| text.contains(r#""target":"/v2/x""#))
            .count(),
        2
    );
}

#[test]
fn a_clients_broken_upload_leaves_the_backends_other_connections_open() {
    let both_arrived = Barrier::new(2);
    let backend = Backend::start(move |mut proxy, number| {
        while let Some(request) = proxy.request() {
            if request.target() == "/together" {
                both_arrived.wait();
            }
            proxy.send(format!(
                "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n{number}"
            ));
        }
    });
    let streaming = container("app", backend.port, "VIRTUAL_BUFFERING=off");
    let proxy = Setup::new().container(streaming).start();
    let mut other = proxy.send("GET /together HTTP/1.1\r\nHost: a.test\r\n\r\n");
    assert_eq!(proxy.get("/together").status(), 200);
    assert_eq!(other.response().status(), 200);

    let head = "PUT / HTTP/1.1\r\nHost: a.test\r\nTransfer-Encoding: chunked\r\n\r\n";
    let mut broken = proxy.send(format!("{head}1\r\na\r\nnot a length\r\n"));
    assert_eq!(broken.response().status(), 400);
    let connection = proxy.get("/").text();
    assert!(["0", "1"].contains(&connection.as_str()), "{connection}");
}

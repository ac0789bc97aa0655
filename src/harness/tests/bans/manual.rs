//! `gangplank ban` and `unban`.

use super::behind_balancer;
use crate::bans::{Ban, Source};
use crate::harness::backend::{Backend, OK};
use crate::harness::{Proxy, Setup, container, wait_for};

#[test]
fn a_ban_hits_the_real_client_on_every_site_until_it_ends_or_is_lifted() {
    let proxy = behind_balancer("").start();
    proxy.ban("192.0.2.0/25", None).unwrap();
    let said = proxy.ban("2001:db8::1", Some(60)).unwrap();
    let bans = &proxy.shared.access.bans;
    let listed = bans.find(Source::Manual, |range| range.addr().is_ipv6());
    assert!(said.ends_with(&Ban::end_at(listed[0].until)), "{said}");
    let clients = [
        "192.0.2.127",
        "::ffff:192.0.2.1",
        "2001:db8::1",
        "192.0.2.128",
        "2001:db8::2",
    ];
    assert_eq!(
        clients.map(|client| proxy.status_of(client)),
        [403, 403, 403, 200, 200]
    );
    assert_eq!(proxy.status_of("198.51.100.1, 192.0.2.1"), 403);
    assert_eq!(proxy.status_of("192.0.2.1, 198.51.100.1"), 200);
    assert_eq!(proxy.ask_as("192.0.2.1", "/", &["Host: unknown.test"]), 403);

    proxy.pass(50);
    assert_eq!(proxy.status_of("2001:db8::1"), 403);
    proxy.pass(11);
    wait_for("the end of the ban", || {
        proxy.status_of("2001:db8::1") == 200
    });

    let refusal = proxy.unban("192.0.2.1").unwrap_err();
    assert!(
        refusal.contains(r#"run "gangplank unban 192.0.2.0/25""#),
        "{refusal}"
    );
    assert!(
        proxy
            .unban("203.0.113.1")
            .unwrap_err()
            .contains("is not banned")
    );
    proxy.unban("192.0.2.0/24").unwrap();
    assert_eq!(proxy.status_of("192.0.2.1"), 200);

    assert!(
        proxy
            .ban("127.0.0.1", None)
            .unwrap()
            .contains("trusted proxy")
    );
    assert_eq!(
        [proxy.get("/").status(), proxy.status_of("192.0.2.1")],
        [403, 200]
    );
    assert!(
        proxy
            .explanation("/")
            .contains("127.0.0.1 is banned by command until further notice")
    );
}

#[test]
fn a_banned_client_reaches_no_backend_by_any_rule_and_cannot_name_another_address() {
    let (backend, requests) = Backend::always(OK);
    let snippet = "error_page 403 /sorry; location /cdn/ { set_real_ip_from 127.0.0.1; proxy_pass http://a.test; }";
    let proxy = Setup::before(&backend)
        .file("vhost.d/a.test", snippet)
        .start();
    proxy.ban("192.0.2.1", None).unwrap();
    assert_eq!(
        proxy.get_with("/cdn/", &["X-Real-IP: 192.0.2.1"]).status(),
        403
    );

    proxy.ban("127.0.0.1", None).unwrap();
    let mut client =
        proxy.send("GET / HTTP/1.1\r\nHost: a.test\r\nX-Forwarded-For: 192.0.2.9\r\n\r\n");
    assert_eq!(client.response().status(), 403);
    assert!(client.is_closed());
    assert_eq!(requests.so_far(), []);
}

#[test]
fn a_banned_client_still_gets_every_acme_challenge() {
    let (backend, _) = Backend::always(OK);
    let own_client = "VIRTUAL_HOST=b.test ACME_HTTP_CHALLENGE_LOCATION=false";
    let proxy = Setup::before(&backend)
        .container(container("own", backend.port, own_client))
        .file("vhost.d/a.test", "error_page 404 = /index.php;")
        .file("html/.well-known/acme-challenge/token", "from the web root")
        .start();
    proxy.ban("0.0.0.0/0", None).unwrap();
    let path = "/.well-known/acme-challenge/token";
    assert_eq!(proxy.get(path).text(), "from the web root");
    assert_eq!(proxy.get(&format!("{path}2")).status(), 403);
    let guess = ["Host: b.test", "Authorization: Basic YTpi"];
    assert_eq!(proxy.get_with(path, &guess).status(), 403);
    let status = |target: String| proxy.get_with(&target, &["Host: b.test"]).status();
    let targets = [
        path.into(),
        format!("{path}?x"),
        format!("{path}/../../../x"),
        format!("/x/..{path}"),
    ];
    assert_eq!(targets.map(status), [200, 403, 403, 403]);
}

#[test]
fn bans_survive_a_restart_and_a_damaged_record_is_reported_and_left_alone() {
    let proxy = behind_balancer("").start();
    proxy.ban("192.0.2.1", None).unwrap();
    proxy.ban("192.0.2.2", Some(3600)).unwrap();
    proxy.ban("192.0.2.3", None).unwrap();
    proxy.unban("192.0.2.3").unwrap();
    let proxy = proxy.restart_as(behind_balancer(""));
    let statuses =
        |proxy: &Proxy| [1, 2, 3].map(|last| proxy.status_of(&format!("192.0.2.{last}")));
    assert_eq!(statuses(&proxy), [403, 403, 200]);

    let record = proxy.folder.path().join("certs/.gangplank/bans.json");
    let whole = std::fs::read_to_string(&record).unwrap();
    std::fs::write(&record, &whole[..40]).unwrap();
    let proxy = proxy.restart_as(behind_balancer(""));
    proxy.wait_for_log("bans.json is damaged");
    let refusal = proxy.ban("192.0.2.3", None).unwrap_err();
    assert!(
        refusal.contains("here, but") && refusal.contains("restore the file"),
        "{refusal}"
    );
    assert_eq!(statuses(&proxy), [200, 200, 403]);
    assert_eq!(std::fs::read_to_string(&record).unwrap(), whole[..40]);

    std::fs::write(&record, whole).unwrap();
    proxy.pass(5);
    proxy.fast_forward_until("both", || statuses(&proxy) == [403; 3]);
}

//! No spelling of a path gets round a guard.

use super::{application, login};
use crate::harness::{Setup, container};

#[test]
fn a_path_that_a_backend_might_read_otherwise_is_passed_on_as_it_was_judged_or_refused() {
    let (backend, requests) = application();
    let proxy = Setup::before(&backend)
        .container(container(
            "admin",
            backend.port,
            "VIRTUAL_PATH=/admin/ VIRTUAL_ALLOW=192.0.2.1",
        ))
        .start();
    for (sent, passed_on) in [
        ("/admin/../x?a=/../b", "/x?a=/../b"),
        ("/admin/..%2fx", "/x"),
        ("//x/admin/", "/x/admin/"),
        ("/files/a%2Fb//c;v=1", "/files/a%2Fb//c;v=1"),
    ] {
        assert_eq!(proxy.get(sent).status(), 200, "{sent}");
        assert_eq!(requests.next().target(), passed_on);
    }
    let ambiguous = [
        "/x/..;/admin/",
        r"/x/..\admin/",
        "/x/..%5cadmin/",
        "/admin;x/y",
        r"/admin\y",
        "/;/admin/",
        "/.;/admin/",
    ];
    assert_eq!(proxy.statuses(ambiguous, &[]), [400; 7]);
    proxy.wait_for_log("\"GET /admin/..%2fx HTTP/1.1\" 200");
}

#[test]
fn a_session_in_the_path_is_refused_only_where_it_would_dodge_a_guard() {
    let (backend, _) = application();
    let proxy = Setup::before(&backend)
        .snippet(
            r"location /admin/ { deny all; } location ~ /\. { deny all; }
              location ~ \.(jsp|css)$ { proxy_pass http://a.test; }",
        )
        .start();
    let targets = [
        "/site.css;jsessionid=1",
        "/admin;x/y.jsp",
        "/admin%5cy.jsp",
        r"/x\.git",
    ];
    assert_eq!(proxy.statuses(targets, &[]), [200, 400, 400, 400]);
}

#[test]
fn a_session_in_the_path_is_accepted_where_both_readings_have_the_same_guard() {
    let (backend, _) = application();
    let proxy = Setup::before(&backend)
        .snippet(
            r"auth_basic Staff; auth_basic_user_file users; location /admin/ { deny all; }
              location ~ \.css$ { proxy_pass http://a.test; }",
        )
        .start();
    let target = ["/site.css;jsessionid=1"];
    assert_eq!(proxy.statuses(target, &[]), [401]);
    assert_eq!(proxy.statuses(target, &[&login("ann")]), [200]);
}

//! A guard covers all that lies below it, unless the operator makes an exception.

use super::{ANN, REFUSED, application, login};
use crate::harness::{Backend, Setup, container};
use crate::model::sha1_hex;

#[test]
fn every_kind_of_guard_covers_the_locations_below_it_also_when_its_container_has_gone() {
    let (backend, requests) = application();
    let (refusing, _) = Backend::always(REFUSED);
    let snippet = format!(
        r"location /admin/files/ {{ FILE }} location = /admin/exact {{ FILE }}
         location ~ \.php$ {{ FILE }}
          location /admin/text {{ return 200 secret; }}
            location = /auth {{ internal; proxy_pass http://127.0.0.1:{}; }}",
        refusing.port
    );
    let htpasswd = format!("htpasswd/a.test_{}", sha1_hex("/admin/"));
    let location = format!("vhost.d/a.test_{}_location", sha1_hex("/admin/"));
    let by_variable = format!("VIRTUAL_BASIC_AUTH={ANN}");
    let guards = [
        (by_variable.as_str(), ("unused", ""), 401),
        ("VIRTUAL_ALLOW=192.0.2.1", ("unused", ""), 403),
        ("VIRTUAL_DENY=127.0.0.1", ("unused", ""), 403),
        ("VIRTUAL_ALLOW=mistake", ("unused", ""), 503),
        (
            "NETWORK_ACCESS=internal",
            ("network_internal.conf", "allow 192.0.2.1;"),
            403,
        ),
        ("", (&htpasswd, ANN), 401),
        (
            "",
            (&location, "auth_basic Staff; auth_basic_user_file users;"),
            401,
        ),
        ("", (&location, "deny all;"), 403),
        ("", (&location, "auth_request /auth;"), 403),
        ("", (&location, "secure_link $arg_s;"), 503),
    ];
    for (variables, (path, text), status) in guards {
        let others = || {
            vec![
                container("root", backend.port, ""),
                container("api", backend.port, "VIRTUAL_PATH=/admin/api/"),
            ]
        };
        let mut setup = Setup::new().snippet(&snippet).file(path, text);
        setup.containers = others();
        let proxy = setup
            .container(container(
                "admin",
                backend.port,
                &format!("VIRTUAL_PATH=/admin/ {variables}"),
            ))
            .start();
        for _with_and_without in 0..2 {
            let below = [
                "/admin/x",
                "/admin/files/x",
                "/admin/exact",
                "/admin/x.php",
                "/admin/text",
                "/admin/api/x",
            ];
            assert_eq!(proxy.statuses(below, &[]), [status; 6], "{variables}{text}");
            assert!(requests.so_far().is_empty());
            assert_eq!(proxy.get("/x.php").status(), 200);
            proxy.deploy(others());
        }
    }
}

#[test]
fn only_the_operator_lifts_a_guard_and_a_neighbour_that_tries_is_told_how() {
    let (backend, _) = application();
    let guarded = format!("VIRTUAL_BASIC_AUTH={ANN} VIRTUAL_ALLOW=192.0.2.1");
    let lifted = format!("vhost.d/a.test_{}_location", sha1_hex("/hook/"));
    let proxy = Setup::new()
        .container(container("root", backend.port, &guarded))
        .container(container(
            "api",
            backend.port,
            "VIRTUAL_PATH=/api/ VIRTUAL_BASIC_AUTH=off \
            VIRTUAL_ALLOW=all",
        ))
        .container(container("hook", backend.port, "VIRTUAL_PATH=/hook/"))
        .file(&lifted, "auth_basic off; allow all;")
        .snippet(
            "location /half/ { allow all; FILE } \
             location /blocklist/ { auth_basic off; deny 192.0.2.9; allow all; FILE }
             location /open/ { auth_basic off; allow all; FILE }",
        )
        .start();
    assert_eq!(
        proxy.statuses(["/api/", "/hook/", "/half/", "/blocklist/", "/open/"], &[]),
        [403, 200, 401, 403, 200]
    );
    let fix = format!(
        "lift that with \"allow all; auth_basic off;\" in vhost.d/a.test_{}_location",
        sha1_hex("/api/")
    );
    proxy.wait_for_log("api: /api/ of a.test has the address rules and password of / (root)");
    proxy.wait_for_log(&fix);
    assert!(!proxy.log().contains("hook: /hook/"));
}

#[test]
fn the_nearest_password_counts_and_an_inner_deny_does_not_drop_the_outer_list() {
    let (backend, _) = application();
    let proxy = Setup::new()
        .container(container(
            "root",
            backend.port,
            &format!("VIRTUAL_BASIC_AUTH={ANN}"),
        ))
        .container(container(
            "admin",
            backend.port,
            "VIRTUAL_PATH=/admin/ \
            VIRTUAL_BASIC_AUTH=bob:{PLAIN}secret",
        ))
        .snippet(
            r"location /admin/files/ { FILE } location ~ \.php$ { FILE }
              location /office/ { allow 192.0.2.0/24; deny all;
                location /office/desk/ { deny 192.0.2.9; FILE } }",
        )
        .start();
    let targets = [
        "/",
        "/x.php",
        "/admin/",
        "/admin/files/",
        "/admin/x.php",
        "/office/desk/",
    ];
    assert_eq!(
        proxy.statuses(targets, &[&login("ann")]),
        [200, 200, 401, 401, 401, 403]
    );
    assert_eq!(
        proxy.statuses(targets, &[&login("bob")]),
        [401, 401, 200, 200, 200, 403]
    );
}

#[test]
fn no_rewrite_or_fallback_takes_a_request_out_from_under_its_guard() {
    let (backend, requests) = application();
    let proxy = Setup::before(&backend)
        .container(container(
            "admin",
            backend.port,
            "VIRTUAL_PATH=/admin/ VIRTUAL_ALLOW=192.0.2.1",
        ))
        .snippet(
            "rewrite ^/admin/early$ /front last; rewrite ^/pub(.*)$ /public/$1 last;
             location /admin/late { rewrite ^ /front last; } \
               location /admin/named { error_page 403 = @app; FILE }
             location @app { proxy_pass http://a.test; }
             location /admin/page { error_page 403 /admin/denied; FILE } \
               location = /admin/denied { alias /etc/nginx/site/file; }",
        )
        .start();
    let targets = [
        "/admin/early",
        "/admin/late",
        "/admin/named",
        "/admin/denied",
        "/pub../admin/x",
    ];
    assert_eq!(proxy.statuses(targets, &[]), [403, 403, 403, 403, 400]);
    assert!(requests.so_far().is_empty());
    let page = proxy.get("/admin/page");
    assert_eq!((page.status(), page.text().as_str()), (403, "the file"));
}

#[test]
fn what_nginx_users_write_to_make_an_exception_still_works() {
    let (backend, _) = application();
    let login_service = "HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n";
    let (service, _) = Backend::answering(move |request| {
        if request.target() == "/oauth2/auth" {
            login_service
        } else {
            crate::harness::backend::OK
        }
        .into()
    });
    let proxy = Setup::before(&backend)
        .file(
            "vhost.d/a.test_location",
            "auth_request /oauth2/auth; error_page 401 =302 \
            /oauth2/sign_in;",
        )
        .snippet(&format!(
            r"location /oauth2/ {{ proxy_pass http://127.0.0.1:{}; }}
              location ~ /\. {{ deny all; }} location ^~ /.well-known/ {{ auth_request off; FILE }}
              location /lan/ {{ satisfy any; allow 127.0.0.1; deny all;
                auth_request /oauth2/auth; FILE }}
              location /old {{ return 301 /new; }}",
            service.port
        ))
        .start();
    let targets = [
        "/",
        "/oauth2/callback",
        "/.git",
        "/.well-known/x",
        "/lan/",
        "/old",
    ];
    assert_eq!(proxy.statuses(targets, &[]), [302, 200, 403, 200, 200, 301]);
    assert!(!proxy.log().contains("lies within"));
}

#[test]
fn a_file_that_all_containers_share_lifts_none_of_their_address_rules() {
    let (backend, _) = application();
    for shared in ["allow all;", "allow 127.0.0.1; deny all;"] {
        let proxy = Setup::before(&backend)
            .container(container(
                "admin",
                backend.port,
                "VIRTUAL_PATH=/admin/ NETWORK_ACCESS=internal",
            ))
            .container(container("api", backend.port, "VIRTUAL_PATH=/admin/api/"))
            .container(container(
                "office",
                backend.port,
                "VIRTUAL_PATH=/office/ VIRTUAL_ALLOW=192.0.2.1",
            ))
            .file("network_internal.conf", "allow 10.0.0.0/8;")
            .file("vhost.d/default_location", shared)
            .start();
        assert_eq!(
            proxy.statuses(["/", "/admin/", "/admin/api/", "/office/"], &[]),
            [200, 403, 403, 403],
            "{shared}"
        );
    }
    let app = container("app", backend.port, "VIRTUAL_ALLOW=192.0.2.1");
    let proxy = Setup::new()
        .container(app)
        .file("vhost.d/a.test_location", "allow all;")
        .start();
    assert_eq!(proxy.get("/").status(), 200);
    proxy.wait_for_log("app: VIRTUAL_ALLOW and VIRTUAL_DENY are not used");
}

#[test]
fn an_outer_password_or_a_shorter_name_does_not_open_an_inner_guard_scope() {
    let (backend, _) = application();
    let proxy = Setup::new()
        .container(container(
            "root",
            backend.port,
            &format!("VIRTUAL_BASIC_AUTH={ANN}"),
        ))
        .container(container(
            "admin",
            backend.port,
            "VIRTUAL_PATH=/admin/ \
            VIRTUAL_BASIC_AUTH=bob:{PLAIN}secret",
        ))
        .file("site/docs/secret.html", "secret")
        .file("site/docs/open.html", "open")
        .snippet(
            "location /admin/late { rewrite ^ /front last; }
             location /docs/ { root /etc/nginx/site; try_files $uri $uri.html =404; } \
               location = /docs/secret.html { deny all; }",
        )
        .start();
    assert_eq!(
        proxy.statuses(
            ["/admin/late", "/docs/secret", "/docs/open"],
            &[&login("ann")]
        ),
        [401, 403, 200]
    );
}

#[test]
fn a_containers_network_access_does_not_void_the_operators_list() {
    let (backend, _) = application();
    for file in ["vhost.d/a.test", "vhost.d/a.test_location"] {
        let app = container("app", backend.port, "NETWORK_ACCESS=internal");
        let proxy = Setup::new()
            .container(app)
            .file(file, "allow 10.1.0.0/16; deny all;")
            .start();
        assert_eq!(proxy.get("/").status(), 403, "{file}");
    }
}

#[test]
fn a_list_further_in_admits_nobody_whom_network_access_refuses() {
    let (backend, _) = application();
    for (network_access, status) in [("internal", 403), ("external", 200)] {
        let settings = format!("VIRTUAL_PATH=/admin/ NETWORK_ACCESS={network_access}");
        let proxy = Setup::before(&backend)
            .container(container("admin", backend.port, &settings))
            .file("network_internal.conf", "allow 10.0.0.0/8;")
            .snippet("location /admin/files/ { allow 127.0.0.1; FILE }")
            .start();
        assert_eq!(proxy.get("/admin/files/").status(), status);
    }
}

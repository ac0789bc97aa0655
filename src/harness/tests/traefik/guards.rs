//! No request finds a way round a guard that it would have met under Traefik.

use super::USERS;
use crate::harness::backend::Backend;
use crate::harness::stack::Stack;

const LOGIN: &str = "M.login.basicauth.users=USERS";

#[test]
fn a_router_without_entry_points_guards_each_port_of_its_host() {
    let stack = Stack::new();
    let [other, unused] = [(); 2].map(|()| stack.port());
    stack.routed(
        "app",
        &format!(
            "R.app.rule=Host(`a.test`)
            R.app.entrypoints=websecure,other
            R.stated.rule=Host(`b.test`)
            R.stated.tls=true
            R.admin.rule=Host(`a.test`, `b.test`, `c.test`) && PathPrefix(`/admin`)
            R.admin.middlewares=login
            {LOGIN}"
        ),
    );
    let proxy = stack.traefik_proxy(&format!(
        "GANGPLANK_TRAEFIK_ENTRYPOINTS=other={other},unused={unused}"
    ));
    for start in [
        "https://a.test",
        "https://b.test",
        &format!("http://a.test:{other}"),
    ] {
        let outcomes = ["/", "/admin"].map(|path| proxy.outcome(&[&format!("{start}{path}")]));
        assert_eq!(outcomes, ["app", "401"], "{start}");
    }
    assert_eq!(proxy.outcome(&["https://c.test/admin"]), "404");
    let ports = &proxy.shared.routes.load().table.ports;
    assert!(!ports.contains_key(&unused));
}

#[test]
fn a_router_for_plain_http_does_not_get_tls_beside_a_guarded_one() {
    for plain in [
        "R.plain.rule=HostRegexp(`^.+\\.(test|example)$`)\nR.plain.entrypoints=web,websecure",
        "R.plain.rule=Host(`a.test`) && PathPrefix(`/`)\nR.plain.entrypoints=websecure",
        "R.plain.rule=Host(`a.test`) && PathPrefix(`/`)\nR.plain.middlewares=https,lan",
        "R.plain.rule=Host(`a.test`, `a.lan`)\nR.plain.middlewares=lan",
    ] {
        let stack = Stack::new();
        stack.routed(
            "app",
            &format!(
                "R.app.rule=Host(`a.test`)
                R.app.tls=true
                R.app.middlewares=login
                R.plain.middlewares=https
                M.https.redirectscheme.scheme=https
                M.lan.ipallowlist.sourcerange=127.0.0.0/8
                {LOGIN}
                {plain}"
            ),
        );
        let proxy = stack.traefik_proxy("");
        assert_eq!(proxy.outcome(&["https://a.test/"]), "401", "{plain}");
    }
}

#[test]
fn a_router_that_redirects_keeps_tls_where_it_passes_no_guard() {
    let stack = Stack::new();
    stack.routed(
        "app",
        &format!(
            "R.app.rule=Host(`a.test`)
            R.app.entrypoints=websecure
            R.app.middlewares=https
            R.admin.rule=Host(`a.test`) && PathPrefix(`/administration`)
            R.admin.entrypoints=websecure
            R.admin.middlewares=https,login
            R.metrics.rule=Host(`a.test`) && Path(`/metrics`)
            R.metrics.tls=true
            R.metrics.middlewares=login
            M.https.redirectscheme.scheme=https
            {LOGIN}"
        ),
    );
    let proxy = stack.traefik_proxy("");
    let outcome = |path| proxy.outcome(&[&format!("https://a.test{path}")]);
    assert_eq!(
        ["/", "/administration", "/metrics"].map(outcome),
        ["app", "401", "401"]
    );
}

#[test]
fn a_router_with_tls_is_never_served_in_clear_text() {
    let stack = Stack::new();
    let port = stack.port();
    stack.routed("one", "R.a.rule=Host(`a.test`)\nR.a.entrypoints=other");
    stack.routed(
        "two",
        "R.b.rule=Host(`b.test`)\nR.b.entrypoints=other\nR.b.tls=true",
    );
    let proxy = stack.traefik_proxy(&format!("GANGPLANK_TRAEFIK_ENTRYPOINTS=other={port}"));
    assert_eq!(proxy.outcome(&[&format!("https://b.test:{port}/")]), "two");
    proxy.assert_logged(&format!("one: router a is not served on port {port}"));
}

#[test]
fn a_rule_that_leaves_a_path_out_cannot_be_climbed_round() {
    let stack = Stack::new();
    stack.routed("app", "R.a.rule=Host(`a.test`) && !PathPrefix(`/admin`)");
    let proxy = stack.traefik_proxy("");
    let target = |url| proxy.fetch(url).seen()["target"].clone();
    assert_eq!(target("http://a.test/admin/..%2Fx"), "/x");
    assert_eq!(target("http://a.test/a%2Fb"), "/a%2Fb");
}

#[test]
fn each_pattern_has_its_own_guards_and_shares_its_hosts_with_wider_ones() {
    let stack = Stack::new();
    let regex = r"^r[0-9]\.x\.test$";
    let hashed = crate::model::sha1_hex(format!("~{regex}"));
    stack.write(&format!("nginx/htpasswd/{hashed}"), USERS);
    stack.write("nginx/htpasswd/*.w.test", USERS);
    stack.app("own", r"VIRTUAL_HOST=~^own\. HTTPS_METHOD=noredirect");
    stack.routed("wild", "R.wild.rule=Host(`*.w.test`)");
    stack.routed("regex", &format!("R.regex.rule=HostRegexp(`{regex}`)"));
    stack.routed("open", r"R.open.rule=HostRegexp(`^.+\.o\.test$`)");
    let inner = stack.labelled("inner", r"R.inner.rule=HostRegexp(`^.+\.i\.test$`)");
    inner.env("VIRTUAL_ALLOW=10.0.0.0/8").app();
    stack.routed("any", "R.any.rule=Path(`/any`)\nR.any.priority=100");
    let proxy = stack.traefik_proxy("");

    for (url, outcome) in [
        ("a.w.test/", "401"),
        ("ann:secret@a.w.test/", "wild"),
        ("a.b.w.test/", "404"),
        ("own.w.test/", "own"),
        ("r1.x.test/", "401"),
        ("ann:secret@r1.x.test/", "regex"),
        ("a.o.test/", "open"),
        ("a.o.test/any", "any"),
        ("a.i.test/", "403"),
        ("other.test/any", "any"),
    ] {
        assert_eq!(proxy.outcome(&[&format!("http://{url}")]), outcome, "{url}");
    }
}

#[test]
fn a_header_that_is_set_after_forwardauth_takes_the_place_of_the_services() {
    let stack = Stack::new();
    let (authorizer, _requests) = Backend::always(
        "HTTP/1.1 200 OK\r\nAuthorization: Bearer a\r\nX-One: a\r\nX-Two: a\r\n\
         Content-Length: 0\r\n\r\n",
    );
    stack.write(
        "dynamic.yml",
        format!(
            "http: {{middlewares: {{ask: {{forwardAuth: {{address: 'http://127.0.0.1:{}',
              authResponseHeaders: [Authorization, X-One, X-Two]}}}}}}}}",
            authorizer.port
        ),
    );
    stack.routed(
        "app",
        "R.a.rule=Host(`a.test`)
        R.a.middlewares=before,ask@file,after
        M.before.headers.customrequestheaders.X-One=before
        M.after.headers.customrequestheaders.X-Two=after
        M.after.headers.customrequestheaders.Authorization=",
    );
    let seen = stack.traefik_proxy("").fetch("http://a.test/").seen();
    let headers = ["x-one", "x-two", "authorization"].map(|name| seen["headers"][name].as_str());
    assert_eq!(headers, [Some("a"), Some("after"), None]);
}

//! Whom `VIRTUAL_LOGIN` admits where, and what the application learns of them.

use serde_json::json;

use super::{HOME, World};
use crate::harness::backend::{Backend, OK};
use crate::harness::provider::{Provider, person};
use crate::harness::{Setup, container};

const ANY: &str = "VIRTUAL_LOGIN=any";

#[test]
fn addresses_and_domains_count_only_when_verified_and_only_as_a_whole() {
    let world = World::new(&["VIRTUAL_LOGIN=kim@a.example,@example.com,group:admins"]);
    for (changes, status) in [
        (json!({}), 200),
        (json!({"email": "KIM@A.example"}), 200),
        (json!({"email": null, "groups": "admins"}), 200),
        (json!({"email_verified": false}), 403),
        (json!({"email_verified": null}), 403),
        (json!({"email": "\u{212A}im@a.example"}), 403),
        (json!({"email": "ann@evil-example.com"}), 403),
        (json!({"email": "ann@sub.example.com"}), 403),
        (json!({"email": "ann@example.com@evil.example"}), 403),
        (
            json!({"email": null, "preferred_username": "kim@a.example"}),
            403,
        ),
        (
            json!({"email": null, "groups": ["Admins", "admins,x"]}),
            403,
        ),
    ] {
        let token = world.provider.bearer(changes.clone());
        assert_eq!(
            world.proxy.get_with("/", &[&token]).status(),
            status,
            "{changes}"
        );
    }
    let hostile = json!({"email_verified": false, "preferred_username": "<b>"});
    let page = world
        .proxy
        .get_with("/", &[&world.provider.bearer(hostile)])
        .text();
    assert!(
        page.contains("as &lt;b&gt;, without a verified e-mail address"),
        "{page}"
    );
}

#[test]
fn the_application_is_told_who_it_is_and_no_client_can_say_otherwise_on_any_path() {
    let setup = Setup::new()
        .file("vhost.d/a.test", "underscores_in_headers on;")
        .file(
            "vhost.d/a.test_location",
            "proxy_set_header X-Webauth-User $remote_user;",
        );
    let world = World::with(setup, &["VIRTUAL_LOGIN=any VIRTUAL_LOGIN_EXCEPT=/hook/"]);
    world.provider.script().claims = person("ann", "example.com", &["staff", "a,admins"]);
    world.provider.script().claims["name"] = json!("Ann\r\nX-Admin: 1");
    let cookies = world.log_in(HOME).cookie_field("a.test");
    let told = |target, credential: &str| {
        let forged = [
            "Remote-User: root",
            "Remote_Groups: root",
            "X-Forwarded-Email: root",
            "X-Auth-Request-User: root",
            "Connection: remote-user",
        ];
        world
            .proxy
            .get_with(target, &[&forged[..], &[credential]].concat());
        let request = world.requests.next();
        assert!(!format!("{request:?}").contains("root"), "{request:?}");
        let names = [
            "remote-user",
            "remote-email",
            "remote-groups",
            "remote-name",
        ];
        let twins = [
            "x-forwarded-user",
            "x-forwarded-email",
            "x-forwarded-groups",
        ];
        let values = names.map(|name| request.field(name).unwrap_or_default().to_owned());
        assert_eq!(
            twins.map(|name| request.field(name).unwrap_or_default()),
            values[..3]
        );
        values
    };
    let ann = [
        "ann",
        "ann@example.com",
        "staff,a%2Cadmins",
        "Ann%0D%0AX-Admin: 1",
    ];
    assert_eq!(told("/", &cookies), ann);
    assert_eq!(told("/hook/", &cookies), [""; 4]);
    assert_eq!(told("/hook/", "Authorization: Basic cm9vdDp4"), [""; 4]);
    let unverified =
        json!({"email_verified": false, "preferred_username": null, "groups": [], "name": null});
    assert_eq!(
        told("/", &world.provider.bearer(unverified)),
        ["id-of-ann", "", "", ""]
    );
}

#[test]
fn no_application_authorizer_or_variable_sees_our_cookies() {
    let (authorizer, asked) = Backend::always(OK);
    let setup = Setup::new()
        .variable(
            "VIRTUAL_FORWARD_AUTH",
            &format!("http://127.0.0.1:{}/", authorizer.port),
        )
        .file(
            "vhost.d/default_location",
            "proxy_set_header X-All $http_cookie$cookie_gangplank_login_0;",
        );
    let world = World::with(setup, &[ANY, "VIRTUAL_HOST=open.test"]);
    let cookies = world.log_in(HOME).cookie_field("a.test") + "; theme=dark";
    asked.so_far();
    for host in ["Host: a.test", "Host: open.test"] {
        world
            .proxy
            .get_with("/", &[host, "Cookie: cart=1", &cookies]);
        for request in [asked.next(), world.requests.next()] {
            assert_eq!(request.field("cookie"), Some("cart=1; theme=dark"));
            assert!(
                !format!("{request:?}").contains("gangplank_login"),
                "{request:?}"
            );
        }
    }
}

#[test]
fn an_exception_opens_its_paths_and_no_spelling_or_rewrite_leads_out_of_them() {
    let snippet = "rewrite ^/hook/old /private; root /etc/nginx/site;
        location /hook/files/ { try_files $uri /secret =404; }
        location /hook/try/ { try_files /secret =404; }
        location /hook/cut/ { rewrite ^/hook/cut(.*) $1 break; }";
    let setup = Setup::new()
        .file("vhost.d/a.test", snippet)
        .file("site/hook/files/open", "open")
        .file("site/secret", "secret");
    let world = World::with(
        setup,
        &["VIRTUAL_LOGIN=any VIRTUAL_LOGIN_EXCEPT=/hook/,/api"],
    );
    for (target, status) in [
        ("/hook/x?y", 200),
        ("/api", 200),
        ("/api/v1", 200),
        ("/hook/files/open", 200),
        ("/hook", 401),
        ("/api-admin", 401),
        ("/x/hook/", 401),
        ("/x?/hook/", 401),
        ("/hook/../x", 401),
        ("/hook/%2e%2e%2fx", 401),
        ("/hook/..;/x", 400),
        ("/hook/..%5cx", 400),
        ("/hook/old", 401),
        ("/hook/try/", 401),
        ("/hook/cut/secret", 401),
        ("/hook/cut/hook/files/open", 200),
        ("/hook/files/missing", 401),
    ] {
        assert_eq!(world.proxy.get(target).status(), status, "{target}");
    }
    assert!(
        world
            .proxy
            .explanation("/hook/x")
            .contains("not needed here; it is for any, except at /hook/, /api")
    );

    // Without other locations, only the exception makes the path matter.
    let world = World::new(&["VIRTUAL_LOGIN=any VIRTUAL_LOGIN_EXCEPT=/hook/"]);
    world.proxy.get("/admin/..%2fhook/x");
    assert_eq!(world.requests.next().target(), "/hook/x");
}

#[test]
fn a_login_covers_the_containers_below_it_and_stays_when_its_own_has_gone() {
    let below = "VIRTUAL_PATH=/admin/api/ VIRTUAL_LOGIN=off";
    let world = World::new(&["", "VIRTUAL_PATH=/admin/ VIRTUAL_LOGIN=any", below]);
    let statuses =
        |world: &World| ["/", "/admin/", "/admin/api/"].map(|path| world.proxy.get(path).status());
    assert_eq!(statuses(&world), [200, 401, 401]);
    world
        .proxy
        .wait_for_log("add /admin/api/ to VIRTUAL_LOGIN_EXCEPT of app1");
    world.deploy(&[""]);
    assert_eq!(statuses(&world.restart(&[""])), [200, 401, 401]);
}

#[test]
fn the_proxys_login_is_every_sites_default_and_the_provider_behind_it_needs_off() {
    let setup = Setup::new()
        .variable("VIRTUAL_LOGIN", "group:admins")
        .variable("VIRTUAL_LOGIN_EXCEPT", "/up");
    let sites = [
        "",
        "VIRTUAL_HOST=off.test VIRTUAL_LOGIN=off",
        "VIRTUAL_HOST=own.test VIRTUAL_LOGIN=group:staff",
    ];
    let world = World::with(setup, &sites);
    let token = world.provider.bearer(json!({}));
    let status = |host: &str| {
        let host = format!("Host: {host}.test");
        [
            world.proxy.get_with("/", &[&host, &token]),
            world.proxy.get_with("/up", &[&host]),
        ]
        .map(|it| it.status())
    };
    assert_eq!(
        ["a", "off", "own"].map(status),
        [[403, 200], [200, 200], [200, 401]]
    );

    world.deploy(&["VIRTUAL_HOST=127.0.0.1"]);
    world
        .proxy
        .wait_for_log("is the provider of logins and has a login itself");
}

#[test]
fn a_websocket_opens_with_a_session_of_its_own_page_only() {
    let world = World::new(&["VIRTUAL_LOGIN=any VIRTUAL_CORS=https://friend.example"]);
    let cookies = world.log_in(HOME).cookie_field("a.test");
    for (origin, status) in [
        ("http://a.test", 200),
        ("https://friend.example", 200),
        ("http://sibling.a.test", 403),
        ("null", 403),
    ] {
        let fields = [
            &cookies,
            "Connection: upgrade",
            "Upgrade: websocket",
            &format!("Origin: {origin}"),
        ];
        assert_eq!(
            world.proxy.get_with("/", &fields).status(),
            status,
            "{origin}"
        );
    }
}

#[test]
fn the_cache_gives_nobody_another_visitors_page() {
    let world = World::new(&["VIRTUAL_LOGIN=any VIRTUAL_CACHE=10m"]);
    for name in ["ann", "bob"] {
        world.provider.script().claims = person(name, "example.com", &[]);
        let browser = world.log_in(HOME);
        world.fetch(&browser, "/");
        assert_eq!(world.requests.so_far().len(), 1);
    }
    assert_eq!(world.proxy.get("/").status(), 401);
}

#[test]
fn a_mistake_shuts_only_the_sites_with_a_login_and_names_its_fix() {
    let (backend, _) = Backend::always(OK);
    let provider = Provider::start();
    let complete = || Setup::new().with_provider(&provider);
    let issuer = |issuer| complete().variable("GANGPLANK_OIDC_ISSUER", issuer);
    for (setup, own, said) in [
        (
            Setup::new(),
            ANY,
            "app: VIRTUAL_LOGIN has no provider to log in at",
        ),
        (
            issuer("id.example"),
            ANY,
            "app: VIRTUAL_LOGIN has no provider",
        ),
        (
            complete().variable("GANGPLANK_OIDC_CLIENT_ID", ""),
            ANY,
            "app: VIRTUAL_LOGIN has no provider",
        ),
        (
            complete(),
            "VIRTUAL_LOGIN=true",
            "expected any, or e-mail addresses",
        ),
        (
            complete(),
            "VIRTUAL_LOGIN=any VIRTUAL_LOGIN_EXCEPT=hook",
            "expected paths such as /hook/",
        ),
    ] {
        let proxy = setup
            .container(container("app", backend.port, own))
            .container(container(
                "open",
                backend.port,
                "VIRTUAL_HOST=b.test VIRTUAL_LOGIN_EXCEPT=/x",
            ))
            .start();
        let status = |host| proxy.get_with("/", &[host]).status();
        assert_eq!(
            ["Host: a.test", "Host: b.test"].map(status),
            [503, 200],
            "{said}"
        );
        proxy.wait_for_log(said);
        proxy.wait_for_log("open: VIRTUAL_LOGIN_EXCEPT has no effect");
    }
}

#[test]
fn our_cookies_stay_hidden_while_a_mistake_leaves_no_provider() {
    let (backend, requests) = Backend::always(OK);
    let setup = Setup::before(&backend).variable("GANGPLANK_OIDC_ISSUER", "https://id.example");
    setup
        .start()
        .get_with("/", &["Cookie: gangplank_login_0=valid; a=1"]);
    assert_eq!(requests.next().field("cookie"), Some("a=1"));
}

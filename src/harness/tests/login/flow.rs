//! The way to the provider and back.

use serde_json::json;

use super::{HOME, HTML, World};
use crate::harness::browser::Browser;
use crate::harness::fixtures::pki::Authority;
use crate::harness::provider::{Fields, Provider, fields_of, merged};
use crate::harness::stack::Stack;
use crate::harness::{Setup, wait_for};

const A: &str = "VIRTUAL_LOGIN=any";
const OTHER: &str = "VIRTUAL_HOST=other.example VIRTUAL_LOGIN=any";
const CALLBACK: &str = "http://a.test/.gangplank/callback";

impl World {
    /// The fields of the request with which a browser is sent to the provider.
    fn authorization(&self, url: &str) -> Fields {
        fields_of(
            Browser::default()
                .get(&self.proxy, url)
                .field("location")
                .unwrap(),
        )
    }
}

#[test]
fn a_browser_logs_in_with_pkce_state_and_nonce_and_gets_the_page_that_it_asked_for() {
    let world = World::new(&[A]);
    let [first, second] = [HOME; 2].map(|url| world.authorization(url));
    assert_eq!(first["response_type"], "code");
    assert_eq!(first["code_challenge_method"], "S256");
    assert_eq!(first["scope"], "openid email groups");
    for secret in ["state", "nonce", "code_challenge"] {
        assert_ne!(first[secret], second[secret]);
    }

    let mut browser = Browser::default();
    for target in ["/cart?item=1&b=%2F", "//evil.example/x", "/\\evil.example"] {
        browser.cookies.clear();
        let page = browser.open(&world.proxy, &format!("http://a.test{target}"));
        assert_eq!(page.status(), 200);
        assert_eq!(world.requests.next().target(), target);
    }
    assert_eq!(browser.get(&world.proxy, HOME).status(), 200);
    world.proxy.await_log("a.test 127.0.0.1 - ann ");
}

#[test]
fn only_a_page_is_redirected_and_every_other_client_gets_401() {
    let world = World::new(&[A]);
    for (fields, status) in [
        (&[HTML][..], 302),
        (&["Sec-Fetch-Mode: navigate"], 302),
        (&[], 401),
        (&["Accept: application/json"], 401),
        (&[HTML, "Sec-Fetch-Mode: cors"], 401),
        (&[HTML, "X-Requested-With: XMLHttpRequest"], 401),
        (&[HTML, "Connection: upgrade", "Upgrade: websocket"], 401),
        (&[HTML, "Authorization: Bearer nonsense"], 401),
    ] {
        let response = world.proxy.get_with("/", fields);
        assert_eq!(response.status(), status, "{fields:?}");
        assert_eq!(response.field("cache-control"), Some("no-store"));
        let challenge = response.field("www-authenticate");
        assert_eq!(
            challenge.is_some_and(|it| it.starts_with("Bearer")),
            status == 401
        );
    }
    let form = format!("POST / HTTP/1.1\r\nHost: a.test\r\n{HTML}\r\nContent-Length: 1\r\n\r\nx");
    assert_eq!(world.proxy.send(form).response().status(), 303);
    assert_eq!(world.requests.so_far(), []);
}

#[test]
fn one_redirect_uri_serves_unrelated_domains_and_outlasts_new_sites_restarts_and_its_container() {
    let world = World::new(&[OTHER, A]);
    let uri = format!(
        "http://other.example:{}/.gangplank/callback",
        world.proxy.port
    );
    world.proxy.wait_for_log(&format!("must have {uri}"));
    let sorts_first = "VIRTUAL_HOST=0.example VIRTUAL_LOGIN=any";
    world.deploy(&[OTHER, A, sorts_first]);
    for url in [HOME, "http://other.example/", "http://0.example/"] {
        assert_eq!(world.authorization(url)["redirect_uri"], uri);
        world.log_in(url);
    }

    let record = world
        .proxy
        .folder
        .path()
        .join("certs/.gangplank/login.json");
    wait_for("the record", || record.exists());
    let world = world.restart(&[A, sorts_first]);
    assert_eq!(world.authorization(HOME)["redirect_uri"], uri);
    world.log_in(HOME);
    world
        .proxy
        .wait_for_log("no container has the host of the redirect URI");
    assert_eq!(
        world.proxy.get_with("/", &["Host: other.example"]).status(),
        503
    );
}

#[test]
fn a_redirect_uri_may_have_any_path_on_a_host_that_is_shut_to_the_visitor_or_has_no_container() {
    let uri = "http://login.example/oauth2/callback";
    let setup = Setup::new().variable("GANGPLANK_OIDC_REDIRECT_URI", uri);
    let world = World::with(setup, &[A]);
    assert_eq!(world.authorization(HOME)["redirect_uri"], uri);
    let mut browser = world.log_in(HOME);
    assert_eq!(
        browser
            .get(&world.proxy, "http://a.test/oauth2/callback")
            .text(),
        "ok"
    );
    assert!(browser.cookies.keys().all(|(host, _)| host == "a.test"));

    world.deploy(&[A, "VIRTUAL_HOST=login.example VIRTUAL_ALLOW=192.0.2.1"]);
    world.log_in(HOME);
}

#[test]
fn no_login_begins_under_a_name_or_a_port_that_could_be_somebody_elses() {
    let patterns = r"VIRTUAL_HOST=*.wide.example,shop.*,~^app\d\. VIRTUAL_LOGIN=any";
    let setup = Setup::new().variable("DEFAULT_HOST", "a.test");
    let others = "VIRTUAL_HOST=x.192.0.2.1.nip.io,www.dept.uni.example";
    let only_https =
        "VIRTUAL_HOST=tls.wide.example HTTPS_METHOD=nohttp ENABLE_HTTP_ON_MISSING_CERT=false";
    let world = World::with(setup, &[A, OTHER, patterns, others, only_https]);
    let claiming_https = ["Host: tls.wide.example", "X-Forwarded-Proto: https", HTML];
    assert_eq!(world.proxy.get_with("/", &claiming_https).status(), 421);
    let own_port = format!("a.test:{}", world.proxy.port);
    for (host, status) in [
        ("a.test", 302),
        (&own_port, 302),
        ("x.wide.example", 302),
        ("shop.other.example", 302),
        ("app1.other.example", 302),
        ("shop.dept.uni.example", 302),
        ("shop.evil.uni.example", 421),
        ("shop.9.192.0.2.1.nip.io", 421),
        ("evil.example", 421),
        ("x.other.example", 421),
        ("192.0.2.1", 421),
        ("shop.evil.example", 421),
        ("app1.another.example", 421),
        ("a.test:8081", 421),
        ("evil.example;.wide.example", 400),
    ] {
        let response = world.proxy.get_with("/", &[&format!("Host: {host}"), HTML]);
        assert_eq!(response.status(), status, "{host}");
    }
    world.proxy.wait_for_log("add it to VIRTUAL_HOST");
}

#[test]
fn the_callback_leads_only_to_a_site_that_is_still_served() {
    let world = World::new(&[A, OTHER]);
    let mut browser = Browser::default();
    let callback = browser.follow_to(&world.proxy, HOME, "http://other.example:");
    let state = &fields_of(&callback)["state"];
    let altered = callback.replace(state, &format!("A{state}"));
    let (bare, _) = callback.split_once('?').unwrap();
    let made_up = format!("{bare}?code=x&state=http://evil.example/");
    world.deploy(&[OTHER]);
    for url in [&altered, bare, &made_up, &callback] {
        let response = browser.get(&world.proxy, url);
        assert_eq!(
            (response.status(), response.field("location")),
            (400, None),
            "{url}"
        );
    }
}

#[test]
fn a_code_logs_in_only_the_browser_that_asked_for_it_and_only_once() {
    let world = World::new(&[A]);
    let mut victim = Browser::default();
    let callback = victim.follow_to(&world.proxy, HOME, CALLBACK);
    let has_session = |browser: &Browser| world.fetch(browser, "/").status() == 200;

    let mut stranger = Browser::default();
    assert_eq!(stranger.get(&world.proxy, &callback).status(), 400);
    let own_callback = stranger.follow_to(&world.proxy, HOME, CALLBACK);
    stranger.get(&world.proxy, &callback);
    let [own_code, stolen] = [&own_callback, &callback].map(|url| fields_of(url)["code"].clone());
    let injected = own_callback.replace(&format!("code={own_code}"), &format!("code={stolen}"));
    assert_eq!(stranger.get(&world.proxy, &injected).status(), 400);
    assert!(!has_session(&stranger));

    let mut copy = victim.clone();
    assert_eq!(victim.open(&world.proxy, &callback).status(), 200);
    assert_eq!(copy.get(&world.proxy, &callback).status(), 400);
    assert!(!has_session(&copy));
    // The back button.
    let again = victim.get(&world.proxy, &callback);
    assert_eq!(
        (again.field("location"), again.cookies()),
        (Some(HOME), vec![])
    );
}

#[test]
fn tabs_that_log_in_at_once_and_a_login_page_that_stood_open_all_get_in() {
    let world = World::new(&[A]);
    let mut browser = Browser::default();
    let urls = ["http://a.test/1", "http://a.test/2", "http://a.test/3"];
    let at_same_moment = browser.clone().follow_to(&world.proxy, urls[0], CALLBACK);
    let [second, third] =
        [urls[1], urls[2]].map(|url| browser.follow_to(&world.proxy, url, CALLBACK));
    for (callback, url) in [at_same_moment, second, third].iter().zip(urls) {
        assert_eq!(browser.open(&world.proxy, callback).status(), 200);
        assert_eq!(browser.history.last().unwrap(), url);
    }

    let mut slow = Browser::default();
    let callback = slow.follow_to(&world.proxy, HOME, CALLBACK);
    world.pass(1801);
    let response = slow.get(&world.proxy, &callback);
    assert_eq!(
        (response.field("location"), response.cookies()),
        (Some(HOME), vec![])
    );
}

#[test]
fn a_refusal_or_another_issuer_in_the_answer_gives_a_page_and_no_session() {
    let world = World::new(&[A]);
    let mut browser = Browser::default();
    let page = "http://a.test/?q=a&lt;b";
    let callback = browser.follow_to(&world.proxy, page, CALLBACK);
    for (more, status, logged) in [
        ("error=access_denied", 403, "(access_denied)"),
        ("error=%3Cscript%3E", 403, "(no code)"),
        ("error=invalid_scope", 502, "(invalid_scope)"),
        ("iss=https://evil.example", 400, "from another issuer"),
    ] {
        let response = browser.get(&world.proxy, &format!("{callback}&{more}"));
        assert_eq!(
            (response.status(), response.cookies()),
            (status, vec![]),
            "{more}"
        );
        assert!(
            response
                .text()
                .contains(r#"href="http://a.test/?q=a&amp;lt;b""#)
        );
        assert!(!response.text().contains("<script"));
        world.proxy.wait_for_log(logged);
    }
    assert_eq!(world.provider.count("/token"), 0);
}

#[test]
fn cookies_over_https_are_bound_to_their_host_and_a_balancers_https_counts() {
    let stack = Stack::new();
    let provider = Provider::start();
    Authority::new(&stack, "ca").install(&stack, "a.test", "a.test");
    stack.app("app", "VIRTUAL_HOST=a.test VIRTUAL_LOGIN=any");
    stack.app("plain", "VIRTUAL_HOST=b.test VIRTUAL_LOGIN=any");
    let issuer = provider.script().issuer.clone();
    let proxy = stack.proxy(&format!(
        "GANGPLANK_OIDC_ISSUER={issuer} GANGPLANK_OIDC_CLIENT_ID=gangplank \
         GANGPLANK_OIDC_CLIENT_SECRET=open-sesame"
    ));
    let jar = stack.path("jar").display().to_string();
    let reply = proxy.curl(&["-L", "-H", HTML, "-b", "a=1", "-c", &jar, "https://a.test/"]);
    assert_eq!(
        (&*reply.version, &reply.seen()["headers"]["remote-user"]),
        ("2", &json!("ann"))
    );
    assert_eq!(reply.seen()["headers"]["cookie"], "a=1");
    let cookies = reply
        .headers
        .iter()
        .filter(|(name, _)| name == "set-cookie");
    let names = cookies.map(|(_, cookie)| {
        assert!(
            cookie.ends_with("; HttpOnly; SameSite=Lax; Secure"),
            "{cookie}"
        );
        cookie.split('=').next().unwrap()
    });
    let expected = [
        "__Host-gangplank_login_flow",
        "__Host-gangplank_login_0",
        "__Secure-gangplank_login_hint",
    ];
    assert_eq!(Vec::from_iter(names), expected);

    let behind = proxy.get_with("/", &["Host: b.test", HTML, "X-Forwarded-Proto: https"]);
    assert!(behind.cookies()[0].starts_with("__Host-"));
}

#[test]
fn what_providers_do_differently_makes_no_difference() {
    let provider = Provider::start();
    {
        let mut script = provider.script();
        let with_slash = format!("{}/", script.issuer);
        script.metadata = json!({
            "issuer": with_slash,
            "token_endpoint_auth_methods_supported": ["client_secret_post"],
            "scopes_supported": null,
        });
        // All that matters is at the UserInfo endpoint, under another name.
        script.user_info = merged(script.claims.clone(), &json!({"realm": {"roles": ["ops"]}}));
        script.claims = json!({"sub": "id-of-ann", "iss": with_slash, "aud": ["project", "gangplank"], "azp": "gangplank"});
    }
    let setup = Setup::new().variable("GANGPLANK_OIDC_GROUPS_CLAIM", "realm.roles");
    let world = World::of(provider, setup, &["VIRTUAL_LOGIN=group:ops"]);
    assert_eq!(world.authorization(HOME)["scope"], "openid email profile");
    let browser = world.log_in(HOME);
    world.fetch(&browser, "/");
    assert_eq!(
        world.requests.next().field("remote-email"),
        Some("ann@example.com")
    );

    world.provider.script().user_info["sub"] = json!("somebody-else");
    assert_eq!(Browser::default().open(&world.proxy, HOME).status(), 403);
}

#[test]
fn a_login_that_began_before_its_site_had_https_begins_again_there() {
    let world = World::new(&[A]);
    let callback = Browser::default().follow_to(&world.proxy, "http://a.test/x", CALLBACK);
    let target = callback.strip_prefix("http://a.test").unwrap();
    let response = world.proxy.get_with(target, &["X-Forwarded-Proto: https"]);
    assert_eq!(response.field("location"), Some("https://a.test/x"));
}

//! A session's life: restarts, refreshes, outages, expiry and logging out.

use serde_json::json;

use super::{HOME, HTML, LOGOUT, World};
use crate::harness::Setup;
use crate::harness::browser::Browser;
use crate::harness::provider::{Provider, fields_of, merged, person};

const A: &str = "VIRTUAL_LOGIN=group:staff";
const OTHER: &str = "VIRTUAL_HOST=other.example VIRTUAL_LOGIN=any";
/// The provider's access tokens last 30 s.
const UNTIL_REFRESH: u64 = 31;

#[test]
fn a_cookie_opens_no_other_site_and_none_once_it_is_altered() {
    let wide = "VIRTUAL_HOST=*.wide.example VIRTUAL_LOGIN=any";
    let world = World::new(&[A, OTHER, wide]);
    let hosts = [
        "a.test",
        "other.example",
        "x.wide.example",
        "y.wide.example",
    ];
    for own in hosts {
        let cookies = world.log_in(&format!("http://{own}/")).cookie_field(own);
        let is_open = |host| {
            world
                .proxy
                .get_with("/", &[&format!("Host: {host}"), &cookies])
                .status()
                == 200
        };
        assert_eq!(hosts.map(is_open), hosts.map(|host| host == own));
    }

    let browser = world.log_in(HOME);
    let key = |name: &str| ("a.test".to_owned(), format!("gangplank_login_{name}"));
    let session = browser.cookies[&key("0")].clone();
    let hint = format!("{}.", browser.cookies[&key("hint")]);
    let state = format!("{}.", fields_of(&browser.history[1])["state"]);
    for value in [
        &session[1..],
        &session.to_uppercase(),
        &hint,
        &state,
        ".",
        "",
    ] {
        let mut forger = browser.clone();
        forger.cookies.insert(key("0"), value.into());
        assert_eq!(world.fetch(&forger, "/").status(), 401, "{value}");
    }
}

#[test]
fn sessions_and_logouts_survive_a_restart_and_a_new_key_ends_all() {
    let world = World::new(&[A]);
    let ann = world.log_in(HOME);
    world.provider.script().claims = person("bob", "example.com", &["staff"]);
    let bob = world.log_in(HOME);
    bob.clone().get(&world.proxy, LOGOUT);
    world.proxy.wait_for_record("login.json", "bob");

    let world = world.restart(&[A]);
    assert_eq!(
        [&ann, &bob].map(|who| world.fetch(who, "/").status()),
        [200, 401]
    );
    let with_key = || Setup::new().variable("GANGPLANK_OIDC_COOKIE_KEY", &"k".repeat(32));
    let folder = world.proxy.stop().folder;
    let world = World::of(
        world.provider,
        Setup {
            folder,
            ..with_key()
        },
        &[A],
    );
    assert_eq!(world.fetch(&ann, "/").status(), 401);

    // Replicas that share nothing but that key.
    let browser = world.log_in(HOME);
    let world = World::of(world.provider, with_key(), &[A]);
    assert_eq!(world.fetch(&browser, "/").status(), 200);
    let of_other_provider = World::with(with_key(), &[A]);
    assert_eq!(of_other_provider.fetch(&browser, "/").status(), 401);
}

#[test]
fn a_refresh_brings_new_groups_and_ends_a_session_that_the_provider_has_ended() {
    let world = World::with(
        Setup::new().variable("VIRTUAL_HEADERS", "Cache-Control: public"),
        &[A],
    );
    let mut browser = world.log_in(HOME);
    world.provider.script().claims["groups"] = json!(["staff", "admins"]);
    assert!(browser.get(&world.proxy, HOME).cookies().is_empty());
    assert_eq!(world.requests.next().field("remote-groups"), Some("staff"));

    world.pass(UNTIL_REFRESH);
    let response = browser.get(&world.proxy, HOME);
    assert_eq!(response.field("cache-control"), Some("no-store"));
    assert_eq!(
        world.requests.next().field("remote-groups"),
        Some("staff,admins")
    );

    world.provider.script().claims["groups"] = json!(null);
    world.pass(UNTIL_REFRESH);
    assert_eq!(browser.get(&world.proxy, HOME).status(), 403);

    world.provider.script().refresh_tokens.clear();
    world.pass(UNTIL_REFRESH);
    assert_eq!(world.fetch(&browser, "/").status(), 401);
    assert_eq!(world.provider.count("/token"), 4);

    world.proxy.wait_for_record("login.json", "id-of-ann");
    world.provider.script().broken = "/";
    assert_eq!(world.restart(&[A]).fetch(&browser, "/").status(), 401);
}

#[test]
fn any_refusal_of_a_refresh_ends_the_session_and_no_fault_does() {
    let world = World::new(&[A]);
    for (refusal, status) in [
        ((401, "invalid_token"), 401),
        ((400, "unauthorized_client"), 401),
        ((500, "invalid_request"), 401),
        ((401, "invalid_client"), 200),
        ((500, "server_error"), 200),
        ((429, "access_denied"), 200),
    ] {
        let browser = world.log_in(HOME);
        let mut script = world.provider.script();
        script.refresh_tokens.clear();
        script.refusal = refusal;
        drop(script);
        world.pass(UNTIL_REFRESH);
        assert_eq!(world.fetch(&browser, "/").status(), status, "{refusal:?}");
    }
}

#[test]
fn what_a_new_id_token_states_holds_while_the_user_info_endpoint_is_away() {
    let world = World::new(&[A]);
    let browser = world.log_in(HOME);
    world.provider.script().claims = json!({"sub": "id-of-ann", "groups": []});
    world.provider.script().broken = "/userinfo";
    world.pass(UNTIL_REFRESH);
    assert!(
        world
            .fetch(&browser, "/")
            .text()
            .contains("as ann@example.com. This account may not")
    );
}

#[test]
fn a_refresh_without_an_id_token_asks_for_user_info_and_one_for_somebody_else_ends_the_session() {
    let world = World::new(&[A]);
    let with_groups_in_token = world.log_in(HOME);
    world.provider.script().claims["groups"] = json!(null);
    world.provider.script().user_info = json!({"groups": ["staff"]});
    let [with_groups_in_user_info, third] = [HOME; 2].map(|url| world.log_in(url));
    world.provider.script().user_info = json!({});
    world.provider.script().refreshes_id_token = false;
    world.pass(UNTIL_REFRESH);
    assert_eq!(world.fetch(&with_groups_in_token, "/").status(), 200);
    assert_eq!(world.fetch(&with_groups_in_user_info, "/").status(), 403);

    world.provider.script().refreshes_id_token = true;
    world.provider.script().claims = person("bob", "example.com", &["staff"]);
    assert_eq!(world.fetch(&third, "/").status(), 401);
}

#[test]
fn requests_with_the_same_cookie_spend_its_refresh_token_once() {
    let world = World::new(&[A]);
    let browser = world.log_in(HOME);
    let request = format!(
        "GET / HTTP/1.1\r\nHost: a.test\r\n{}\r\n\r\n",
        browser.cookie_field("a.test")
    );
    // It never takes the new cookie.
    for refreshes in 1..=2 {
        world.pass(UNTIL_REFRESH);
        let clients = Vec::from_iter((0..20).map(|_| world.proxy.send(&request)));
        for mut client in clients {
            let response = client.response();
            assert_eq!((response.status(), response.cookies().len()), (200, 1));
        }
        assert_eq!(world.provider.count("/token"), 1 + refreshes);
    }
}

#[test]
fn with_the_provider_away_sessions_last_until_they_expire_and_nobody_else_gets_in() {
    let sites = [A, "VIRTUAL_HOST=open.test"];
    let setup = || Setup::new().variable("GANGPLANK_OIDC_SESSION", "100s");
    let world = World::with(setup(), &sites);
    let browser = world.log_in(HOME);
    let token = world.provider.bearer(json!({}));
    world.provider.script().broken = "/";
    world.pass(UNTIL_REFRESH);
    for _ in 0..5 {
        assert_eq!(world.fetch(&browser, "/").status(), 200);
    }
    assert_eq!(world.provider.count("/token"), 2);
    assert_eq!(world.proxy.get_with("/", &[&token]).status(), 200);

    let folder = world.proxy.stop().folder;
    let world = World::of(world.provider, Setup { folder, ..setup() }, &sites);
    world
        .proxy
        .wait_for_log("503 Service Unavailable for its metadata, so nobody can log in");
    let status = |fields: &[&str]| world.proxy.get_with("/", fields).status();
    assert_eq!(status(&["Host: open.test"]), 200);
    assert_eq!([&[HTML][..], &[], &[&token]].map(status), [503, 401, 503]);
    world.pass(UNTIL_REFRESH);
    assert_eq!(world.fetch(&browser, "/").status(), 200);
    world.pass(70);
    assert_eq!(world.fetch(&browser, "/").status(), 401);

    world.provider.script().broken = "none";
    world
        .proxy
        .fast_forward_until("the provider", || status(&[HTML]) == 302);
    world.log_in(HOME);
}

#[test]
fn logging_out_ends_that_users_sessions_everywhere_and_goes_on_to_the_provider() {
    let world = World::new(&[A, OTHER]);
    let mut ann = world.log_in(HOME);
    ann.open(&world.proxy, "http://other.example/");
    let stolen = ann.clone();
    world.provider.script().claims = person("bob", "example.com", &["staff"]);
    let bob = world.log_in(HOME);

    let cookies = ann.cookie_field("a.test");
    for unmeant in [
        "Sec-Fetch-Site: cross-site",
        "Sec-Fetch-Dest: image",
        "Sec-Purpose: prefetch",
    ] {
        let question = world
            .proxy
            .get_with("/.gangplank/logout", &[&cookies, unmeant]);
        assert!(question.text().contains("Log out?"), "{unmeant}");
    }
    assert_eq!(world.fetch(&ann, "/").status(), 200);

    assert!(ann.open(&world.proxy, LOGOUT).text().contains("/end"));
    let asked = fields_of(ann.history.last().unwrap());
    assert!(asked["id_token_hint"].starts_with("eyJ") && asked["client_id"] == "gangplank");
    let hint = format!("Authorization: Bearer {}", asked["id_token_hint"]);
    assert_eq!(world.proxy.get_with("/", &[&hint]).status(), 401);
    assert!(!ann.cookie_field("a.test").contains("gangplank_login_0"));
    assert_eq!(ann.get(&world.proxy, "http://other.example/").status(), 302);
    assert_eq!(
        [&stolen, &bob].map(|who| world.fetch(who, "/").status()),
        [401, 200]
    );

    world.provider.script().claims = person("ann", "example.com", &["staff"]);
    assert_eq!(ann.open(&world.proxy, HOME).text(), "ok");
    assert_eq!(world.fetch(&stolen, "/").status(), 401);
}

#[test]
fn a_provider_without_a_page_for_logging_out_leaves_ours() {
    let provider = Provider::start();
    provider.script().metadata = json!({"end_session_endpoint": null});
    let world = World::of(provider, Setup::new(), &[A]);
    let mut browser = world.log_in(HOME);
    assert!(
        browser
            .get(&world.proxy, LOGOUT)
            .text()
            .contains("You have logged out.")
    );
    assert_eq!(world.fetch(&browser, "/").status(), 401);
}

#[test]
fn a_session_with_many_groups_takes_several_cookies_and_one_with_too_many_keeps_those_that_count() {
    let world = World::new(&[A]);
    let mut browser = Browser::default();
    for (count, told, cookies) in [(150, 151, 3), (600, 1, 1)] {
        let names = (0..count).map(|number| format!("{number:036}"));
        let groups = Vec::from_iter(names.chain(["staff".into()]));
        let claims = merged(
            person("ann", "example.com", &[]),
            &json!({"groups": groups}),
        );
        world.provider.script().claims = claims;
        world.pass(UNTIL_REFRESH);
        browser.open(&world.proxy, HOME);
        world.requests.so_far();
        assert_eq!(world.fetch(&browser, "/").status(), 200);
        let request = world.requests.next();
        assert_eq!(
            request.field("remote-groups").unwrap().split(',').count(),
            told
        );
        let parts = browser
            .cookies
            .keys()
            .filter(|(_, name)| name.ends_with(char::is_numeric));
        assert_eq!(parts.count(), cookies);
    }
    world
        .proxy
        .wait_for_log("has more groups than fit into cookies");
}

//! Which ID tokens and bearer tokens count.

use aws_lc_rs::hmac;
use serde_json::{Value, json};

use super::{HOME, World};
use crate::harness::Setup;
use crate::harness::browser::Browser;
use crate::harness::provider::{CLIENT_SECRET, Forgery, Provider, SigningKey, jwt, merged};

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

fn changed(changes: Value) -> Forgery {
    Box::new(move |script, claims| script.sign(&merged(claims, &changes)))
}

fn with_hmac(key: &[u8], claims: &Value) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, key);
    let header = json!({"alg": "HS256", "kid": "first"});
    jwt(&header, claims, |text| {
        hmac::sign(&key, text).as_ref().into()
    })
}

/// Tokens that count nowhere, each with what is said of it.
fn forgeries() -> Vec<(Forgery, &'static str)> {
    let unsigned = |_: &_, claims| jwt(&json!({"alg": "none"}), &claims, |_| Vec::new());
    let signed_by =
        |id: &'static str| move |_: &_, claims| SigningKey::new(id).sign(json!({}), &claims);
    vec![
        (
            changed(json!({"iss": "https://evil.example"})),
            "is from another issuer",
        ),
        (
            changed(json!({"aud": "another-client"})),
            "is for another audience",
        ),
        (
            changed(json!({"aud": "another-client", "azp": "gangplank"})),
            "is for another audience",
        ),
        (changed(json!({"aud": null})), "is for another audience"),
        (
            changed(json!({"events": {"logout": {}}})),
            "is for another audience",
        ),
        (changed(json!({"exp": now() - 1})), "has expired"),
        (changed(json!({"sub": ""})), "is no signed JWT"),
        (changed(json!({"exp": null})), "is no signed JWT"),
        (changed(json!({"nbf": now() + 600})), "is not valid yet"),
        (changed(json!({"iat": now() + 600})), "is not valid yet"),
        (Box::new(unsigned), "is no signed JWT"),
        (
            Box::new(|script, claims| script.key.sign(json!({"typ": "logout+jwt"}), &claims)),
            "is no signed JWT",
        ),
        (
            Box::new(|_, claims| with_hmac(CLIENT_SECRET.as_bytes(), &claims)),
            "is not signed with a public key",
        ),
        (
            Box::new(|script, claims| with_hmac(script.key.public(), &claims)),
            "is not signed with a public key",
        ),
        (Box::new(signed_by("first")), "has a wrong signature"),
        (
            Box::new(signed_by("unknown")),
            "is signed with a key that the provider does not have",
        ),
    ]
}

#[test]
fn an_id_token_with_any_flaw_gives_no_session() {
    let world = World::new(&["VIRTUAL_LOGIN=any"]);
    let only_at_login = [
        (
            changed(json!({"nonce": "of-another-login"})),
            "is from another login",
        ),
        (changed(json!({"nonce": null})), "is from another login"),
        (
            changed(json!({"aud": ["gangplank", "other"]})),
            "is for another audience",
        ),
        (changed(json!({"azp": "other"})), "is for another audience"),
    ];
    for (forgery, said) in forgeries().into_iter().chain(only_at_login) {
        world.provider.script().forgery = Some(forgery);
        let mut browser = Browser::default();
        let response = browser.open(&world.proxy, HOME);
        assert_eq!(
            (response.status(), response.cookies()),
            (502, vec![]),
            "{said}"
        );
        assert!(world.proxy.log().contains(said), "{said}");
    }
    assert_eq!(world.requests.so_far(), []);
    world.provider.script().forgery = None;
    world.log_in(HOME);
}

#[test]
fn a_bearer_token_with_any_flaw_gets_401_and_is_told_why() {
    let world = World::new(&["VIRTUAL_LOGIN=any"]);
    for (forgery, said) in forgeries() {
        let token = {
            let script = world.provider.script();
            forgery(&script, script.token_claims())
        };
        let response = world
            .proxy
            .get_with("/", &[&format!("Authorization: Bearer {token}")]);
        assert_eq!(
            response.field("www-authenticate"),
            Some(r#"Bearer error="invalid_token""#)
        );
        assert!(
            response.text().contains(said),
            "{said}: {}",
            response.text()
        );
    }
    assert_eq!(world.requests.so_far(), []);
}

#[test]
fn a_bearer_token_counts_as_a_login_until_it_expires_and_is_kept_from_the_application() {
    let setup = Setup::new().variable("GANGPLANK_OIDC_AUDIENCES", "https://api.example");
    let world = World::with(setup, &["VIRTUAL_LOGIN=group:staff"]);
    let status = |field: &str| world.proxy.get_with("/", &[field]).status();
    let short_lived = world.provider.bearer(json!({"exp": now() + 50}));
    assert_eq!(status(&short_lived), 200);
    let request = world.requests.next();
    assert_eq!(
        (request.field("remote-user"), request.field("authorization")),
        (Some("ann"), None)
    );

    let access_token = {
        let script = world.provider.script();
        let claims = merged(
            script.token_claims(),
            &json!({"aud": ["https://api.example", "x"]}),
        );
        script.key.sign(json!({"typ": "at+jwt"}), &claims)
    };
    assert_eq!(
        status(&format!("authorization: bearer {access_token}")),
        200
    );
    assert_eq!(
        status(&world.provider.bearer(json!({"groups": ["guests"]}))),
        403
    );
    world.pass(51);
    assert_eq!(status(&short_lived), 401);
}

#[test]
fn an_applications_own_token_passes_beside_a_session() {
    let world = World::new(&["VIRTUAL_LOGIN=any"]);
    let cookies = world.log_in(HOME).cookie_field("a.test");
    world
        .proxy
        .get_with("/", &[&cookies, "Authorization: Bearer its-own"]);
    assert_eq!(
        world.requests.next().field("authorization"),
        Some("Bearer its-own")
    );
}

#[test]
fn a_new_key_counts_at_once_and_the_old_one_no_longer() {
    let world = World::new(&["VIRTUAL_LOGIN=any"]);
    let browser = world.log_in(HOME);
    let under_old_key = world.provider.bearer(json!({}));
    for id in ["second", "second"] {
        world.provider.script().key = SigningKey::new(id);
        world.log_in(HOME);
    }
    assert_eq!(world.proxy.get_with("/", &[&under_old_key]).status(), 401);
    assert_eq!(world.fetch(&browser, "/").status(), 200);
}

#[test]
fn a_crowd_of_tokens_with_unknown_keys_shares_its_questions_to_the_provider() {
    let world = World::new(&["VIRTUAL_LOGIN=any"]);
    world.log_in(HOME);
    let claims = world.provider.script().token_claims();
    let began = std::time::Instant::now();
    let clients = Vec::from_iter((0..40).map(|number| {
        let token = SigningKey::new(&number.to_string()).sign(json!({}), &claims);
        let request =
            format!("GET / HTTP/1.1\r\nHost: a.test\r\nAuthorization: Bearer {token}\r\n\r\n");
        world.proxy.send(request)
    }));
    for mut client in clients {
        assert_eq!(client.response().status(), 401);
    }
    let asked = world.provider.count("/keys") as u64;
    assert!(asked <= began.elapsed().as_secs() + 2, "{asked}");
}

#[test]
fn a_provider_that_is_not_the_one_named_or_has_no_public_key_is_reported_and_opens_nothing() {
    for (metadata, said) in [
        (
            json!({"issuer": "https://id.example"}),
            r#"calls itself "https://id.example""#,
        ),
        (
            json!({"id_token_signing_alg_values_supported": ["HS256", "none"]}),
            "give the client a signing key",
        ),
        (json!({"jwks_uri": null}), "missing field `jwks_uri`"),
    ] {
        let provider = Provider::start();
        provider.script().metadata = metadata;
        let world = World::of(provider, Setup::new(), &["VIRTUAL_LOGIN=any"]);
        world.proxy.wait_for_log(said);
        assert_eq!(Browser::default().open(&world.proxy, HOME).status(), 503);
    }
}

//! `GANGPLANK_AUTO_BAN`.

use serde_json::json;

use super::behind_balancer;
use crate::harness::provider::Provider;
use crate::harness::{Proxy, Setup, container, wait_for};

const WRONG: &str = "Authorization: Basic YW5uOndyb25n";
const RIGHT: &str = "Authorization: Basic YW5uOnNlY3JldA==";

fn banning(setup: Setup) -> Setup {
    setup
        .variable("GANGPLANK_AUTO_BAN", "true")
        .variable("GANGPLANK_AUTO_BAN_AFTER", "3")
        .variable("GANGPLANK_AUTO_BAN_TIME", "20s")
}

impl Proxy {
    /// Whether three such requests bring a ban.
    #[track_caller]
    fn bans_for(&self, client: &str, target: &str, fields: &[&str]) -> bool {
        for _ in 0..3 {
            assert_ne!(self.ask_as(client, target, fields), 403, "too soon");
        }
        self.ask_as(client, "/", &["Host: unknown.test"]) == 403
    }
}

#[test]
fn nobody_is_banned_unless_it_is_turned_on() {
    let proxy = behind_balancer("").start();
    assert!((0..10).all(|_| !proxy.bans_for("198.18.0.1", "/.env", &[])));
}

#[test]
fn probes_and_failed_logins_count_and_what_visitors_do_does_not() {
    let provider = Provider::start();
    let setup = banning(behind_balancer("")).with_provider(&provider);
    let port = setup.containers[0].settings.variables["VIRTUAL_PORT"]
        .parse()
        .unwrap();
    let proxy = setup
        .file(
            "vhost.d/b.test",
            "location /moved/ { error_page 401 =302 http://a.test/; }",
        )
        .container(container(
            "b",
            port,
            "VIRTUAL_HOST=b.test VIRTUAL_BASIC_AUTH=ann:{PLAIN}secret",
        ))
        .container(container(
            "c",
            port,
            "VIRTUAL_HOST=c.test VIRTUAL_LOGIN=any",
        ))
        .start();
    let expired = provider.bearer(json!({"exp": 1}));
    let for_another = provider.bearer(json!({"aud": "another"}));
    let cases: [(&str, &[&str], bool); 21] = [
        ("/.env", &[], true),
        ("/wp-login.php", &[], true),
        ("//%2eenv", &[], true),
        ("/moved/", &["Host: b.test", WRONG], true),
        ("/phpmyadmin/", &["Host: 198.18.0.200"], true),
        ("/.git/config", &["Host: c.test"], true),
        ("/", &["Host: b.test", WRONG], true),
        ("/own/", &[WRONG], true),
        ("/", &["Host: c.test", &for_another], true),
        ("/.gangplank/callback?state=guess", &["Host: c.test"], true),
        ("/phpmyadmin/", &[], false),
        ("/wp-content/missing.png", &[], false),
        ("/.git/config", &[RIGHT], false),
        ("/.env", &["Sec-Fetch-Dest: image"], false),
        ("/.env", &["Sec-Fetch-Site: cross-site"], false),
        ("/.env", &["Accept: image/avif,*/*"], false),
        ("/", &["Host: b.test"], false),
        ("/own/", &["Host: b.test", RIGHT], false),
        (
            "/",
            &["Host: c.test", "Cookie: gangplank_login_0=old."],
            false,
        ),
        ("/", &["Host: c.test", &expired], false),
        (
            "/",
            &[
                "Host: c.test",
                "Authorization: Bearer its-own",
                "Referer: http://c.test/",
            ],
            false,
        ),
    ];
    for (index, (target, fields, is_banned)) in cases.into_iter().enumerate() {
        let client = format!("198.18.0.{index}");
        assert_eq!(
            proxy.bans_for(&client, target, fields),
            is_banned,
            "{target} {fields:?}"
        );
    }
    proxy.wait_for_log(r#"for failed logins; "gangplank unban 198.18.0.6" lifts that"#);
}

#[test]
fn each_ban_is_longer_also_after_a_restart_and_unban_forgets_them() {
    let setup = || banning(behind_balancer(""));
    let mut proxy = setup().start();
    let is_over_after = |proxy: &Proxy, seconds| {
        proxy.pass(seconds);
        proxy.status_of("198.18.0.1") == 200
    };
    let await_end = |proxy: &Proxy, seconds| {
        proxy.pass(seconds);
        wait_for("the end of the ban", || {
            proxy.status_of("198.18.0.1") == 200
        });
    };
    assert!(proxy.bans_for("198.18.0.1", "/.env", &[]));
    await_end(&proxy, 20);
    assert!(proxy.bans_for("198.18.0.1", "/.env", &[]));
    proxy.wait_for_record("automatic-bans.json", r#""earlier": 1"#);

    // Its clock begins 20 s behind that of the first.
    proxy = proxy.restart_as(setup());
    assert!(!is_over_after(&proxy, 70));
    await_end(&proxy, 30);
    assert!(proxy.bans_for("198.18.0.1", "/.env", &[]));
    assert!(!is_over_after(&proxy, 280));

    proxy.unban("198.18.0.1").unwrap();
    for _ in 0..2 {
        assert!(proxy.bans_for("198.18.0.1", "/.env", &[]));
        await_end(&proxy, 20);
        proxy.unban("198.18.0.1").unwrap();
    }
}

#[test]
fn an_ipv6_64_is_one_client() {
    let proxy = banning(behind_balancer("")).start();
    for client in ["2001:db8::1", "2001:db8::2", "2001:db8::f:3"] {
        proxy.ask_as(client, "/.env", &[]);
    }
    assert_eq!(proxy.status_of("2001:db8::ffff:9"), 403);
    assert_eq!(proxy.status_of("2001:db8:0:1::1"), 200);
    proxy.unban("2001:db8::5").unwrap();
    assert_eq!(proxy.status_of("2001:db8::1"), 200);
}

#[test]
fn no_trusted_proxy_gateway_or_allowed_client_is_ever_banned() {
    let setup = banning(behind_balancer("VIRTUAL_ALLOW=all"))
        .variable("GANGPLANK_TRUSTED_PROXIES", "127.0.0.1,198.18.0.1")
        .variable("GANGPLANK_NEVER_BAN", "198.18.0.2,2001:db8::7")
        .variable("VIRTUAL_ALLOW", "198.18.0.3")
        .container(container(
            "b",
            1,
            "VIRTUAL_HOST=b.test VIRTUAL_ALLOW=198.18.0.4,::/0,128.0.0.0/1",
        ))
        .file(
            "vhost.d/b.test",
            "location /x { allow 198.18.0.5; set_real_ip_from 198.18.0.6; deny 198.18.0.7; }
            location /y { set_real_ip_from 0.0.0.0/0; }",
        );
    let proxy = setup.start();
    let is_banned = |last| proxy.bans_for(&format!("198.18.0.{last}"), "/.env", &[]);
    assert_eq!(Vec::from_iter((1..=7).filter(|last| is_banned(*last))), [7]);
    proxy.wait_for_log("198.18.0.2 is not banned for its probes");
    let in_ipv6 =
        ["2001:db8::1", "2001:db8:1::1"].map(|client| proxy.bans_for(client, "/.env", &[]));
    assert_eq!(in_ipv6, [false, true]);

    for (is_gateway, is_banned) in [(true, false), (false, true)] {
        let setup = banning(behind_balancer("")).variable("GANGPLANK_TRUSTED_PROXIES", "");
        let proxy = setup.behind_gateway(is_gateway).start();
        assert_eq!(proxy.bans_for("", "/.env", &[]), is_banned);
    }
}

#[test]
fn under_the_proxy_protocol_the_client_is_banned_and_never_the_balancer() {
    let setup = banning(behind_balancer("")).variable("GANGPLANK_TRUSTED_PROXIES", "");
    let proxy = setup.variable("ENABLE_PROXY_PROTOCOL", "true").start();
    let statuses = |header: &str| {
        let mut connection = proxy.send(format!("PROXY {header}\r\n"));
        [(); 4].map(|()| {
            connection.send("GET /.env HTTP/1.1\r\nHost: a.test\r\n\r\n");
            connection.response().status()
        })
    };
    assert_eq!(
        statuses("TCP4 198.18.0.1 198.18.0.9 5000 80"),
        [200, 200, 200, 403]
    );
    assert_eq!(statuses("UNKNOWN"), [200; 4]);
}

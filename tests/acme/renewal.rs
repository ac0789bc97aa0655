//! Staying valid, and the `certs` commands.

use serde_json::json;

use crate::issuing::x509;
use crate::support::*;
use crate::takeover::companion_certificate;

const WEBHOOK: &str = "GANGPLANK_WEBHOOK=https://hooks.test/secret-path";

#[test]
fn the_ca_can_ask_for_an_early_renewal_and_is_told_what_it_replaces() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let earlier = Authority::new(&stack, "earlier");
    let stand_ins = StandIns::start(&stack);
    companion_certificate(&earlier, "urgent.example.com", 5);
    companion_certificate(&earlier, "relaxed.example.com", 65);
    // RFC 9773 section 4.1, computed by OpenSSL.
    let encode = "tr -d ' :\\n' | basenc --base16 -d | basenc --base64url | tr -d =";
    let parts = [
        "-ext authorityKeyIdentifier | tail -1",
        "-serial | sed 's/serial=//; s/^[89A-F]/00&/'",
    ]
    .map(|part| x509(&stack, "urgent.example.com", &format!("{part} | {encode}")));
    stack.write("stand-ins/urgent", parts.join("."));
    let proxy = pebble.proxy(stack.launch("proxy", ""));
    for name in ["relaxed", "urgent"] {
        stack.app(
            name,
            &format!(
                "{} ACME_CA_URI={}",
                certified_site(&format!("{name}.example.com")),
                StandIns::DIRECTORY
            ),
        );
    }
    proxy.await_trusted(&pebble.root, "urgent.example.com");
    wait_for("advice on all three certificates", || {
        stand_ins.calls("advised").len() == 3
    });
    assert!(
        stand_ins
            .calls("order")
            .iter()
            .all(|call| call["order"]["replaces"] == parts.join("."))
    );
    assert_eq!(pebble.orders(), 1);
}

#[test]
fn a_rate_limit_is_waited_out_across_restarts_and_the_fallback_steps_in() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let stand_ins = StandIns::start(&stack);
    stack.write("stand-ins/limited", "");
    stack.app("web", &certified_site("a.example.com"));
    let limited = format!("ACME_CA_URI={}", StandIns::DIRECTORY);
    let proxy = pebble.proxy(stack.launch("proxy", &limited));
    proxy.wait_for_log("too many orders");
    let log = proxy.logs();
    let until: jiff::Timestamp = log
        .split_once("the next try is at ")
        .unwrap()
        .1
        .split(';')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert!(
        (47..=48).contains(&until.duration_since(jiff::Timestamp::now()).as_hours()),
        "{until}"
    );
    proxy.restart();
    let (succeeded, output) = proxy.try_exec("gangplank certs renew --force a.example.com");
    assert!(
        !succeeded && output.contains("asked us to wait until"),
        "{output}"
    );
    proxy.docker("stop");

    let with_fallback = pebble.proxy(stack.launch(
        "second",
        &format!("{limited} GANGPLANK_ACME_FALLBACK={}", Pebble::DIRECTORY),
    ));
    with_fallback.await_trusted(&pebble.root, "a.example.com");
    assert!(
        with_fallback
            .exec("gangplank certs renew")
            .contains("not due until")
    );
    assert_eq!((stand_ins.calls("order").len(), pebble.orders()), (1, 1));
}

#[test]
fn a_failure_says_why_and_the_other_names_are_served_meanwhile() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let stranger = stack.app("stranger", "").address();
    let proxy = pebble.proxy(
        stack
            .launch("proxy", &format!("RESOLVERS={}", pebble.resolver()))
            .with(format!("--add-host=pebble:{}", pebble.container.address())),
    );
    pebble.dns("set-default-ipv4", json!({"ip": ""}));
    let point = |kind: &str, name: &str, address: &str| {
        pebble.dns(
            kind,
            json!({"host": format!("{name}.example.com"), "addresses": [address]}),
        )
    };
    for name in ["good", "stale", "caa"] {
        point("add-a", name, &proxy.ip().to_string());
    }
    point("add-a", "elsewhere", &stranger);
    point("add-a", "closed", &pebble.container.address());
    point("add-aaaa", "stale", "fd00::dead");
    for (name, finding) in [
        (
            "none",
            "none.example.com has no A or AAAA record".to_owned(),
        ),
        (
            "elsewhere",
            format!("its A record points to {stranger}, where another server answers"),
        ),
        (
            "closed",
            format!(
                "nothing answers on port 80 of {}",
                pebble.container.address()
            ),
        ),
    ] {
        stack.app(name, &certified_site(&format!("{name}.example.com")));
        proxy.wait_for_log(&finding);
    }

    stack.app(
        "mixed",
        &certified_site("later.example.com,good.example.com"),
    );
    proxy.await_trusted(&pebble.root, "good.example.com");
    proxy.wait_for_log(
        "has a certificate for good.example.com only: later.example.com failed validation",
    );
    assert_eq!(proxy.get("http://later.example.com/").status, 200);
    point("add-a", "later", &proxy.ip().to_string());
    proxy.exec("gangplank certs renew good.example.com");
    proxy.await_trusted(&pebble.root, "later.example.com");
    proxy.await_trusted(&pebble.root, "good.example.com");

    // Pebble checks no CAA and falls back from a dead AAAA record, so here the stand-in gives the
    // verdict.
    StandIns::start(&stack);
    let front = Container {
        name: format!("{}-stand-ins", stack.id),
        network: stack.id.clone(),
    };
    pebble.dns(
        "add-a",
        json!({"host": "front", "addresses": [front.address()]}),
    );
    pebble.dns(
        "add-caa",
        json!({"host": "example.com", "policies": [{"tag": "issue", "value": "other-ca.test"}]}),
    );
    for (name, verdict, finding) in [
        (
            "caa",
            "caa",
            "example.com has the CAA records 0 issue \"other-ca.test\"",
        ),
        (
            "stale",
            "unauthorized",
            "but the AAAA record fd00::dead is not",
        ),
    ] {
        stack.write("stand-ins/verdict", verdict);
        stack.app(
            name,
            &format!(
                "{} ACME_CA_URI={}",
                certified_site(&format!("{name}.example.com")),
                StandIns::DIRECTORY
            ),
        );
        proxy.wait_for_log(finding);
    }
}

#[test]
fn the_webhook_hears_of_issues_repeated_failures_and_any_served_certificate_that_nears_its_end() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let own = Authority::new(&stack, "own");
    let stand_ins = StandIns::start(&stack);
    for host in ["old.example.com", "unused.example.com"] {
        companion_certificate(&own, host, 85);
    }
    companion_certificate(&own, "fine.example.com", 5);
    shell(&stack.path("nginx/certs"), "rm */.companion");
    let proxy = pebble.proxy(stack.launch("proxy", WEBHOOK));
    pebble.dns(
        "add-a",
        json!({"host": "bad.example.com", "addresses": ["127.0.0.1"]}),
    );
    stack.app("own", "VIRTUAL_HOST=old.example.com,fine.example.com");
    stack.app("new", &certified_site("new.example.com"));
    stack.app("bad", &certified_site("bad.example.com"));
    wait_for("three messages", || stand_ins.calls("webhook").len() >= 3);
    assert!(!proxy.try_exec("gangplank certs renew").0);
    assert_eq!(
        ["issued", "failing", "expiring"].map(|event| stand_ins.announcements(event)),
        [
            ["new.example.com"],
            ["bad.example.com"],
            ["old.example.com"]
        ]
    );
    assert!(
        proxy
            .logs()
            .contains("old.example.com: its certificate expires at")
            && !proxy.logs().contains("secret-path")
    );
}

#[test]
fn certificates_are_listed_rehearsed_revoked_and_deleted_with_true_exit_codes() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    Authority::new(&stack, "ca").install(&stack, "own.test", "own.test");
    let proxy = pebble.proxy(stack.launch("proxy", "REUSE_PRIVATE_KEYS=true"));
    let app = stack.app("web", &certified_site("a.example.com,b.example.com"));
    proxy.await_trusted(&pebble.root, "a.example.com");
    let list = || {
        serde_json::from_str::<serde_json::Value>(&proxy.exec("gangplank certs list --json"))
            .unwrap()
    };
    wait_for("the listing", || list()[0]["renew_at"].is_string());
    assert_eq!(
        [
            &list()[0]["names"],
            &list()[0]["source"],
            &list()[1]["source"],
            &list()[1]["days_left"]
        ],
        [
            &json!(["a.example.com", "b.example.com"]),
            &json!("managed"),
            &json!("own"),
            &json!(29)
        ]
    );
    let aliases = proxy.exec(
        "cd /tmp; for name in cert_status signal_le_service; do ln -s /usr/local/bin/gangplank \
         $name; ./$name; done",
    );
    assert!(
        aliases.starts_with("NAMES") && aliases.contains("not due until"),
        "{aliases}"
    );

    let serial = || x509(&stack, "a.example.com", "-serial").replace("serial=", "");
    let first = serial();
    let key = x509(&stack, "a.example.com", "-pubkey");
    let rehearsal = proxy.exec("gangplank certs renew --dry-run b.example.com");
    assert!(
        rehearsal.contains("validated; fetching")
            && rehearsal.contains("nothing was stored")
            && serial() == first,
        "{rehearsal}"
    );
    for (command, message) in [
        ("renew c.example.com", "no running container"),
        ("delete a.example.com", "still asks"),
        ("delete own.test", "manages no certificate"),
        ("revoke a.example.com --reason=boredom", "keycompromise"),
    ] {
        let (succeeded, output) = proxy.try_exec(&format!("gangplank certs {command}"));
        assert!(!succeeded && output.contains(message), "{output}");
    }

    let status_at_ca = |serial: &str| {
        curl(
            &pebble.container.address(),
            &[&format!(
                "https://pebble:15000/cert-status-by-serial/{serial}"
            )],
        )
        .seen()
    };
    proxy.exec("gangplank certs revoke b.example.com --reason keyCompromise");
    assert_eq!(
        [
            &status_at_ca(&first)["Status"],
            &status_at_ca(&first)["Reason"]
        ],
        [&json!("Revoked"), &json!(1)]
    );
    wait_for("its replacement", || serial() != first);
    assert_ne!(x509(&stack, "a.example.com", "-pubkey"), key);

    app.docker("rm --force");
    wait_for("it to be unused", || list()[0]["source"] == "unused");
    proxy.exec("gangplank certs revoke a.example.com");
    assert_eq!(status_at_ca(&serial())["Status"], "Revoked");
    assert_eq!(
        proxy.exec("gangplank certs delete b.example.com >/dev/null; ls /etc/nginx/certs"),
        "own.test.crt\nown.test.key"
    );
}

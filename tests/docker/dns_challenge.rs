//! DNS-01: against BIND, and against stand-ins for two providers.

use serde_json::json;

use crate::issuing::{site, x509};
use crate::support::*;

/// BIND as the resolver and as the authority for `example.com` and `acme.test`.
struct Bind {
    address: String,
    folder: std::path::PathBuf,
}

impl Bind {
    fn start(stack: &Stack) -> Self {
        let zone = |more: &str| format!("$TTL 1\n@ SOA ns.acme.test. root 1 1 1 1 1\n@ NS ns.acme.test.\n{more}\n");
        stack.write(
            "bind/example.com",
            zone("_acme-challenge.delegated CNAME target.acme.test.\n* CNAME elsewhere.invalid.\n_acme-challenge TXT \"somebody else's\""),
        );
        stack.write("bind/acme.test", zone("ns A SELF"));
        // With a root of its own, it follows a CNAME between zones and never asks anybody else.
        stack.write("bind/root", zone("ns.acme.test. A 127.0.0.1"));
        let zones = [("example.com", "example.com"), ("acme.test", "acme.test"), (".", "root")].map(|(name, file)| {
            format!("zone \"{name}\" {{ type primary; file \"{file}\"; allow-update {{ key gangplank; }}; }};")
        });
        let options = "options { directory \"/bind\"; allow-recursion { any; }; dnssec-validation no; notify no; pid-file none; session-keyfile none; }; controls {};";
        stack.write("bind/named.conf", format!("{options} include \"/bind/key\"; {}", zones.concat()));
        shell(&stack.path("bind"), "PATH=$PATH:/usr/sbin tsig-keygen gangplank > key");
        let script = "sed -i s/SELF/$(hostname -i)/ /bind/acme.test; exec named -g -c /bind/named.conf";
        let container =
            stack.launch("bind", "").host_programs().mount(stack.path("bind"), "/bind").command(&["sh", "-c", script]);
        let bind = Self { address: container.address(), folder: stack.path("bind") };
        wait_for("BIND", || {
            try_run(std::process::Command::new("dig").args([&format!("@{}", bind.address), "+short", "ns.acme.test"])).1
                == bind.address
        });
        bind
    }

    fn texts(&self, name: &str) -> String {
        shell(&self.folder, &format!("dig @{} +short {name} TXT", self.address))
    }

    fn proxy(&self, stack: &Stack, pebble: &Pebble, config: serde_json::Value) -> Proxy {
        let launch = stack
            .launch("proxy", &format!("RESOLVERS={} ACME_CHALLENGE=DNS-01", self.address))
            .env(&format!("ACMESH_DNS_API_CONFIG={config}"));
        pebble.proxy(
            launch.with(format!("--add-host=pebble:{}", pebble.container.address())).mount(&self.folder, "/bind"),
        )
    }
}

#[test]
fn rfc_2136_gets_apex_and_wildcard_follows_a_cname_and_cleans_up() {
    let stack = Stack::new();
    let bind = Bind::start(&stack);
    let pebble = Pebble::start_with(&stack, json!({}), &format!("DNS_SERVER={}:53", bind.address));
    let proxy = bind.proxy(
        &stack,
        &pebble,
        json!({"DNS_API": "dns_nsupdate", "NSUPDATE_SERVER": "ns.acme.test", "NSUPDATE_KEY": "/bind/key"}),
    );
    stack.app("wild", "VIRTUAL_HOST=example.com,any.example.com LETSENCRYPT_HOST=*.example.com,example.com");
    stack.app("covered", &site("covered.example.com"));
    for host in ["example.com", "any.example.com", "covered.example.com"] {
        proxy.await_trusted(&pebble.root, host);
    }
    assert_eq!(proxy.exec("readlink /etc/nginx/certs/example.com.crt"), "./wildcard_example.com/fullchain.pem");
    assert_eq!(pebble.orders(), 1);

    stack.app("delegated", &site("*.delegated.example.com"));
    proxy.await_trusted(&pebble.root, "x.delegated.example.com");
    assert!(proxy.logs().contains("adding a TXT record to target.acme.test"));
    assert_eq!(
        (bind.texts("_acme-challenge.example.com"), bind.texts("target.acme.test")),
        ("\"somebody else's\"".into(), String::new())
    );

    let own = |name: &str, config: serde_json::Value| {
        stack.launch(name, &site(&format!("{name}.acme.test"))).env(&format!("ACMESH_DNS_API_CONFIG={config}")).app()
    };
    own(
        "wrong",
        json!({"DNS_API": "rfc2136", "NSUPDATE_SERVER": bind.address, "NSUPDATE_KEY_NAME": "gangplank", "NSUPDATE_KEY_SECRET": "c2VjcmV0c2VjcmV0"}),
    );
    proxy.wait_for_log("the TXT record _acme-challenge.wrong.acme.test cannot be added");
    own("nosy", json!({"DNS_API": "nsupdate", "NSUPDATE_SERVER": bind.address, "NSUPDATE_KEY": "/bind/key"}));
    own("bold", json!({"DNS_API": "exec", "AUTH_HOOK": "touch /tmp/ran"}));
    wait_for("two refusals", || proxy.logs().matches("would run a command or read a file in the proxy").count() == 2);
    proxy.exec("test ! -e /tmp/ran");
}

#[test]
fn exec_hooks_get_certbots_variables_and_the_order_waits_for_the_name_servers_even_across_a_crash() {
    let stack = Stack::new();
    let bind = Bind::start(&stack);
    let pebble = Pebble::start_with(&stack, json!({}), &format!("DNS_SERVER={}:53", bind.address));
    let auth = "echo \"_acme-challenge.$CERTBOT_DOMAIN 1 TXT $CERTBOT_VALIDATION\" > /bind/wanted; echo ticket";
    let proxy = bind.proxy(&stack, &pebble, json!({"DNS_API": "exec", "AUTH_HOOK": auth, "CLEANUP_HOOK": "echo $CERTBOT_DOMAIN $CERTBOT_AUTH_OUTPUT >> /bind/cleaned"}));
    let cleaned = || std::fs::read_to_string(stack.path("bind/cleaned")).unwrap_or_default();
    stack.app("web", &site("*.a.example.com"));
    proxy.wait_for_log("waiting for the name servers");
    proxy.docker("kill");
    proxy.restart();
    wait_for("the second order", || proxy.logs().matches("waiting for the name servers").count() == 2);
    assert_eq!(cleaned(), "a.example.com ticket\n");

    // The record appears only now. Had the CA been asked to look before, the order would have failed.
    shell(
        &stack.path("bind"),
        &format!("printf 'server {}\\nupdate add %s\\nsend\\n' \"$(cat wanted)\" | nsupdate -k key", bind.address),
    );
    proxy.await_trusted(&pebble.root, "x.a.example.com");
    assert_eq!((cleaned().lines().count(), pebble.orders()), (2, 2));
}

#[test]
fn cloudflare_by_token_or_key_and_duckdns_one_value_at_a_time() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let stand_ins = StandIns::start(&stack);
    stand_ins.add_to_dns(&pebble);
    let proxy =
        pebble.proxy(stack.launch("proxy", &format!("SSL_CERT_FILE=/pebble.pem RESOLVERS={}", pebble.resolver())));
    let launch = |name: &str, domain: &str, config: &str| {
        stack
            .launch(name, &site(&format!("{domain},*.{domain}")))
            .env(&format!("ACMESH_DNS_API_CONFIG={config}\nDNS_SLEEP: 0"))
            .app()
    };
    for (name, domain, config, counts) in [
        ("token", "token.example.com", "DNS_API: dns_cf\nCF_Token: secret-token\nCF_Account_ID: '123'", [1, 2, 1, 0]),
        ("key", "key.example.com", "DNS_API: dns_cf\nCF_Key: secret-key\nCF_Email: ops@example.com", [1, 2, 1, 0]),
        ("duck", "mine.duckdns.org", "DNS_API: dns_duckdns\nDuckDNS_Token: secret-token", [1, 0, 1, 0]),
    ] {
        launch(name, domain, config);
        proxy.await_trusted(&pebble.root, &format!("www.{domain}"));
        assert_eq!(x509(&stack, domain, "-text").matches("DNS:").count(), 2);
        let changes =
            stand_ins.calls("txt").into_iter().filter(|call| call["txt"] == format!("_acme-challenge.{domain}"));
        assert_eq!(changes.map(|call| call["count"].clone()).collect::<Vec<_>>(), counts, "{name}");
    }

    launch("wrong", "wrong.example.com", "DNS_API: dns_cf\nCF_Key: secret-wrong\nCF_Email: ops@example.com");
    // A wildcard that fails does not hold up the sites that it would cover.
    stack.app("uncovered", &site("x.wrong.example.com"));
    proxy.await_trusted(&pebble.root, "x.wrong.example.com");
    launch("dropped", "dropped.duckdns.org", "DNS_API: dns_duckdns\nDuckDNS_Token: secret-dropped");
    proxy.wait_for_log("Cloudflare answers 403: Authentication error");
    proxy.wait_for_log("_acme-challenge.dropped.duckdns.org cannot be added");
    let said = [proxy.exec("gangplank certs list"), proxy.try_exec("gangplank certs renew").1].concat();
    // While it runs, files come and go.
    proxy.docker("stop");
    let everything = said + &proxy.logs() + &shell(&stack.path("nginx/certs"), "cat .gangplank/*/*.json");
    assert!(!everything.contains("secret-"), "{everything}");
}

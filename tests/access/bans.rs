//! The commands, replicas and CrowdSec.

use serde_json::Value;

use crate::crowdsec::CrowdSec;
use crate::replica::{Replica, store};
use crate::support::*;

fn replica(variables: &str) -> Replica {
    let mut replica = Replica::new();
    replica.declare(&[("a.test", "")]);
    replica.start(&format!("GANGPLANK_TRUSTED_PROXIES=127.0.0.1 {variables}"));
    replica
}

impl Replica {
    #[track_caller]
    fn await_status(&self, client: &str, status: u16) {
        wait_for(client, || self.status_for(client, "/") == status);
    }
}

#[test]
fn the_commands_ban_list_and_unban_and_explain_status_and_metrics_show_it() {
    let proxy = replica("");
    assert_eq!(proxy.run("bans"), "Nobody is banned.");
    assert_eq!(
        proxy.run("ban 198.18.0.9/24"),
        "198.18.0.0/24 is banned until further notice"
    );
    proxy.run("ban 2001:db8::1 198.51.100.1 --for 1h");
    for (mistake, said) in [
        ("ban example.com", "expected an address, or a range"),
        ("ban 198.18.0.1 --for soon", "such as 90m"),
        ("ban 198.18.0.1 --for 0", "a second or more"),
        ("unban 203.0.113.1", "is not banned"),
    ] {
        let (succeeded, output) = proxy.try_run(mistake);
        assert!(!succeeded && output.contains(said), "{output}");
    }
    assert_eq!(proxy.status_for("198.18.0.1", "/"), 403);
    let listed: Value = serde_json::from_str(&proxy.run("bans --json")).unwrap();
    let until: jiff::Timestamp = listed[1]["until"].as_str().unwrap().parse().unwrap();
    assert!((58..=60).contains(&until.duration_since(jiff::Timestamp::now()).as_mins()));
    assert!(
        proxy
            .run("bans")
            .contains("198.18.0.0/24  manual  further notice")
    );
    assert!(proxy.run("status").contains("Bans: 3 manual; 1 refused"));
    let explanation = proxy.run("explain http://a.test/ --from 198.18.0.1");
    assert!(
        explanation.contains("198.18.0.0/24 is banned by command") && explanation.contains("403")
    );
    let metrics = proxy.admin("/metrics", &[]);
    assert_eq!(
        ["bans", "ban_refusals_total"].map(|name| metrics.metric(name)),
        [3.0, 1.0]
    );

    proxy.run("unban 198.18.0.0/24");
    assert_eq!(proxy.status_for("198.18.0.1", "/"), 200);
}

#[test]
fn bans_reach_all_replicas_also_those_given_while_the_store_was_away() {
    let stack = Stack::without_network();
    let port = free_port();
    let (redis, shared) = store(&stack, port);
    let variables = format!("{shared} GANGPLANK_AUTO_BAN=true GANGPLANK_AUTO_BAN_AFTER=1");
    let [mut first, second] = [(); 2].map(|()| replica(&variables));
    first.run("ban 198.18.0.1");
    second.run("ban 198.18.0.2");
    first.status_for("198.18.0.3", "/.env");
    second.status_for("198.18.0.4", "/.env");
    let joining = replica(&variables);
    let all = [&first, &second, &joining];
    for last in 1..=4 {
        all.iter()
            .for_each(|one| one.await_status(&format!("198.18.0.{last}"), 403));
    }
    joining.run("unban 198.18.0.1 198.18.0.3");
    for client in ["198.18.0.1", "198.18.0.3"] {
        all.iter().for_each(|one| one.await_status(client, 200));
    }

    drop(redis);
    for (one, client) in [(&first, "198.18.0.5"), (&second, "198.18.0.6")] {
        let (succeeded, output) = one.try_run(&format!("ban {client}"));
        assert!(
            !succeeded && output.contains("the other replicas do not have"),
            "{output}"
        );
        assert_eq!(one.status_for(client, "/"), 403);
    }
    // The store's version then replaces the first one's file.
    first.stop();
    let _redis = store(&stack, port);
    joining.await_status("198.18.0.6", 403);
    first.start("");
    let all = [&first, &second, &joining];
    for client in ["198.18.0.2", "198.18.0.5", "198.18.0.6"] {
        all.iter().for_each(|one| one.await_status(client, 403));
    }
}

#[test]
fn crowdsec_reads_our_access_log_and_its_decisions_hold_also_while_it_is_away() {
    let mut proxy = replica("");
    let mut crowdsec = CrowdSec::install(&proxy.stack);
    proxy.start(&crowdsec.variables);
    crowdsec.start(&proxy.stack);
    crowdsec.cscli("decisions add --range 198.51.100.0/24 --duration 1h");
    crowdsec.cscli("decisions add --range 2001:db8::/48 --duration 1h");
    crowdsec.cscli("decisions add --ip 198.18.0.2 --type captcha");

    // Its scenario bans for a run of different paths that are not found.
    let mut paths = 0..;
    wait_for("the scanner's ban", || {
        let path = format!("/missing-{}?status=404", paths.next().unwrap());
        proxy.status_for("203.0.113.9", &path) == 403
    });
    assert!(
        crowdsec
            .cscli("decisions list --ip 203.0.113.9")
            .contains("http-probing")
    );
    let clients = [
        "198.51.100.77",
        "2001:db8:0:9::1",
        "203.0.113.9",
        "198.18.0.2",
        "198.51.101.1",
    ];
    let statuses = |proxy: &Replica| clients.map(|client| proxy.status_for(client, "/"));
    assert_eq!(statuses(&proxy), [403, 403, 403, 200, 200]);
    let status = proxy.run("status");
    assert!(
        status.contains("3 crowdsec") && status.contains("such as captchas"),
        "{status}"
    );
    assert!(proxy.run("bans").contains("198.51.100.0/24  crowdsec"));

    crowdsec.cscli("decisions delete --ip 203.0.113.9");
    proxy.await_status("203.0.113.9", 200);

    crowdsec.stop();
    wait_for("the outage", || {
        proxy.admin("/metrics", &[]).metric("crowdsec_up") == 0.0
    });
    assert_eq!(statuses(&proxy), [403, 403, 200, 200, 200]);
    proxy.start("");
    assert_eq!(statuses(&proxy), [403, 403, 200, 200, 200]);

    crowdsec.start(&proxy.stack);
    proxy.start("GANGPLANK_CROWDSEC_KEY=wrong");
    wait_for("the refusal", || {
        proxy.log().contains("CrowdSec: refuses the key")
    });
}

//! The faults of a scripted CrowdSec. The real one is in `tests/access`.

use std::sync::{Arc, Mutex};

use serde_json::json;

use super::behind_balancer;
use crate::bans::Source;
use crate::harness::backend::{Backend, Requests};
use crate::harness::{Proxy, Setup, wait_for};

struct CrowdSec {
    port: u16,
    /// The response to a request for the whole list, and to one for changes.
    responses: Arc<Mutex<[String; 2]>>,
    requests: Requests,
}

/// `new` and `deleted` have addresses, each with its duration.
fn reply(new: &[(&str, &str)], deleted: &[(&str, &str)]) -> String {
    let decisions = |list: &[(&str, &str)]| {
        let decision = |(value, duration): &(&str, &str)| json!({"type": "ban", "scope": "Ip", "value": value, "duration": duration});
        Vec::from_iter(list.iter().map(decision))
    };
    let body = json!({"new": decisions(new), "deleted": decisions(deleted)}).to_string();
    format!(
        "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

impl CrowdSec {
    fn start(whole: &[(&str, &str)]) -> Self {
        let responses = Arc::new(Mutex::new([reply(whole, &[]), reply(&[], &[])]));
        let shared = responses.clone();
        let (server, requests) = Backend::answering(move |request| {
            let index = usize::from(!request.target().contains("startup=true"));
            shared.lock().unwrap()[index].clone().into()
        });
        Self {
            port: server.port,
            responses,
            requests,
        }
    }

    fn setup(&self) -> Setup {
        behind_balancer("")
            .variable(
                "GANGPLANK_CROWDSEC_URL",
                &format!("http://127.0.0.1:{}/", self.port),
            )
            .variable("GANGPLANK_CROWDSEC_KEY", "open-sesame")
            .variable("GANGPLANK_NEVER_BAN", "192.0.2.4,mistake")
    }

    fn answer(&self, whole: &str, changes: &str) {
        *self.responses.lock().unwrap() = [whole.into(), changes.into()];
    }
}

impl Proxy {
    fn banned(&self) -> Vec<u8> {
        Vec::from_iter((1..=4).filter(|last| self.status_of(&format!("192.0.2.{last}")) == 403))
    }

    #[track_caller]
    fn after_a_poll(&self, what: &str, condition: impl FnMut() -> bool) {
        self.pass(5);
        self.fast_forward_until(what, condition);
    }
}

#[test]
fn its_last_list_stays_through_every_fault_and_a_restart_and_is_then_fetched_whole() {
    let crowdsec = CrowdSec::start(&[
        ("192.0.2.1", "4h"),
        ("192.0.2.2", "4h"),
        ("192.0.2.4", "4h"),
    ]);
    let proxy = crowdsec.setup().start();
    wait_for("the list", || proxy.banned() == [1, 2]);
    let first = crowdsec.requests.next();
    assert_eq!(first.target(), "/v1/decisions/stream?startup=true");
    assert_eq!(first.field("x-api-key"), Some("open-sesame"));
    assert!(
        proxy
            .unban("192.0.2.0/31")
            .unwrap_err()
            .contains("cscli decisions delete --ip 192.0.2.1")
    );

    crowdsec.answer("", &reply(&[("192.0.2.3", "1h")], &[("192.0.2.2", "-1s")]));
    proxy.after_a_poll("the changes", || proxy.banned() == [1, 3]);

    let empty = reply(&[], &[]);
    for (response, said) in [
        (
            "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n",
            "refuses the key",
        ),
        (
            &*format!("{}<close>", &empty[..empty.len() - 1]),
            "gives no whole list",
        ),
        (
            "HTTP/1.1 500 No\r\nContent-Length: 0\r\n\r\n",
            "answers 500",
        ),
        ("<close>", "cannot be reached"),
    ] {
        crowdsec.answer(response, response);
        proxy.after_a_poll(said, || proxy.log().contains(said));
        assert_eq!(proxy.banned(), [1, 3]);
    }
    assert!(!proxy.log().contains("open-sesame"));

    let with_a_missed_ban = ["192.0.2.1", "192.0.2.3", "192.0.2.9"].map(|address| (address, "1h"));
    crowdsec.answer(&reply(&with_a_missed_ban, &[]), &empty);
    proxy.after_a_poll("the whole list", || proxy.status_of("192.0.2.9") == 403);

    proxy.wait_for_record("crowdsec.json", "192.0.2.9");
    crowdsec.answer("<close>", "<close>");
    let proxy = proxy.restart_as(crowdsec.setup());
    assert_eq!(proxy.banned(), [1, 3]);
    proxy.wait_for_log("its last list stays in use");
    crowdsec.answer(&reply(&[("192.0.2.2", "4h")], &[]), &empty);
    proxy.after_a_poll("the new list", || proxy.banned() == [2]);

    crowdsec.answer(&empty, &empty);
    proxy.wait_for_record("crowdsec.json", "192.0.2.2");
    let proxy = proxy.restart_as(crowdsec.setup());
    wait_for("the first reply", || {
        proxy.shared.access.bans.is_crowdsec_up() == Some(true)
    });
    assert_eq!(proxy.shared.access.bans.count(Source::CrowdSec), 1);
    proxy.after_a_poll("the second", || proxy.banned().is_empty());

    crowdsec.answer(&reply(&[("192.0.2.2", "4h")], &[]), &empty);
    let proxy = proxy.restart_as(crowdsec.setup());
    proxy.wait_for_record("crowdsec.json", "192.0.2.2");
    let without_crowdsec = proxy.restart_as(behind_balancer(""));
    assert!(without_crowdsec.banned().is_empty());
}

#[test]
fn a_decision_ends_at_its_time_and_of_two_the_longer_counts() {
    let crowdsec = CrowdSec::start(&[
        ("192.0.2.1", "4h"),
        ("192.0.2.1", "30s"),
        ("192.0.2.2", "30s"),
    ]);
    let proxy = crowdsec.setup().start();
    wait_for("the list", || proxy.banned() == [1, 2]);
    proxy.pass(30);
    wait_for("its end", || proxy.banned() == [1]);
}

//! One order at a time: neighbours that fail, and a CA that is slow or changes.

use std::fs;
use std::time::Duration;

use tokio::time::sleep;

use super::ca::PRODUCTION;
use super::proxy::{Proxy, site};
use super::world::PROVIDER;
use super::{DAY, MINUTE};
use crate::certs::{Bundle, Store};

const OTHER_CA: &str = "ACME_CA_URI=https://other.test/directory";

/// Puts a certificate there as the companion would have left it.
fn leave(proxy: &Proxy, host: &str, change: impl FnOnce(&mut rcgen::CertificateParams)) {
    let key = rcgen::KeyPair::generate().unwrap();
    let params = rcgen::CertificateParams::new([host.to_owned()]).unwrap();
    let mut request = rcgen::CertificateSigningRequestParams::from_der(
        params.serialize_request(&key).unwrap().der(),
    )
    .unwrap();
    change(&mut request.params);
    let chain = proxy
        .world()
        .ca
        .sign(PRODUCTION, request, proxy.clock.now());
    let store = Store::new(proxy.path("certs"), Default::default());
    store
        .save(host, &Bundle::new(&chain, key.serialize_pem()).unwrap())
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_name_that_stays_pending_holds_the_others_up_for_under_a_minute() {
    let mut proxy = Proxy::start("");
    proxy.world().faults.stuck.insert("dead.a.com".into());
    proxy.deploy(&[site("dead.a.com,a.com")]).await;
    sleep(Duration::from_secs(45)).await;
    assert!(proxy.is_trusted("a.com"));
    assert!(
        proxy
            .problems()
            .contains("the CA has given no verdict on dead.a.com"),
        "{}",
        proxy.problems()
    );
    proxy.world().faults.stuck.clear();
    sleep(MINUTE * 3).await;
    assert!(proxy.is_trusted("dead.a.com"));
}

#[tokio::test(start_paused = true)]
async fn orders_that_stay_pending_do_not_fill_the_queue() {
    let mut proxy = Proxy::start("");
    let stuck: Vec<_> = (0..16).map(|index| format!("s{index}.a.com")).collect();
    proxy.world().faults.stuck.extend(stuck.clone());
    let mut containers: Vec<_> = stuck.iter().map(|name| site(name)).collect();
    proxy.deploy(&containers).await;
    containers.push(site("b.com"));
    proxy.deploy(&containers).await;
    sleep(Duration::from_secs(20)).await;
    assert!(proxy.is_trusted("b.com"));
}

#[tokio::test(start_paused = true)]
async fn with_port_80_closed_a_dead_name_still_does_not_hold_up_the_others() {
    let mut proxy = Proxy::start("");
    proxy.world().faults.closed_ports.insert(80);
    proxy.world().faults.dead.insert("a.com".into());
    proxy.deploy(&[site("a.com,b.com")]).await;
    assert!(proxy.is_trusted("b.com"));
}

#[tokio::test(start_paused = true)]
async fn each_new_certificate_starts_with_http_01_again() {
    let mut proxy = Proxy::start("");
    proxy.world().faults.closed_ports.insert(80);
    proxy.deploy(&[site("a.com")]).await;
    proxy.world().faults.closed_ports.clear();
    sleep(DAY * 61).await;
    assert_eq!(
        proxy.world().ca.challenges,
        ["http-01 a.com", "tls-alpn-01 a.com", "http-01 a.com"]
    );
}

#[tokio::test(start_paused = true)]
async fn with_both_ports_closed_the_challenges_take_turns_and_the_back_off_survives_a_restart() {
    let mut proxy = Proxy::start("");
    proxy.world().faults.closed_ports.extend([80, 443]);
    proxy.deploy(&[site("a.com")]).await;
    sleep(MINUTE * 45).await;
    let tried = ["http-01 a.com", "tls-alpn-01 a.com"].repeat(2);
    assert_eq!(proxy.world().ca.challenges, tried);
    proxy.restart("").await;
    assert_eq!(proxy.world().ca.challenges, tried);
}

#[tokio::test(start_paused = true)]
async fn a_name_that_a_wildcard_covers_is_ordered_only_while_the_wildcard_fails() {
    let mut proxy = Proxy::start(PROVIDER);
    proxy.world().faults.dead.insert("*.a.com".into());
    proxy.deploy(&[site("www.a.com,*.a.com,a.com")]).await;
    assert!(proxy.is_trusted("www.a.com"));
    proxy.world().faults.dead.clear();
    sleep(DAY).await;
    assert_eq!(
        proxy.world().ca.ordered(),
        ["*.a.com a.com", "a.com www.a.com", "*.a.com a.com"]
    );
    assert_eq!(
        proxy.shown("www.a.com").unwrap().names,
        ["*.a.com", "a.com"]
    );
    assert!(proxy.path("certs/www.a.com.crt").exists());
}

#[tokio::test(start_paused = true)]
async fn a_covered_name_gets_its_own_certificate_before_a_failing_wildcard_expires() {
    let mut proxy = Proxy::start(PROVIDER);
    proxy.deploy(&[site("*.a.com"), site("x.a.com")]).await;
    assert_eq!(proxy.shown("x.a.com").unwrap().names, ["*.a.com"]);
    proxy.world().faults.dead.insert("*.a.com".into());
    sleep(DAY * 89).await;
    assert_eq!(proxy.shown("x.a.com").unwrap().names, ["x.a.com"]);
}

#[tokio::test(start_paused = true)]
async fn a_slow_ca_is_not_asked_before_its_retry_after_and_one_order_is_enough() {
    let mut proxy = Proxy::start("");
    proxy.world().ca.slowness = MINUTE * 20;
    proxy.deploy(&[site("a.com,b.com")]).await;
    sleep(MINUTE * 41).await;
    assert!(proxy.is_trusted("a.com") && proxy.is_trusted("b.com"));
    assert_eq!(proxy.world().ca.orders.len(), 1);
    assert_eq!(proxy.world().ca.offences, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_retry_after_of_a_day_does_not_cost_an_order_that_takes_minutes() {
    let mut proxy = Proxy::start("");
    proxy.world().ca.slowness = MINUTE * 8;
    proxy.world().ca.overstatement = DAY;
    proxy.deploy(&[site("a.com")]).await;
    sleep(MINUTE * 20).await;
    assert!(proxy.is_trusted("a.com"));
    assert_eq!(proxy.world().ca.orders.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_ca_that_notes_an_error_and_stays_pending_is_offered_the_other_challenge() {
    let mut proxy = Proxy::start("");
    proxy.world().ca.stays_pending = true;
    proxy.world().faults.closed_ports.insert(80);
    proxy.deploy(&[site("a.com")]).await;
    sleep(MINUTE).await;
    assert!(proxy.is_trusted("a.com"));
}

#[tokio::test(start_paused = true)]
async fn a_lost_reply_to_the_signing_request_costs_no_second_certificate() {
    let mut proxy = Proxy::start("");
    proxy.world().ca.loses_finalization = true;
    proxy.deploy(&[site("a.com")]).await;
    assert!(proxy.is_trusted("a.com"));
    assert_eq!(proxy.world().ca.orders.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_outage_during_the_issuing_costs_no_second_certificate() {
    let mut proxy = Proxy::start("");
    proxy.world().ca.slowness = MINUTE;
    proxy.deploy(&[site("a.com")]).await;
    sleep(MINUTE).await;
    proxy.world().faults.is_ca_down = true;
    sleep(MINUTE * 30).await;
    proxy.world().faults.is_ca_down = false;
    sleep(MINUTE).await;
    assert!(proxy.is_trusted("a.com"));
    assert_eq!(proxy.world().ca.orders.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn another_ca_replaces_a_certificate_that_was_taken_over_but_only_once_it_delivers() {
    let mut proxy = Proxy::start("");
    leave(&proxy, "a.com", |_| {});
    proxy.deploy(&[site("a.com")]).await;
    assert_eq!(proxy.world().ca.orders.len(), 0);
    proxy.world().faults.is_ca_down = true;
    proxy.restart(OTHER_CA).await;
    assert!(proxy.is_trusted("a.com"));
    proxy.world().faults.is_ca_down = false;
    sleep(MINUTE).await;
    assert_eq!(proxy.shown("a.com").unwrap().issuer, "other.test");
    assert!(proxy.world().ca.orders[0].request["replaces"].is_null());
}

#[tokio::test(start_paused = true)]
async fn another_ca_is_noticed_although_the_names_are_reordered_with_it() {
    let mut proxy = Proxy::start("");
    proxy.deploy(&[site("a.com,b.com")]).await;
    proxy
        .deploy(&[format!("{} {OTHER_CA}", site("b.com,a.com"))])
        .await;
    assert_eq!(proxy.shown("a.com").unwrap().issuer, "other.test");
}

#[tokio::test(start_paused = true)]
async fn a_must_staple_certificate_is_replaced_at_once_by_a_ca_that_refuses_to_issue_one() {
    let mut proxy = Proxy::start("");
    let must_staple = rcgen::CustomExtension::from_oid_content(
        &[1, 3, 6, 1, 5, 5, 7, 1, 24],
        vec![0x30, 3, 2, 1, 5],
    );
    leave(&proxy, "a.com", |params| {
        params.custom_extensions.push(must_staple)
    });
    proxy
        .deploy(&[format!("{} ACME_OCSP=true", site("a.com"))])
        .await;
    assert_eq!(proxy.world().ca.issued(), 1);
    assert!(proxy.is_trusted("a.com") && !proxy.shown("a.com").unwrap().must_staple);
    assert!(proxy.problems().contains("ACME_OCSP has no effect"));
}

#[tokio::test(start_paused = true)]
async fn an_account_is_not_given_up_over_an_outage() {
    let mut proxy = Proxy::start("");
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384)
        .unwrap()
        .serialize_pem();
    let folder = proxy.path(&format!("acme.sh/default/ca/{PRODUCTION}/directory"));
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("account.key"), &key).unwrap();
    proxy.world().ca.accounts.push(
        crate::acme::protocol::AccountKey::from_pem(&key)
            .unwrap()
            .jwk,
    );
    proxy.world().faults.is_ca_down = true;
    proxy.deploy(&[site("a.com")]).await;
    proxy.world().faults.is_ca_down = false;
    sleep(MINUTE).await;
    assert!(proxy.is_trusted("a.com"));
    assert_eq!(proxy.world().ca.accounts.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_setting_of_the_proxy_stops_only_the_certificates_that_need_it() {
    let own_ca = format!(
        "{} ACME_CA_URI=https://{PRODUCTION}/directory ACME_CHALLENGE=HTTP-01",
        site("b.com")
    );
    for (setting, is_stopped) in [
        ("ACME_CA_URI=letsencrypt", true),
        ("ACME_CHALLENGE=DNS", true),
        ("ACME_EAB_KID=only", true),
        ("ACME_CHALLENGE=DNS-01 ACMESH_DNS_API_CONFIG=nonsense", true),
        (
            "ACME_CHALLENGE=DNS-01 ACMESH_DNS_API_CONFIG_FILE=/missing",
            true,
        ),
        ("ACMESH_DNS_API_CONFIG=nonsense", false),
        (
            "DEFAULT_KEY_SIZE=big DEFAULT_EMAIL=ops CA_BUNDLE=/missing \
             GANGPLANK_ACME_FALLBACK=http://x",
            false,
        ),
    ] {
        let mut proxy = Proxy::start(setting);
        proxy.deploy(&[site("a.com"), own_ca.clone()]).await;
        assert!(proxy.is_trusted("b.com"), "{setting}");
        assert_eq!(proxy.shown("a.com").is_none(), is_stopped, "{setting}");
        assert_eq!(
            proxy.problems().contains("c000: gets no new certificate"),
            is_stopped,
            "{setting}"
        );
        assert!(proxy.problems().starts_with("proxy: "), "{setting}");
    }
}

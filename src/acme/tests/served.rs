//! Which certificate a host is served with, where the folder has several or one of its user's.

use std::fs;
use std::time::Duration;

use tokio::time::sleep;

use super::proxy::{Proxy, site};
use super::world::PROVIDER;
use super::{DAY, FORCE};
use crate::acme::commands::{Action, Reason};
use crate::model::Severity;

#[tokio::test(start_paused = true)]
async fn a_site_with_cert_name_keeps_the_wildcard_that_can_no_longer_be_renewed() {
    let mut proxy = Proxy::start(PROVIDER);
    proxy
        .deploy(&[
            "LETSENCRYPT_HOST=a.com,*.a.com",
            "VIRTUAL_HOST=x.a.com CERT_NAME=a.com",
        ])
        .await;
    proxy.restart("ACMESH_DNS_API_CONFIG=nonsense").await;
    sleep(DAY * 89).await;
    assert_eq!(proxy.world().ca.ordered(), ["*.a.com a.com", "a.com"]);
    assert!(proxy.is_trusted("x.a.com"));
}

#[tokio::test(start_paused = true)]
async fn a_covered_name_finds_a_wildcard_that_lies_in_its_old_folder() {
    let mut proxy = Proxy::start(PROVIDER);
    proxy.deploy(&[site("b.com,*.a.com")]).await;
    proxy.deploy(&[site("*.a.com"), site("x.a.com")]).await;
    assert_eq!(
        fs::read_link(proxy.path("certs/x.a.com.crt"))
            .unwrap()
            .to_str(),
        Some("./b.com/fullchain.pem")
    );
    assert_eq!(proxy.world().ca.orders.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_certificate_that_arrives_expired_does_not_replace_a_valid_one() {
    let mut proxy = Proxy::start("");
    proxy.deploy(&[site("a.com")]).await;
    proxy.world().ca.lifetime = Duration::ZERO;
    assert!(
        proxy
            .command(FORCE, "a.com")
            .await
            .unwrap_err()
            .contains("has expired")
    );
    assert!(proxy.is_trusted("a.com"));
}

#[tokio::test(start_paused = true)]
async fn a_neighbours_test_certificate_does_not_take_a_shared_name() {
    let mut proxy = Proxy::start("");
    proxy
        .deploy(&[
            format!("{} LETSENCRYPT_TEST=true", site("b.com")),
            site("a.com,b.com"),
        ])
        .await;
    assert!(proxy.is_trusted("b.com"));
}

#[tokio::test(start_paused = true)]
async fn a_test_certificate_that_is_left_over_loses_to_a_trusted_wildcard() {
    let mut proxy = Proxy::start(PROVIDER);
    proxy
        .deploy(&[format!("{} LETSENCRYPT_TEST=true", site("x.a.com"))])
        .await;
    assert!(
        proxy
            .shown("x.a.com")
            .unwrap()
            .issuer
            .starts_with("acme-staging")
    );
    proxy
        .deploy(&["VIRTUAL_HOST=x.a.com LETSENCRYPT_HOST=*.a.com"])
        .await;
    assert!(proxy.is_trusted("x.a.com"));
}

#[tokio::test(start_paused = true)]
async fn an_old_folder_does_not_take_the_link_back_from_a_valid_certificate() {
    let mut proxy = Proxy::start("");
    proxy.deploy(&[site("b.com")]).await;
    proxy.deploy(&[""]).await;
    sleep(DAY * 100).await;
    proxy.deploy(&[site("a.com,b.com")]).await;
    proxy.world().faults.is_ca_down = true;
    proxy.deploy(&[site("b.com")]).await;
    assert!(proxy.is_trusted("b.com"));
}

#[tokio::test(start_paused = true)]
#[ignore = "slow"]
async fn a_name_that_is_left_out_keeps_its_certificate_to_the_end_unless_that_is_revoked() {
    for is_revoked in [false, true] {
        let mut proxy = Proxy::start("");
        proxy.deploy(&[site("a.com,b.com")]).await;
        proxy.world().faults.dead.insert("b.com".into());
        if is_revoked {
            sleep(DAY * 74).await;
            proxy
                .command(Action::Revoke(Reason::KeyCompromise), "a.com")
                .await
                .unwrap();
        }
        sleep(DAY * if is_revoked { 15 } else { 89 }).await;
        assert_eq!(proxy.shown("a.com").unwrap().names, ["a.com"]);
        assert_eq!(proxy.is_trusted("b.com"), !is_revoked);
        sleep(DAY * 3).await;
        assert_eq!(
            fs::read_dir(proxy.path("certs/.gangplank/retired"))
                .unwrap()
                .count(),
            0
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_host_that_was_served_through_its_parents_link_keeps_its_certificate_when_that_moves() {
    let routed = "VIRTUAL_HOST=x.a.com,www.b.com".to_owned();
    let mut proxy = Proxy::start(PROVIDER);
    proxy.deploy(&[site("a.com,*.a.com")]).await;
    proxy.deploy(&[""]).await;
    sleep(DAY * 100).await;
    proxy
        .deploy(&[site("*.a.com"), site("c.com,b.com,www.b.com")])
        .await;
    fs::remove_file(proxy.path("certs/www.b.com.crt")).unwrap();
    proxy.world().faults.is_ca_down = true;
    // The expired certificate in this folder has the wildcard too.
    proxy.deploy(&[site("a.com"), routed.clone()]).await;
    assert!(proxy.is_trusted("x.a.com"));
    proxy.world().faults.is_ca_down = false;
    proxy.deploy(&[site("b.com,d.com"), routed]).await;
    assert!(proxy.is_trusted("www.b.com"));
}

#[tokio::test(start_paused = true)]
async fn a_link_that_goes_leaves_its_certificate_to_the_hosts_below_it() {
    let mut proxy = Proxy::start("");
    proxy.deploy(&[site("a.com,b.com,www.b.com")]).await;
    proxy.world().faults.dead.insert("b.com".into());
    sleep(DAY * 76).await;
    assert!(!proxy.path("certs/b.com.crt").exists());
    assert!(
        proxy
            .path("certs/.gangplank/retired/www.b.com.pem")
            .exists()
    );
}

#[tokio::test(start_paused = true)]
async fn a_users_own_certificate_is_kept_with_a_warning_until_it_is_deleted() {
    let mut proxy = Proxy::start("");
    let own = rcgen::generate_simple_self_signed(["a.com".to_owned()]).unwrap();
    let certificate = proxy.path("certs/a.com.crt");
    let key = proxy.path("certs/a.com.key");
    fs::create_dir_all(proxy.path("certs")).unwrap();
    fs::write(&certificate, own.cert.pem()).unwrap();
    fs::write(&key, own.signing_key.serialize_pem()).unwrap();
    proxy.deploy(&[site("a.com")]).await;
    sleep(DAY).await;
    assert!(proxy.world().ca.orders.is_empty());
    assert_eq!(fs::read_to_string(&certificate).unwrap(), own.cert.pem());
    let open = proxy.diagnostics();
    let kept = open.iter().find(|open| open.problem.contains("your own"));
    assert_eq!(kept.unwrap().severity, Severity::Warning);

    fs::remove_file(certificate).unwrap();
    fs::remove_file(key).unwrap();
    sleep(DAY).await;
    assert!(proxy.is_trusted("a.com"));
}

//! What is taken from Traefik's `acme.json`, and what is ordered anew.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;
use tempfile::NamedTempFile;
use tokio::time::sleep;

use super::DAY;
use super::ca::PRODUCTION;
use super::proxy::{Proxy, site};

/// With a certificate for `a.com` and `www.a.com` that has just been issued.
async fn acme_json(account_at: &str) -> NamedTempFile {
    let mut issuer = Proxy::start("");
    issuer.deploy(&[site("a.com,www.a.com")]).await;
    let [certificate, key] = ["fullchain", "key"].map(|name| {
        let pem = fs::read(issuer.path(&format!("certs/a.com/{name}.pem")));
        STANDARD.encode(pem.unwrap())
    });
    let content = json!({"le": {
        "Account": {"Registration": {"uri": account_at}, "PrivateKey": ""},
        "Certificates": [
            {"certificate": "damaged", "key": key},
            {"certificate": certificate, "key": key},
        ],
    }});
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content.to_string()).unwrap();
    file
}

fn setting(file: &NamedTempFile) -> String {
    format!("GANGPLANK_TRAEFIK_ACME={}", file.path().display())
}

#[tokio::test(start_paused = true)]
async fn only_a_valid_certificate_of_the_same_ca_and_names_saves_the_order() {
    let staging = "https://acme-staging-v02.api.letsencrypt.org/acme/acct/1";
    for (account_at, names, days, orders) in [
        (PRODUCTION, "a.com,www.a.com", 0, 0),
        (PRODUCTION, "www.a.com,a.com", 0, 0),
        (PRODUCTION, "a.com,www.a.com,b.com", 0, 1),
        (PRODUCTION, "a.com,www.a.com", 91, 1),
        (staging, "a.com,www.a.com", 0, 1),
    ] {
        let file = acme_json(account_at).await;
        let mut proxy = Proxy::start(&setting(&file));
        sleep(DAY * days).await;
        proxy.deploy(&[site(names)]).await;
        let case = format!("{names} from {account_at} after {days} days");
        assert_eq!(proxy.world().ca.orders.len(), orders, "{case}");
        assert!(proxy.shown("a.com").is_some(), "{case}");
    }
}

#[tokio::test(start_paused = true)]
async fn what_was_taken_over_is_renewed_in_time_and_not_taken_again() {
    let file = acme_json(PRODUCTION).await;
    let before = fs::read(&file).unwrap();
    let mut proxy = Proxy::start(&setting(&file));
    proxy.deploy(&[site("a.com,www.a.com")]).await;
    sleep(DAY * 80).await;
    assert_eq!(proxy.world().ca.orders.len(), 1);

    proxy.world().faults.is_ca_down = true;
    fs::remove_dir_all(proxy.path("certs/a.com")).unwrap();
    proxy.restart(&setting(&file)).await;
    assert!(!proxy.path("certs/a.com/fullchain.pem").exists());
    assert_eq!(fs::read(&file).unwrap(), before);
}

#[tokio::test(start_paused = true)]
async fn one_that_lacks_a_name_serves_the_others_while_the_order_fails() {
    let file = acme_json(PRODUCTION).await;
    let mut proxy = Proxy::start(&setting(&file));
    proxy.world().faults.is_ca_down = true;
    proxy.deploy(&[site("a.com,b.com")]).await;
    assert!(proxy.is_trusted("a.com"));
    proxy.world().faults.is_ca_down = false;
    sleep(DAY).await;
    assert!(proxy.is_trusted("b.com"));
}

#[tokio::test(start_paused = true)]
async fn a_damaged_file_stands_in_no_orders_way() {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, "{\"le\": {\"Account\"").unwrap();
    let mut proxy = Proxy::start(&setting(&file));
    proxy.deploy(&[site("a.com")]).await;
    assert!(proxy.is_trusted("a.com"));
}

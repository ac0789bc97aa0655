//! No order runs into one of Let's Encrypt's limits.

use tokio::time::sleep;

use super::proxy::{Proxy, site};
use super::{DAY, FORCE, HOUR};

#[tokio::test(start_paused = true)]
#[ignore = "slow"]
async fn sixty_names_of_one_domain_wait_for_room_and_hold_up_no_other_domain() {
    let mut proxy = Proxy::start("");
    let mut containers: Vec<_> = (0..60)
        .map(|index| site(&format!("s{index}.a.com")))
        .collect();
    proxy.deploy(&containers).await;
    assert_eq!(proxy.world().ca.issued(), 50);
    assert!(
        proxy
            .problems()
            .contains("50 new certificates a week for one domain")
    );
    containers.push(site("b.com"));
    proxy.deploy(&containers).await;
    assert!(proxy.is_trusted("b.com"));
    proxy.restart("").await;
    sleep(HOUR * 36).await;
    assert_eq!(proxy.world().ca.issued(), 61);
    assert_eq!(proxy.world().ca.offences, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn an_account_that_is_exempt_can_turn_the_limits_off() {
    let mut proxy = Proxy::start("GANGPLANK_ACME_RATE_LIMITS=false");
    proxy
        .deploy(&Vec::from_iter(
            (0..52).map(|index| site(&format!("s{index}.a.com"))),
        ))
        .await;
    assert_eq!(proxy.world().ca.issued(), 52);
}

#[tokio::test(start_paused = true)]
#[ignore = "slow"]
async fn neither_a_command_nor_a_dozen_accounts_nor_a_dead_year_reach_a_limit() {
    let mut proxy = Proxy::start("");
    let own_account = |index| {
        format!(
            "{} LETSENCRYPT_EMAIL=u{index}@a.com",
            site(&format!("s{index}.a.com"))
        )
    };
    proxy
        .deploy(&Vec::from_iter((0..12).map(own_account)))
        .await;
    sleep(HOUR).await;
    assert_eq!(proxy.world().ca.issued(), 12);
    for _ in 0..6 {
        let _ = proxy.command(FORCE, "s0.a.com").await;
    }
    assert_eq!(proxy.world().ca.issued(), 16);
    proxy.world().faults.dead.insert("b.com".into());
    proxy.deploy(&[site("b.com")]).await;
    sleep(DAY * 330).await;
    assert_eq!(proxy.world().ca.offences, [""; 0]);
}

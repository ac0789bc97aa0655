//! Waits until the CA can see the records. Our own view ends a wait, and never blocks the order.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::acme::Job;
use crate::acme::failure::{Cause, Failure};
use crate::dns::providers::{Api, Driver, Provider};
use crate::dns::{NameServer, Place};
use crate::model::{CertificateName, Diagnostic, DnsConfig};

const MINUTE: Duration = Duration::from_secs(60);
/// For servers that are known to be the ones that the CA asks.
const LONGEST_WAIT: Duration = Duration::from_secs(2 * 3600);
/// How long names that have no certificate wait for a record that lags behind theirs.
const LONGEST_LAG: Duration = Duration::from_secs(120);
/// Past the provider's usual delay by this much, the wait is reported.
const OVERDUE: Duration = Duration::from_secs(240);

pub struct Awaited {
    pub name: CertificateName,
    pub value: String,
    pub place: Place,
}

/// On which of the servers that answer a record is.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Seen {
    Everywhere,
    Partly,
    Nowhere,
    /// None answers.
    Unknown,
}

#[derive(Debug, PartialEq)]
enum Outlook {
    Arrived,
    /// The CA's servers lack it.
    Missing,
    /// We cannot tell what the CA will see.
    Blind,
}

/// `public` are the servers that the zone is delegated to, and `local` those that the resolver names.
fn outlook(public: Seen, local: Seen, is_local_private: bool) -> Outlook {
    match (public, local) {
        (Seen::Everywhere, _) | (Seen::Unknown, Seen::Everywhere) => Outlook::Arrived,
        (Seen::Partly, _) | (Seen::Unknown, Seen::Partly) => Outlook::Missing,
        // A private CA looks at the local view, and a public one does not.
        (Seen::Nowhere, Seen::Everywhere) => Outlook::Blind,
        (Seen::Nowhere, _) => Outlook::Missing,
        (Seen::Unknown, Seen::Nowhere) if !is_local_private => Outlook::Missing,
        (Seen::Unknown, _) => Outlook::Blind,
    }
}

/// Each failed validation shows that the wait before it may have been too short.
fn blind_wait(usual: Duration, refusals: u32) -> Duration {
    usual.max(match refusals {
        0 => MINUTE,
        1 => MINUTE * 20,
        _ => MINUTE * 60,
    })
}

async fn seen(servers: &[NameServer], record: &Awaited) -> Seen {
    let answers = join_all(servers.iter().map(|server| server.has_text(&record.place.name, &record.value))).await;
    match (answers.contains(&Some(true)), answers.contains(&Some(false))) {
        (true, false) => Seen::Everywhere,
        (true, true) => Seen::Partly,
        (false, true) => Seen::Nowhere,
        (false, false) => Seen::Unknown,
    }
}

async fn look(record: &Awaited, config: &DnsConfig) -> Outlook {
    let Place { public_servers, local_servers, name, .. } = &record.place;
    let is_acme_dns = Provider::of(config).is_some_and(|provider| matches!(provider.driver, Driver::Own(Api::AcmeDns)));
    // It serves a value at once, and no wait brings it to a name that has no CNAME.
    if is_acme_dns && name.starts_with("_acme-challenge.") {
        return Outlook::Arrived;
    }
    let (public, local) = tokio::join!(seen(public_servers, record), seen(local_servers, record));
    outlook(public, local, local_servers.iter().any(NameServer::is_private))
}

pub async fn wait(job: Job<'_>, config: &DnsConfig, mut records: Vec<Awaited>) -> Result<(), Failure> {
    if let Some(fixed) = config.sleep {
        job.progress.say(format!("{}: waiting {fixed:?} (DNS_SLEEP)", job.spec.name_list()));
        sleep(fixed).await;
        return Ok(());
    }
    job.progress.say(format!("{}: waiting for the name servers", job.spec.name_list()));
    let usual = Provider::named(&config.api).map_or(Provider::USUAL_DELAY, |provider| provider.delay);
    let began = Instant::now();
    let mut longest = LONGEST_WAIT;
    loop {
        let outlooks = join_all(records.iter().map(|record| look(record, config))).await;
        let mut open = Vec::new();
        for (record, outlook) in records.into_iter().zip(outlooks) {
            let limit = if outlook == Outlook::Blind { blind_wait(usual, job.refusals) } else { LONGEST_WAIT };
            if outlook == Outlook::Arrived {
                if !job.held.is_some_and(|held| held.facts.has_name(&record.name)) {
                    longest = longest.min(usual.max(began.elapsed() + LONGEST_LAG));
                }
            } else if began.elapsed() < limit.min(longest) {
                open.push(record);
            } else {
                let name = &record.place.name;
                tracing::info!("{name} was not seen on its name servers; going ahead. DNS_SLEEP sets a fixed wait");
            }
        }
        records = open;
        let Some(first) = records.first() else { return Ok(()) };
        if began.elapsed() > MINUTE && job.is_outdated() {
            return Err(Failure::new(Cause::Local, "its settings changed during the order", "nothing to do"));
        }
        if began.elapsed() > usual + OVERDUE {
            job.issuing.report_delay(job.whole, overdue(job, first));
        }
        sleep((began.elapsed() / 4).clamp(Duration::from_millis(500), Duration::from_secs(30))).await;
    }
}

fn overdue(job: Job, record: &Awaited) -> Diagnostic {
    let Place { public_servers, local_servers, name, .. } = &record.place;
    let servers = if public_servers.is_empty() { local_servers } else { public_servers };
    let hosts: Vec<_> = servers.iter().map(|server| server.host.as_str()).collect();
    let hosts = if hosts.is_empty() { "its name servers".into() } else { hosts.join(", ") };
    Diagnostic::warning(
        job.spec.name_list(),
        format!("its order still waits for the TXT record {name} to appear on {hosts}"),
        "check that the provider runs those servers, or set a fixed wait with DNS_SLEEP",
    )
}

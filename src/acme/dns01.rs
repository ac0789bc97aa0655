//! The life of DNS-01 records: placed where the CA will look, awaited, and always removed.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::Job;
use super::failure::{Cause, Failure};
use super::records::{Editor, Record};
use super::validation::Pending;
use crate::dns::providers::Provider;
use crate::model::DnsConfig;

const LONGEST_PROPAGATION: Duration = Duration::from_secs(600);
/// The wait when no name server can be asked, as behind a firewall that blocks DNS.
const BLIND_WAIT: Duration = Duration::from_secs(60);

/// A record that resists this often was most likely never added.
const MOST_REMOVALS: u8 = 4;

/// Stored before they are placed, so that a crash leaves none behind for good.
#[derive(Default, Serialize, Deserialize)]
struct Placed {
    records: Vec<Record>,
}

pub async fn with_records(
    job: Job<'_>,
    config: &DnsConfig,
    group: &[Pending],
    verdict: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    let work = async {
        remove_leftovers(job).await;
        let outcome = async {
            let placed = place(job, config, group).await?;
            await_propagation(job, config, &placed.records).await;
            verdict.await
        };
        let outcome = outcome.await;
        remove_leftovers(job).await;
        outcome
    };
    if !Provider::holds_one_value(config.provider) {
        return work.await;
    }
    let _alone = job.issuing.single_value.lock().await;
    // It has no contents, and only names the lease.
    let among_replicas = [crate::cluster::Document::Record("single-value-dns".into())];
    job.issuing.ties.cluster.take_turn(&among_replicas, LONGEST_PROPAGATION).await.unwrap_or_default().run(work).await
}

async fn place(job: Job<'_>, config: &DnsConfig, group: &[Pending]) -> Result<Placed, Failure> {
    let failed = |problem: String| {
        Failure::new(Cause::Refused, problem, "check ACMESH_DNS_API_CONFIG, and that its key may edit this zone")
    };
    let (editor, resolver, mut placed) =
        (Editor::new(job, config).await.map_err(failed)?, &job.issuing.resolver, load(job).await);
    let inherited = placed.records.len();
    for pending in group {
        let name = resolver.challenge_name(pending.name.host.as_str()).await;
        let zone = match config.get("NSUPDATE_ZONE") {
            Some(zone) => zone.trim_end_matches('.').into(),
            None => resolver.zone_of(&name).await.into(),
        };
        let mut record = Record {
            domain: pending.name.host.to_string(),
            name,
            zone,
            value: pending.authorization.dns_value(),
            hook_output: String::new(),
            failed_removals: 0,
        };
        job.progress.say(format!("{}: adding a TXT record to {}", pending.name, record.name));
        placed.records.push(record.clone());
        store(job, &placed).await;
        editor.add(&mut record).await.map_err(|error| Failure {
            failing_names: [pending.name.to_string()].into(),
            ..failed(format!("the TXT record {} cannot be added: {error}", record.name))
        })?;
        placed.records.pop();
        placed.records.push(record);
        store(job, &placed).await;
    }
    Ok(Placed { records: placed.records.split_off(inherited) })
}

/// Our own view explains a wait, and never blocks the order.
async fn await_propagation(job: Job<'_>, config: &DnsConfig, records: &[Record]) {
    if let Some(fixed) = config.sleep {
        job.progress.say(format!("{}: waiting {fixed:?} (DNS_SLEEP)", job.spec.name_list()));
        return sleep(fixed).await;
    }
    job.progress.say(format!("{}: waiting for the name servers", job.spec.name_list()));
    let began = Instant::now();
    for record in records {
        let servers = job.issuing.resolver.authorities(&record.zone).await;
        loop {
            let answers = futures_util::future::join_all(
                servers.iter().map(|server| server.has_text(&record.name, &record.value)),
            )
            .await;
            let limit = match (answers.contains(&Some(false)), answers.contains(&Some(true))) {
                (false, true) => break,
                (true, _) => LONGEST_PROPAGATION,
                (false, false) => BLIND_WAIT,
            };
            if began.elapsed() >= limit {
                tracing::info!(
                    "{} was not seen on its name servers; going ahead. DNS_SLEEP sets a fixed wait",
                    record.name
                );
                break;
            }
            sleep((began.elapsed() / 4).clamp(Duration::from_millis(500), Duration::from_secs(10))).await;
        }
    }
}

/// A record that cannot be removed now is tried again with the next order or start.
pub async fn remove_leftovers(job: Job<'_>) {
    let Some(config) = &job.spec.terms.dns else { return };
    let placed = load(job).await;
    if placed.records.is_empty() {
        return;
    }
    let (editor, mut left) = (Editor::new(job, config).await, Placed::default());
    for record in placed.records.into_iter().rev().filter(|record| record.failed_removals < MOST_REMOVALS) {
        if let Err(error) = async { editor.as_ref().map_err(Clone::clone)?.remove(&record).await }.await {
            tracing::warn!(
                "{}",
                job.spec.terms.redact(&format!(
                    "the TXT record {} cannot be removed: {error}; if it stays, remove it by hand",
                    record.name
                ))
            );
            left.records.push(Record { failed_removals: record.failed_removals + 1, ..record });
        }
    }
    store(job, &left).await;
}

fn record_name(job: Job) -> String {
    format!("dns/{}.json", job.spec.folder())
}

async fn load(job: Job<'_>) -> Placed {
    let name = record_name(job);
    job.issuing.with_store(move |store| store.state.read(&name)).await.ok().flatten().unwrap_or_default()
}

async fn store(job: Job<'_>, placed: &Placed) {
    let (name, placed) = (record_name(job), Placed { records: placed.records.clone() });
    if let Err(error) = job.issuing.with_store(move |store| store.state.write(&name, &placed)).await {
        tracing::warn!("{error}; a challenge record may stay behind in DNS");
    }
}

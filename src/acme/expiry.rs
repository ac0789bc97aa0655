//! Warns of every served certificate that nears its end, whoever is meant to renew it.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::webhook::{self, Event};
use super::{Issuing, schedule};
use crate::certs::{CERTBOT_PREFIX, Catalog, Facts, ensure_default};
use crate::model::Diagnostic;

const DAY: SignedDuration = SignedDuration::from_hours(24);

#[derive(Default)]
pub struct Served {
    pub catalog: Arc<Catalog>,
    /// The stems that some site or container uses.
    pub stems: BTreeSet<String>,
}

pub async fn watch_expiry(issuing: Arc<Issuing>) {
    let mut served = issuing.ties.served.clone();
    let mut announced: HashMap<String, Timestamp> = HashMap::new();
    loop {
        let now = issuing.clock.now();
        let mut problems = Vec::from_iter(keep_default(&issuing, now).await);
        let ending: HashMap<_, _> = {
            let served = served.borrow_and_update();
            let in_use = served.stems.iter().filter_map(|stem| Some((stem, &served.catalog.get(stem)?.facts)));
            in_use
                .rev()
                .filter(|(_, facts)| nears_its_end(facts, now))
                .map(|(stem, facts)| (facts.fingerprint.clone(), (stem.clone(), facts.clone())))
                .collect()
        };
        announced.retain(|fingerprint, at| ending.contains_key(fingerprint) && now.duration_since(*at).abs() < DAY);
        for (fingerprint, (stem, facts)) in ending {
            let problem = warning(&stem, &facts, now);
            announced.entry(fingerprint).or_insert_with(|| {
                webhook::announce(&issuing, Event::Expiring, &facts.names, problem.to_string());
                now
            });
            problems.push(problem);
        }
        issuing.ties.board.set("expiry", problems);
        if let Ok(Err(_)) = tokio::time::timeout(issuing.config.check_interval, served.changed()).await {
            return;
        }
    }
}

/// Well after a managed certificate should have been renewed, and three weeks ahead at most.
fn nears_its_end(facts: &Facts, now: Timestamp) -> bool {
    facts.not_after.duration_since(now)
        < (schedule::lifetime(facts) / 10).max(schedule::lifetime(facts).min(DAY * 70) / 5).min(DAY * 21)
}

fn warning(stem: &str, facts: &Facts, now: Timestamp) -> Diagnostic {
    let subject = stem.trim_start_matches(CERTBOT_PREFIX);
    let fix = "replace it if it is your own; otherwise \"gangplank certs list\" says why it has not been renewed";
    if facts.not_after < now {
        Diagnostic::error(subject, format!("its certificate expired at {}", facts.not_after), fix)
    } else {
        Diagnostic::warning(subject, format!("its certificate expires at {}", facts.not_after), fix)
    }
}

async fn keep_default(issuing: &Issuing, now: Timestamp) -> Option<Diagnostic> {
    if !issuing.config.create_default {
        return None;
    }
    let error = issuing.with_store(move |store| ensure_default(store.root(), now)).await.err()?;
    Some(Diagnostic::error(
        "default.crt",
        format!("cannot be created ({error})"),
        "make the certificates volume writable, or remove CREATE_DEFAULT_CERTIFICATE",
    ))
}

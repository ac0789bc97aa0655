//! Waits until the CA can see the records. Our own view ends a wait, and never blocks the order.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::acme::failure::{Cause, Failure};
use crate::acme::job::Job;
use crate::dns::providers::{Api, Driver, Provider};
use crate::dns::{NameServer, RecordLocation};
use crate::model::{Authority, CertificateName, Diagnostic, DnsConfig};

const MINUTE: Duration = Duration::from_secs(60);
/// For servers that are known to be the ones that the CA asks.
const MAX_WAIT: Duration = Duration::from_secs(2 * 3600);
/// From the first server to the last. One that takes longer is most likely broken.
const MAX_SPREAD: Duration = Duration::from_secs(15 * 60);
/// How long names that have no certificate wait for a record that lags behind theirs.
const MAX_LAG: Duration = Duration::from_secs(120);
/// Past the provider's usual delay by this much, the wait is reported.
const OVERDUE: Duration = Duration::from_secs(240);

/// The domains of CAs that are known to look at the public name servers.
const PUBLIC_CAS: [&str; 6] = [
    "letsencrypt.org",
    "zerossl.com",
    "pki.goog",
    "ssl.com",
    "sectigo.com",
    "actalis.com",
];

pub struct Awaited {
    pub name: CertificateName,
    pub value: String,
    pub location: RecordLocation,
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

#[derive(Debug, Clone, Copy, PartialEq)]
enum Propagation {
    Arrived,
    /// Some of the CA's servers have it.
    Spreading,
    Missing,
    /// We cannot tell what the CA will see.
    Unobservable,
}

/// What each of a zone's servers has last answered. One lost packet must not pass for "it is there
/// now".
#[derive(Default)]
struct Answers(BTreeMap<usize, bool>);

/// One record, and what has been seen of it.
struct Watch {
    record: Awaited,
    public: Answers,
    local: Answers,
    /// When the first server had it.
    spreading_since: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
enum Visibility {
    Public,
    Private,
}

/// `public` are the servers that the zone is delegated to, and `local` those that the resolver
/// names.
fn propagation(
    public: Seen,
    local: Seen,
    local_servers: Visibility,
    ca: Visibility,
) -> Propagation {
    match (public, local) {
        (Seen::Everywhere, _) | (Seen::Unknown, Seen::Everywhere) => Propagation::Arrived,
        (Seen::Partly, _) | (Seen::Unknown, Seen::Partly) => Propagation::Spreading,
        // A private CA looks at the local view.
        (Seen::Nowhere, Seen::Everywhere) if ca == Visibility::Private => Propagation::Arrived,
        (Seen::Nowhere, _) => Propagation::Missing,
        (Seen::Unknown, Seen::Nowhere) if local_servers == Visibility::Public => {
            Propagation::Missing
        }
        (Seen::Unknown, _) => Propagation::Unobservable,
    }
}

impl Visibility {
    fn of_ca(authority: &Authority) -> Self {
        let Authority::Acme { directory, .. } = authority else {
            return Self::Private;
        };
        let uri = directory.parse::<http::Uri>().unwrap_or_default();
        match uri.host().and_then(psl::domain_str) {
            Some(domain) if PUBLIC_CAS.contains(&domain) => Self::Public,
            _ => Self::Private,
        }
    }

    fn of_servers(servers: &[NameServer]) -> Self {
        if servers.iter().any(NameServer::is_private) {
            Self::Private
        } else {
            Self::Public
        }
    }
}

/// Each failed validation shows that the wait before it may have been too short.
fn unobservable_wait(usual: Duration, refusals: u32) -> Duration {
    usual.max(match refusals {
        0 => MINUTE,
        1 => MINUTE * 20,
        _ => MINUTE * 60,
    })
}

impl Answers {
    async fn refresh(&mut self, servers: &[NameServer], record: &Awaited) -> Seen {
        let answers = join_all(
            servers
                .iter()
                .map(|server| server.has_text(&record.location.name, &record.value)),
        )
        .await;
        self.0.extend(
            answers
                .into_iter()
                .enumerate()
                .filter_map(|(index, answer)| Some((index, answer?))),
        );
        let any = |wanted: bool| self.0.values().any(|answer| *answer == wanted);
        match (any(true), any(false)) {
            (true, false) => Seen::Everywhere,
            (true, true) => Seen::Partly,
            (false, true) => Seen::Nowhere,
            (false, false) => Seen::Unknown,
        }
    }
}

impl Watch {
    fn new(record: Awaited) -> Self {
        Self {
            record,
            public: Answers::default(),
            local: Answers::default(),
            spreading_since: None,
        }
    }

    async fn observe(&mut self, job: Job<'_>, config: &DnsConfig) -> Propagation {
        let RecordLocation {
            public_servers,
            local_servers,
            name,
            ..
        } = &self.record.location;
        let is_acme_dns = Provider::of(config)
            .is_some_and(|provider| matches!(provider.driver, Driver::Own(Api::AcmeDns)));
        // It serves a value at once, and no wait brings it to a name that has no CNAME.
        if is_acme_dns && name.starts_with("_acme-challenge.") {
            return Propagation::Arrived;
        }
        let (public, local) = tokio::join!(
            self.public.refresh(public_servers, &self.record),
            self.local.refresh(local_servers, &self.record)
        );
        propagation(
            public,
            local,
            Visibility::of_servers(local_servers),
            Visibility::of_ca(&job.spec.authority),
        )
    }
}

pub async fn wait(job: Job<'_>, config: &DnsConfig, records: Vec<Awaited>) -> Result<(), Failure> {
    if let Some(fixed) = config.sleep {
        job.report(format!("waiting {fixed:?} (DNS_SLEEP)"));
        sleep(fixed).await;
        return Ok(());
    }
    job.report("waiting for the name servers");
    let usual =
        Provider::named(&config.api).map_or(Provider::USUAL_DELAY, |provider| provider.delay);
    let began = Instant::now();
    let mut longest = MAX_WAIT;
    let mut watches: Vec<_> = records.into_iter().map(Watch::new).collect();
    loop {
        let states = join_all(watches.iter_mut().map(|watch| watch.observe(job, config))).await;
        let elapsed = began.elapsed();
        let mut open = Vec::new();
        for (mut watch, propagation) in watches.into_iter().zip(states) {
            let limit = match propagation {
                Propagation::Arrived => {
                    if !job
                        .current
                        .is_some_and(|current| current.info.has_name(&watch.record.name))
                    {
                        longest = longest.min(usual.max(elapsed + MAX_LAG));
                    }
                    continue;
                }
                Propagation::Spreading => {
                    *watch.spreading_since.get_or_insert(elapsed) + MAX_SPREAD
                }
                Propagation::Missing => MAX_WAIT,
                Propagation::Unobservable => unobservable_wait(usual, job.refusals),
            };
            if elapsed < limit.min(longest) {
                open.push(watch);
            } else {
                let name = &watch.record.location.name;
                tracing::info!(
                    "{name} was not seen on its name servers; going ahead. DNS_SLEEP sets a \
                     fixed wait"
                );
            }
        }
        watches = open;
        let Some(Watch { record: first, .. }) = watches.first() else {
            return Ok(());
        };
        if began.elapsed() > MINUTE && job.is_outdated() {
            return Err(Failure::new(
                Cause::Local,
                "its settings changed during the order",
                "nothing to do",
            ));
        }
        if began.elapsed() > usual + OVERDUE {
            job.issuer
                .statuses
                .report_delay(job.full_spec, overdue(job, first));
        }
        sleep((began.elapsed() / 4).clamp(Duration::from_millis(500), Duration::from_secs(30)))
            .await;
    }
}

fn overdue(job: Job, record: &Awaited) -> Diagnostic {
    let RecordLocation {
        public_servers,
        local_servers,
        name,
        ..
    } = &record.location;
    let servers = if public_servers.is_empty() {
        local_servers
    } else {
        public_servers
    };
    let hosts: Vec<_> = servers.iter().map(|server| server.host.as_str()).collect();
    let hosts = if hosts.is_empty() {
        "its name servers".into()
    } else {
        hosts.join(", ")
    };
    Diagnostic::warning(
        job.spec.name_list(),
        format!("its order still waits for the TXT record {name} to appear on {hosts}"),
        "check that the provider runs those servers, or set a fixed wait with DNS_SLEEP",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_that_only_the_resolvers_servers_have_is_enough_for_a_private_ca_alone() {
        let with = |directory: &str| {
            let authority = Authority::Acme {
                directory: directory.into(),
                staging: false,
            };
            propagation(
                Seen::Nowhere,
                Seen::Everywhere,
                Visibility::Private,
                Visibility::of_ca(&authority),
            )
        };
        assert_eq!(
            with("https://ca.example.com/directory"),
            Propagation::Arrived
        );
        assert_eq!(
            with("https://acme-v02.api.letsencrypt.org/directory"),
            Propagation::Missing
        );
    }
}

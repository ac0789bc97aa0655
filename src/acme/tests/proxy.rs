//! The proxy's certificate side, from containers' settings to what a handshake is shown.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::{Instant, sleep};

use super::ca::PRODUCTION;
use super::world::World;
use super::{DAY, MINUTE};
use crate::acme::commands::{Action, Request};
use crate::acme::expiry::watch_expiry;
use crate::acme::on_demand::issue_on_demand;
use crate::acme::supervisor::supervise_certificates;
use crate::acme::{Issuer, IssuerLinks, Served};
use crate::certs::{Catalog, CertificateInfo, Demand, Scanner, Store};
use crate::clock::Clock;
use crate::config::{ProxyConfig, keep_site_settings};
use crate::model::{CertificateSpec, Container, Diagnostic, HostName};
use crate::observe::Diagnostics;
use crate::routing::{self, Inputs, Plan, Workload};

pub struct Proxy {
    folder: tempfile::TempDir,
    pub clock: Clock,
    world: Arc<Mutex<World>>,
    containers: Vec<Workload>,
    run: Run,
}

/// From one start to the next.
struct Run {
    config: ProxyConfig,
    open_diagnostics: Arc<Diagnostics>,
    wanted: watch::Sender<Vec<CertificateSpec>>,
    served: watch::Receiver<Served>,
    commands: mpsc::Sender<Request>,
    demands: mpsc::Sender<Demand>,
    /// All its tasks end when this is dropped.
    _tasks: tokio::task::JoinSet<()>,
}

/// Settings are written `NAME=value NAME=value`.
fn pairs(settings: &str) -> Vec<(&str, &str)> {
    settings
        .split(' ')
        .filter_map(|pair| pair.split_once('='))
        .collect()
}

/// The settings of a site with a certificate for the same names.
pub fn site(hosts: &str) -> String {
    format!("VIRTUAL_HOST={hosts} LETSENCRYPT_HOST={hosts}")
}

impl Proxy {
    pub fn start(settings: &str) -> Self {
        let clock = Clock::Paused("2027-01-01T00:00:00Z".parse().unwrap(), Instant::now());
        // In memory, where the thousands of writes of some years cost nothing.
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        let world = Arc::new(Mutex::new(World::new(clock)));
        let run = Run::start(folder.path(), settings, &world);
        Self {
            folder,
            clock,
            world,
            containers: Vec::new(),
            run,
        }
    }

    pub async fn restart(&mut self, settings: &str) {
        self.run.wanted.send_replace(Vec::new());
        // A renewer finishes its order first.
        sleep(MINUTE * 10).await;
        self.run = Run::start(self.folder.path(), settings, &self.world);
        self.publish().await;
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// These are then all that run. The first is the newest.
    pub async fn deploy(&mut self, containers: &[impl AsRef<str>]) {
        let workload = |(index, settings): (usize, &str)| {
            let name = format!("c{index:03}");
            let settings = keep_site_settings(pairs(settings), []);
            Workload::new(Arc::new(Container {
                id: name.clone(),
                name,
                settings,
                ..Container::default()
            }))
        };
        self.containers = containers
            .iter()
            .map(AsRef::as_ref)
            .enumerate()
            .map(workload)
            .collect();
        self.publish().await;
    }

    async fn publish(&self) {
        self.run.wanted.send_replace(self.plan().0.certificates);
        // The paused clock moves only when every task is idle, so a sleep lets all work finish.
        sleep(Duration::from_secs(10)).await;
    }

    /// Returns when the folder has changed.
    pub async fn changed(&mut self) {
        self.run.served.changed().await.unwrap();
        sleep(Duration::from_millis(1)).await;
    }

    pub fn plan(&self) -> (Plan, Arc<Catalog>) {
        let catalog = self.run.served.borrow().catalog.clone();
        let plan = routing::build(&Inputs {
            config: &self.run.config,
            proxy_networks: &Default::default(),
            workloads: &self.containers,
            mounted: &Default::default(),
            overrides: &Default::default(),
            guarded: &Default::default(),
            has_certificate: &|stem| catalog.get(stem).is_some(),
        });
        (plan, catalog)
    }

    /// What a handshake for each of the hosts is shown.
    pub fn shown_for(&self, hosts: &[&str]) -> Vec<Option<CertificateInfo>> {
        let (plan, catalog) = self.plan();
        let shown = |host: &&str| {
            let site = plan.table.site(443, true, host).unwrap()?;
            Some(
                catalog
                    .for_site(site, host, self.clock.now())?
                    .1
                    .info
                    .clone(),
            )
        };
        hosts.iter().map(shown).collect()
    }

    pub fn shown(&self, host: &str) -> Option<CertificateInfo> {
        self.shown_for(&[host]).remove(0)
    }

    pub fn is_trusted(&self, host: &str) -> bool {
        self.shown(host)
            .is_some_and(|info| is_trusted(&info, host, self.clock.now()))
    }

    /// All that `doctor` would say without probing.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        [
            self.run.config.warnings.clone(),
            self.plan().0.diagnostics,
            self.run.open_diagnostics.open(),
        ]
        .concat()
    }

    /// The same, one on each line.
    pub fn problems(&self) -> String {
        self.diagnostics()
            .iter()
            .map(Diagnostic::to_string)
            .collect::<Vec<_>>()
            .join("\n")
    }

    pub async fn command(&self, action: Action, host: &str) -> Result<String, String> {
        let (outcome, answer) = oneshot::channel();
        let request = Request {
            action,
            host: Some(host.into()),
            progress: Default::default(),
            outcome,
        };
        self.run.commands.send(request).await.ok().unwrap();
        let answer = answer.await.unwrap();
        sleep(Duration::from_secs(1)).await;
        answer.map_err(|error| error.to_string())
    }

    /// Does what a handshake does for an unknown name, and says whether it can be trusted then.
    pub async fn demand(&self, host: &str) -> bool {
        let (waiter, done) = oneshot::channel();
        self.run
            .demands
            .send((HostName::new(host).unwrap(), waiter))
            .await
            .unwrap();
        let _ = done.await;
        self.is_trusted(host)
    }
}

/// It does not use `CertificateInfo::covers`, which is under test.
pub fn is_trusted(info: &CertificateInfo, host: &str, now: Timestamp) -> bool {
    let wildcard = format!("*.{}", host.split_once('.').unwrap().1);
    let has_name = info
        .names
        .iter()
        .any(|name| name == host || *name == wildcard);
    has_name && info.issuer == PRODUCTION && (info.not_before..=info.not_after).contains(&now)
}

impl Run {
    fn start(folder: &std::path::Path, settings: &str, world: &Arc<Mutex<World>>) -> Self {
        let path = folder.display();
        let settings = format!(
            "GANGPLANK_CONFIG_DIR={path} GANGPLANK_ACMESH_DIR={path}/acme.sh \
             GANGPLANK_CERTBOT_DIR={path}/certbot GANGPLANK_ACMESH_HOME={path}/app {settings}"
        );
        let mut config = ProxyConfig::from_pairs(&pairs(&settings)).unwrap();
        config.acme.check_interval = DAY;
        let (serving, served) = watch::channel(Served::default());
        let open_diagnostics = Arc::new(Diagnostics::default());
        let stored = Arc::new(Notify::new());
        let links = IssuerLinks {
            metrics: Arc::default(),
            challenges: world.lock().unwrap().challenges.clone(),
            cluster: Default::default(),
            open_diagnostics: open_diagnostics.clone(),
            stored: stored.clone(),
            restarts: mpsc::unbounded_channel().0,
            served: served.clone(),
        };
        let mut issuer = Issuer::new(
            &config,
            Store::new(config.folders.certs(), Default::default()),
            links,
        );
        issuer.clock = world.lock().unwrap().clock;
        let for_http = world.clone();
        issuer.client.mock = Some(Arc::new(move |request| {
            for_http.lock().unwrap().serve(&request)
        }));
        let for_dns = world.clone();
        issuer.resolver.mock = Some(Arc::new(move |server, name, kind| {
            for_dns.lock().unwrap().resolve(server, name, kind)
        }));
        let issuer = Arc::new(issuer);

        let wanted = watch::Sender::default();
        let (commands, requests) = mpsc::channel(1);
        let (demands, demanded) = mpsc::channel(1024);
        let mut tasks = tokio::task::JoinSet::new();
        tasks.spawn(supervise_certificates(
            issuer.clone(),
            wanted.subscribe(),
            requests,
        ));
        tasks.spawn(issue_on_demand(issuer.clone(), demanded));
        tasks.spawn(watch_expiry(issuer));
        let folders = config.folders.clone();
        let scan = move || {
            Scanner::new(folders.certs(), &folders.certbot)
                .scan(&BTreeSet::new())
                .unwrap_or_default()
        };
        serving.send_modify(|served| served.catalog = scan().into());
        tasks.spawn(async move {
            loop {
                stored.notified().await;
                // Until all writes have ended.
                sleep(Duration::from_millis(1)).await;
                serving.send_modify(|served| served.catalog = scan().into());
            }
        });
        Self {
            config,
            open_diagnostics,
            wanted,
            served,
            commands,
            demands,
            _tasks: tasks,
        }
    }
}

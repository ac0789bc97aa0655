//! Renewal against the local CA.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, advance, sleep};

use super::{DAY, spec};
use crate::acme::{Issuer, IssuerLinks, Served, supervise_certificates};
use crate::certs::{CertificateInfo, FolderContents, Store};
use crate::clock::Clock;
use crate::config::ProxyConfig;
use crate::model::{CertificateSpec, KeyType};
use crate::observe::Diagnostics;

struct Bench {
    folder: tempfile::TempDir,
    clock: Clock,
    open_diagnostics: Arc<Diagnostics>,
    wanted: watch::Sender<Vec<CertificateSpec>>,
}

impl Bench {
    fn new() -> Self {
        let clock = Clock::Paused(Timestamp::now(), Instant::now());
        let mut bench = Self {
            folder: tempfile::tempdir().unwrap(),
            clock,
            open_diagnostics: Arc::default(),
            wanted: watch::Sender::default(),
        };
        bench.restart();
        bench
    }

    fn restart(&mut self) {
        self.wanted = watch::Sender::default();
        let links = IssuerLinks {
            metrics: Arc::default(),
            challenges: Arc::default(),
            cluster: Default::default(),
            open_diagnostics: self.open_diagnostics.clone(),
            stored: Arc::default(),
            restarts: mpsc::unbounded_channel().0,
            served: watch::channel(Served::default()).1,
        };
        let issuer = Issuer::new(&ProxyConfig::from_pairs(&[]).unwrap(), self.store(), links);
        tokio::spawn(supervise_certificates(
            Arc::new(Issuer {
                clock: self.clock,
                ..issuer
            }),
            self.wanted.subscribe(),
            mpsc::channel(1).1,
        ));
    }

    fn store(&self) -> Store {
        Store::new(self.folder.path().into(), Default::default())
    }

    /// The paused clock moves only when every task is idle, so a sleep lets all work finish.
    async fn want(&self, specs: &[&CertificateSpec]) {
        self.wanted
            .send_replace(specs.iter().copied().cloned().collect());
        sleep(Duration::from_millis(10)).await;
    }

    async fn pass(&self, time: Duration) {
        advance(time).await;
        sleep(Duration::from_secs(61)).await;
    }

    fn info(&self, spec: &CertificateSpec) -> CertificateInfo {
        match self.store().contents_for(spec).unwrap() {
            FolderContents::Managed { info, .. } => info,
            other => panic!("{other:?}; {:?}", self.open_diagnostics.open()),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_certificate_is_renewed_with_a_third_of_its_lifetime_left_and_keeps_its_key_type() {
    let mut bench = Bench::new();
    let wanted = spec(&["a.test"]);
    bench
        .want(&[&CertificateSpec {
            key_type: Some(KeyType::Ec384),
            ..wanted.clone()
        }])
        .await;
    let first = bench.info(&wanted);
    bench.restart();
    bench.want(&[&wanted]).await;
    bench.pass(59 * DAY).await;
    assert_eq!(bench.info(&wanted), first);
    bench.pass(DAY).await;
    let second = bench.info(&wanted);
    assert!(second.not_after > first.not_after);
    assert_eq!(second.key_type, Some(KeyType::Ec384));
}

#[tokio::test(start_paused = true)]
async fn a_renewal_rewrites_the_very_files_that_others_have_mounted() {
    let bench = Bench::new();
    let wanted = spec(&["a.test"]);
    bench.want(&[&wanted]).await;
    let folder = bench.folder.path().join("a.test");
    fs::write(folder.join("notes.txt"), "mine").unwrap();
    let inodes = || {
        [&folder, &folder.join("key.pem"), &folder.join("notes.txt")]
            .map(|path| path.metadata().unwrap().ino())
    };
    let before = inodes();
    let key = fs::read(folder.join("key.pem")).unwrap();
    bench.pass(61 * DAY).await;
    assert_ne!(fs::read(folder.join("key.pem")).unwrap(), key);
    assert_eq!(inodes(), before);
}

#[tokio::test(start_paused = true)]
async fn a_new_name_reissues_but_a_reordered_or_shorter_list_does_not() {
    let bench = Bench::new();
    bench.want(&[&spec(&["a.test"])]).await;
    let both = spec(&["a.test", "b.test"]);
    bench.want(&[&both]).await;
    let info = bench.info(&both);
    assert_eq!(info.names, ["a.test", "b.test"]);
    for changed in [
        spec(&["b.test", "a.test"]),
        spec(&["b.test"]),
        spec(&["a.test"]),
    ] {
        bench.want(&[&changed]).await;
        assert_eq!(bench.info(&changed), info);
    }
}

#[tokio::test(start_paused = true)]
async fn a_certificate_that_nobody_wants_stays_on_disk_and_is_not_renewed() {
    let bench = Bench::new();
    let wanted = spec(&["a.test"]);
    bench.want(&[&wanted]).await;
    let info = bench.info(&wanted);
    bench.want(&[]).await;
    bench.pass(80 * DAY).await;
    assert_eq!(bench.info(&wanted), info);
}

#[tokio::test(start_paused = true)]
async fn the_users_own_files_are_never_overwritten() {
    let bench = Bench::new();
    let path = |name| bench.folder.path().join(name);
    fs::create_dir(path("b.test")).unwrap();
    for own in ["a.test.crt", "b.test/fullchain.pem"] {
        fs::write(path(own), "mine").unwrap();
    }
    bench
        .want(&[
            &spec(&["a.test"]),
            &spec(&["b.test"]),
            &spec(&["c.test", "a.test"]),
        ])
        .await;
    for own in ["a.test.crt", "b.test/fullchain.pem"] {
        assert_eq!(fs::read_to_string(path(own)).unwrap(), "mine");
    }
    assert!(path("c.test.crt").exists() && !path("a.test.key").exists());
    assert_eq!(
        bench
            .open_diagnostics
            .open()
            .iter()
            .filter(|problem| problem.problem.contains("your own"))
            .count(),
        2
    );
}

//! Polls the mounted files off the control thread, and tells the control loop of changes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};

use crate::certs::{Catalog, Scanner};
use crate::config::Folders;
use crate::routing::Workload;

/// The pause between scans grows with the time that one takes, within these bounds.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(1500);

pub struct FileWatch {
    catalog: watch::Receiver<Arc<Catalog>>,
    nested: watch::Sender<BTreeSet<String>>,
}

impl FileWatch {
    /// Also returns the task that scans, which `rescan` can wake early.
    pub fn new(folders: &Folders, rescan: Arc<Notify>) -> (Self, impl Future<Output = ()> + use<>) {
        let ((found, catalog), (nested, mut wanted)) =
            (watch::channel(Arc::default()), watch::channel(BTreeSet::new()));
        let mut scanner = Scanner::new(folders.certs());
        let task = async move {
            let mut first = true;
            loop {
                let (began, nested) = (Instant::now(), wanted.borrow_and_update().clone());
                let Ok((changed, returned)) =
                    tokio::task::spawn_blocking(move || (scanner.scan(&nested), scanner)).await
                else {
                    return;
                };
                scanner = returned;
                if let Some(catalog) = changed.or_else(|| first.then(Catalog::default)) {
                    found.send_replace(Arc::new(catalog));
                }
                first = false;
                tokio::select! {
                    () = tokio::time::sleep((began.elapsed() * 50).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)) => {}
                    () = rescan.notified() => {}
                    Ok(()) = wanted.changed() => {}
                }
            }
        };
        (Self { catalog, nested }, task)
    }

    pub async fn changed(&mut self) {
        if self.catalog.changed().await.is_err() {
            std::future::pending().await
        }
    }

    pub fn catalog(&mut self) -> Arc<Catalog> {
        self.catalog.borrow_and_update().clone()
    }

    /// A `CERT_NAME` may point into a subfolder, where the scan does not look by itself.
    pub fn follow(&self, workloads: &[Workload]) {
        let named = workloads
            .iter()
            .flat_map(|workload| &workload.config.exposures)
            .filter_map(|exposure| exposure.site.cert_name.as_ref()?.as_ref());
        let nested = named.map(|name| name.as_str()).filter(|name| name.contains('/')).map(str::to_owned).collect();
        self.nested.send_if_modified(|current| std::mem::replace(current, nested) != *current);
    }
}

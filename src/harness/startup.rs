//! Starts the proxy on a thread of its own, without discovery, ACME or the control socket.

use std::cell::RefCell;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use super::proxy::{Log, Proxy};
use super::setup::Setup;
use crate::admin::Call;
use crate::certs::{Challenges, Store};
use crate::cluster::Cluster;
use crate::config::ProxyConfig;
use crate::control::{Control, FileWatch, Reports, Serving, Sources};
use crate::discovery::Inventory;
use crate::observe::{Diagnostics, Metrics, Output, start_logging};
use crate::server::{Admission, DataPlane, Listeners, Workers};

impl Setup {
    pub fn start(self) -> Proxy {
        let (found, inventory) = watch::channel(Inventory::default());
        let (stop, stopped) = oneshot::channel::<()>();
        let (started, on_start) = std::sync::mpsc::channel();
        let log = Log::default();
        let sink = log.clone();
        let folder = self.folder.path().to_owned();
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build_local(Default::default());
            runtime.unwrap().block_on(async {
                let (config, serving, stop_signal) = serving(
                    &folder,
                    &self.variables,
                    self.descriptors,
                    self.has_kept_ports,
                    sink,
                )
                .await;
                let shared = serving.plane.proxy.clone();
                let (commands, calls) = mpsc::channel(1);
                let runtime = tokio::runtime::Handle::current();
                started
                    .send((config.clone(), runtime, shared, commands, stop_signal))
                    .unwrap();
                tokio::select! {
                    () = control(config, serving, inventory, calls) => {}
                    _ = stopped => {}
                }
            });
        });
        let (config, runtime, shared, commands, stop_signal) = on_start.recv().unwrap();
        let proxy = Proxy {
            port: config.http_port,
            https_port: config.https_port,
            runtime,
            shared,
            found,
            commands,
            proxy_networks: self.proxy_networks,
            log,
            stop_signal,
            _stop: stop,
            folder: self.folder,
        };
        proxy.set_containers(self.containers);
        proxy.wait_for_log("Watching docker events");
        proxy
    }
}

/// As the product's, but with one worker, which shares the control thread.
async fn serving(
    folder: &std::path::Path,
    variables: &[(String, String)],
    descriptors: usize,
    has_kept_ports: bool,
    log: Log,
) -> (Arc<ProxyConfig>, Serving, CancellationToken) {
    thread_local!(static LOG: RefCell<Log> = RefCell::default());
    let metrics = Arc::new(Metrics::default());
    let output = Output::start(metrics.clone(), log.clone()).unwrap();
    // Events bypass the output thread, so that a test can rely on what is absent from the log.
    LOG.set(log);
    start_logging(
        |line| LOG.with_borrow_mut(|log| log.write_all(&line).unwrap()),
        tracing::Level::INFO,
        crate::observe::LineFormat::Text,
    );

    loop {
        let config = configure(folder, variables);
        let mut profiles = crate::app::profiles(&config).unwrap();
        let (admission, _) = Admission::new(&config, descriptors, metrics.clone());
        let challenges = Arc::new(Challenges::new(None));
        let plane = crate::app::data_plane(
            &config,
            challenges,
            crate::app::open_access(&config, &Cluster::default()),
            metrics.clone(),
            admission,
            &mut profiles,
            output.clone(),
        );
        let plane = Arc::new(DataPlane {
            has_kept_ports,
            ..plane
        });
        let workers = Workers::on_this_thread(&plane);
        // Another test may have one of the ports.
        if let Ok(listeners) = Listeners::reserve(&config, Default::default(), &workers).await {
            let serving = Serving {
                plane,
                profiles,
                listeners,
            };
            return (Arc::new(config), serving, workers.stop_signal());
        }
    }
}

/// Runs the control loop, and what it relies on.
async fn control(
    config: Arc<ProxyConfig>,
    serving: Serving,
    inventory: watch::Receiver<Inventory>,
    calls: mpsc::Receiver<Call>,
) {
    let shared = serving.plane.proxy.clone();
    let open_diagnostics = Arc::new(Diagnostics::default());
    let rescan = Arc::new(Notify::new());
    let store = Store::new(config.folders.certs(), config.acme.ownership);
    let (files, scanning) = FileWatch::new(&config, rescan.clone());
    let sources = Sources {
        config,
        inventory,
        files,
        cluster: Cluster::new(None, &store, &open_diagnostics, &rescan),
        state: store.state,
    };
    let reports = Reports {
        open_diagnostics: open_diagnostics.clone(),
        wanted: Default::default(),
        served: Default::default(),
    };
    let mut control = Control::new(sources, serving, reports).unwrap();
    tokio::select! {
        () = control.run(calls) => {}
        () = shared.logs.report_problems(&open_diagnostics) => {}
        () = crate::app::keep_access_current(&shared.access, &open_diagnostics) => {}
        () = scanning => {}
    }
}

fn configure(folder: &std::path::Path, variables: &[(String, String)]) -> ProxyConfig {
    // Below the range that the kernel gives to outgoing connections.
    let port = fastrand::u16(20_000..32_000);
    let [http_port, https_port] = [port, port + 1].map(|port| port.to_string());
    let folder = folder.display().to_string();
    let nothing = PathBuf::from(&folder).join("nothing").display().to_string();
    let html = PathBuf::from(&folder).join("html").display().to_string();
    let usual = [
        ("GANGPLANK_BIND", "127.0.0.1"),
        ("HTTP_PORT", &http_port),
        ("HTTPS_PORT", &https_port),
        ("GANGPLANK_CONFIG_DIR", &folder),
        ("GANGPLANK_HTML_DIR", &html),
        ("GANGPLANK_CERTBOT_DIR", &nothing),
        ("GANGPLANK_STANDALONE_FILE", &nothing),
        ("RESOLVERS", "127.0.0.1:1"),
    ];
    let own = variables
        .iter()
        .map(|(name, value)| (name.as_str(), value.as_str()));
    ProxyConfig::from_pairs(&usual.into_iter().chain(own).collect::<Vec<_>>()).unwrap()
}

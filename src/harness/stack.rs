//! Containers and files for one or more proxies, set up as with the `Stack` of `tests/support`.
//!
//! A container is a port on loopback, which it exposes as its only one.

use std::cell::RefCell;
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::backend::stop_listening;
use super::fixtures::echo::{self, Echo};
use super::fixtures::journal::read_journal;
use super::nginx::{port_of, reserve_port};
use super::proxy::Proxy;
use super::setup::Setup;
use crate::config::keep_site_settings;
use crate::discovery::Inventory;
use crate::model::{Attachment, Container, Networking, Phase};

/// All echo servers share one thread. So when one has answered, the others have had their turn.
static ECHO_RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(1).enable_all().build().unwrap()
});

pub struct Stack {
    folder: Arc<tempfile::TempDir>,
    containers: RefCell<Vec<Container>>,
    inventories: RefCell<Vec<watch::Sender<Inventory>>>,
    servers: RefCell<Vec<Arc<Echo>>>,
    reservations: RefCell<Vec<socket2::Socket>>,
}

/// A container with an echo server.
pub struct App {
    pub name: String,
    pub port: u16,
    server: Arc<Echo>,
    listener: TcpListener,
}

impl App {
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    /// Whether `/health` succeeds.
    pub fn set_healthy(&self, is_healthy: bool) {
        if is_healthy {
            std::fs::remove_file(&self.server.drain_file).unwrap();
        } else {
            std::fs::write(&self.server.drain_file, "").unwrap();
        }
    }

    /// Closes its port and its connections. The proxy is not told.
    pub fn stop_server(&self) {
        self.server.stopping.cancel();
        self.server.tasks.close();
        ECHO_RUNTIME.block_on(self.server.tasks.wait());
        stop_listening(&self.listener);
    }
}

impl Stack {
    pub fn new() -> Self {
        let stack = Self {
            folder: tempfile::tempdir().unwrap().into(),
            containers: RefCell::default(),
            inventories: RefCell::default(),
            servers: RefCell::default(),
            reservations: RefCell::default(),
        };
        for folder in ["nginx/certs", "html", "journal"] {
            std::fs::create_dir_all(stack.path(folder)).unwrap();
        }
        stack
    }

    /// `nginx/` is the proxy's configuration folder, and `html/` its web root.
    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    pub fn write(&self, relative: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(relative).parent().unwrap()).unwrap();
        std::fs::write(self.path(relative), contents).unwrap();
    }

    /// A port that refuses connections until this test listens on it.
    pub fn port(&self) -> u16 {
        let reservation = reserve_port();
        let port = port_of(&reservation);
        self.reservations.borrow_mut().push(reservation);
        port
    }

    /// `variables` are separated by spaces. [`Launch::env`] takes one that has a space in it.
    pub fn launch(&self, name: &str, variables: &str) -> Launch<'_> {
        let launch = Launch {
            stack: self,
            name: name.into(),
            variables: Vec::new(),
            labels: Vec::new(),
            service: None,
            tls: false,
        };
        variables.split_whitespace().fold(launch, Launch::env)
    }

    pub fn app(&self, name: &str, variables: &str) -> App {
        self.launch(name, variables).app()
    }

    pub fn proxy(&self, variables: &str) -> Proxy {
        self.launch("proxy", variables).proxy()
    }

    /// Starts an echo server on a port from [`Self::port`], without a container.
    pub fn echo(&self, name: &str, port: u16, tls: bool) -> App {
        let server = Arc::new(Echo {
            name: name.into(),
            tls,
            journal: self.path("journal"),
            drain_file: self.path(&format!("{name}.drain")),
            ..Echo::default()
        });
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).unwrap();
        listener.set_nonblocking(true).unwrap();
        let accepting = listener.try_clone().unwrap();
        let _context = ECHO_RUNTIME.enter();
        server
            .tasks
            .spawn(echo::listen(server.clone(), accepting.try_into().unwrap()));
        self.servers.borrow_mut().push(server.clone());
        App {
            name: name.into(),
            port,
            server,
            listener,
        }
    }

    /// As discovery reports a container that has just exited: requests wait for a successor.
    pub fn stop(&self, app: &App) {
        app.stop_server();
        for container in self.containers.borrow_mut().iter_mut() {
            if container.name == app.name {
                container.phase = Phase::Gone;
            }
        }
        self.publish();
    }

    /// As discovery reports a container that has been gone for longer than its hold time.
    pub fn forget(&self, name: &str) {
        self.containers
            .borrow_mut()
            .retain(|container| container.name != name);
        self.publish();
    }

    /// The ids of the requests that applications have received.
    pub fn journal(&self) -> Vec<String> {
        read_journal(&self.path("journal"))
    }

    fn publish(&self) {
        let containers: Vec<_> = self
            .containers
            .borrow()
            .iter()
            .cloned()
            .map(Arc::new)
            .collect();
        for inventory in self.inventories.borrow().iter() {
            inventory.send_modify(|inventory| inventory.containers = containers.clone());
        }
    }
}

impl AsRef<Path> for Stack {
    fn as_ref(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        for server in self.servers.get_mut() {
            server.stopping.cancel();
        }
    }
}

/// The settings of a container or a proxy that is about to start.
pub struct Launch<'a> {
    stack: &'a Stack,
    name: String,
    variables: Vec<(String, String)>,
    labels: Vec<(String, String)>,
    service: Option<String>,
    tls: bool,
}

fn split(setting: &str) -> (String, String) {
    let (name, value) = setting.split_once('=').unwrap();
    (name.into(), value.into())
}

fn borrowed(pairs: &[(String, String)]) -> impl Iterator<Item = (&str, &str)> {
    pairs
        .iter()
        .map(|(name, value)| (name.as_str(), value.as_str()))
}

impl Launch<'_> {
    pub fn env(mut self, variable: &str) -> Self {
        self.variables.push(split(variable));
        self
    }

    pub fn label(mut self, label: &str) -> Self {
        self.labels.push(split(label));
        self
    }

    /// A label under nginx-proxy's prefix.
    pub fn proxy_label(self, label: &str) -> Self {
        self.label(&format!("com.github.nginx-proxy.nginx-proxy.{label}"))
    }

    /// As a task of this Swarm service.
    pub fn of_service(mut self, name: &str) -> Self {
        self.service = Some(name.into());
        self
    }

    /// The echo server speaks HTTPS.
    pub fn tls(self) -> Self {
        Self { tls: true, ..self }
    }

    pub fn app(self) -> App {
        let app = self.stack.echo(&self.name, self.stack.port(), self.tls);
        self.exposing(Some(app.port));
        app
    }

    /// Starts the container alone. Whether anything listens on its port is up to the test.
    pub fn exposing(self, port: Option<u16>) {
        let network = Attachment {
            ipv4: Some(Ipv4Addr::LOCALHOST),
            bridged: true,
            ..Attachment::default()
        };
        let now = jiff::Timestamp::now();
        self.stack.containers.borrow_mut().push(Container {
            id: self.name.clone(),
            name: self.name,
            settings: keep_site_settings(borrowed(&self.variables), borrowed(&self.labels)),
            service: self.service,
            only_port: port,
            exposes_ports: port.is_some(),
            networking: Networking::Attached([("bridge".into(), network)].into()),
            created: now,
            started: now,
            ..Container::default()
        });
        self.stack.publish();
    }

    pub fn proxy(self) -> Proxy {
        let stack = self.stack;
        let setup = Setup {
            folder: stack.folder.clone(),
            variables: self.variables,
            containers: stack.containers.borrow().clone(),
            ..Setup::new()
        };
        let folder = stack.path("nginx");
        let proxy = setup
            .variable("GANGPLANK_CONFIG_DIR", folder.to_str().unwrap())
            .start();
        stack.inventories.borrow_mut().push(proxy.found.clone());
        proxy
    }
}

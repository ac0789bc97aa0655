//! The binary on loopback with its status page, before the echo server.

use std::net::TcpStream;
use std::process::Command;

use crate::support::*;

pub struct Replica {
    pub http_port: u16,
    pub https_port: u16,
    pub admin_port: u16,
    application: String,
    pub variables: Vec<(String, String)>,
    process: Option<Process>,
    _application: Process,
    /// Last, so that the logs are still there when a test fails.
    pub stack: Stack,
}

/// Starts a server, and returns when it listens.
pub fn serve(stack: &Stack, port: u16, command: &mut Command) -> Process {
    let process = Process::start(command, stack.path(&format!("{port}.log")));
    wait_for("the server", || {
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    process
}

/// With the variables that make a replica use it.
pub fn store(stack: &Stack, port: u16) -> (Process, String) {
    let mut redis = Command::new("redis-server");
    redis.args([
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--port",
        &port.to_string(),
    ]);
    let key = "0".repeat(32);
    let variables = format!("GANGPLANK_STORE=redis://127.0.0.1:{port} GANGPLANK_STORE_KEY={key}");
    (serve(stack, port, &mut redis), variables)
}

impl Replica {
    pub fn new() -> Self {
        let stack = Stack::without_network();
        let port = free_port();
        let mut echo = Command::new(backend_binary());
        Self {
            _application: serve(&stack, port, echo.env("PORTS", format!("127.0.0.1:{port}"))),
            application: format!("http://127.0.0.1:{port}"),
            http_port: free_port(),
            https_port: free_port(),
            admin_port: free_port(),
            variables: Vec::new(),
            process: None,
            stack,
        }
    }

    /// Each is a host and its further settings, in YAML.
    pub fn declare(&self, sites: &[(&str, &str)]) {
        let line = |(host, settings): &(&str, &str)| match settings.contains("VIRTUAL_UPSTREAM") {
            true => format!("{host}: {{{settings}}}\n"),
            false => format!(
                "{host}: {{VIRTUAL_UPSTREAM: '{}', {settings}}}\n",
                self.application
            ),
        };
        self.stack
            .write("sites.yml", String::from_iter(sites.iter().map(line)));
    }

    /// Ends the one that runs. `variables` are separated by spaces, and add to the earlier ones.
    pub fn start(&mut self, variables: &str) {
        self.stop();
        let pairs = variables
            .split_whitespace()
            .filter_map(|pair| pair.split_once('='));
        self.variables
            .extend(pairs.map(|(name, value)| (name.into(), value.into())));
        self.process = Some(self.stack.start_native(&mut self.command()));
        wait_for("readiness", || self.admin("/readyz", &[]).status == 200);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    fn command(&self) -> Command {
        let mut command = self.stack.native_command(self.http_port);
        command
            .env("HTTPS_PORT", self.https_port.to_string())
            .env("GANGPLANK_ADMIN", format!("127.0.0.1:{}", self.admin_port))
            .env("GANGPLANK_SITES", self.stack.path("sites.yml"))
            .env("RESOLVERS", "127.0.0.1:1")
            .envs(self.variables.clone());
        command
    }

    /// Whether a subcommand has succeeded, and what it has printed.
    pub fn try_run(&self, arguments: &str) -> (bool, String) {
        try_run(self.command().args(arguments.split(' ')))
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        run(self.command().args(arguments.split(' ')))
    }

    pub fn log(&self) -> String {
        self.process.as_ref().unwrap().logs()
    }

    pub fn admin(&self, path: &str, arguments: &[&str]) -> Reply {
        let url = format!("http://localhost:{}{path}", self.admin_port);
        curl("127.0.0.1", &[&[&*url], arguments].concat())
    }

    /// Of `a.test`, for the client that a trusted proxy names.
    pub fn status_for(&self, client: &str, path: &str) -> u16 {
        let url = format!("http://a.test:{}{path}", self.http_port);
        curl(
            "127.0.0.1",
            &[&url, "-H", &format!("X-Forwarded-For: {client}")],
        )
        .status
    }
}

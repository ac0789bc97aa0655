//! Containers with Traefik's labels.

mod closed;
mod deploys;
mod differential;
mod files;
mod generate;
mod guards;
mod middlewares;
mod oracle;
mod services;
mod side_by_side;
mod streams;

use crate::harness::Proxy;
use crate::harness::fixtures::pki::Authority;
use crate::harness::stack::{App, Launch, Stack};

const ON: &str = "GANGPLANK_TRAEFIK_LABELS=true";
/// The user `ann` with the password `secret`.
const USERS: &str = "ann:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=";

impl Stack {
    /// One label to a line. `R.`, `S.` and `M.` stand for the start of a router's, a service's and
    /// a middleware's, and `USERS` for [`USERS`].
    fn labelled(&self, name: &str, labels: &str) -> Launch<'_> {
        let lines = labels
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty());
        let launch = self.launch(name, "").label("traefik.enable=true");
        lines.fold(launch, |launch, line| launch.label(&in_full(line)))
    }

    /// With a certificate for any host, and `dynamic.yml` if there is one.
    fn traefik_proxy(&self, variables: &str) -> Proxy {
        Authority::new(self, "ca").install(self, "default", "any.test");
        let file = Some(self.path("dynamic.yml")).filter(|path| path.exists());
        let file = file.map(|path| format!("GANGPLANK_TRAEFIK_FILE={}", path.display()));
        self.proxy(&format!("{ON} {} {variables}", file.unwrap_or_default()))
    }

    fn routed(&self, name: &str, labels: &str) -> App {
        self.labelled(name, labels).app()
    }
}

impl Proxy {
    /// The name of the application that answers, or else the status.
    fn outcome(&self, arguments: &[&str]) -> String {
        let reply = self.curl(arguments);
        match reply.header("x-name") {
            "" => reply.status.to_string(),
            name => name.into(),
        }
    }

    #[track_caller]
    fn assert_logged(&self, text: &str) {
        assert!(self.log().contains(text), "no {text:?} in\n{}", self.log());
    }
}

fn in_full(label: &str) -> String {
    let label = label.replace("=USERS", &format!("={USERS}"));
    match label.split_once('.') {
        Some(("R", rest)) => format!("traefik.http.routers.{rest}"),
        Some(("S", rest)) => format!("traefik.http.services.{rest}"),
        Some(("M", rest)) => format!("traefik.http.middlewares.{rest}"),
        _ => label,
    }
}

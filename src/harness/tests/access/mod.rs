//! Guards: what they cover, whom they judge, and what they cost.

mod addresses;
mod authorizers;
mod client_certificates;
mod defaults;
mod files;
mod guard_scopes;
mod lasting_guards;
mod login_service;
mod model;
mod passwords;
mod paths;
mod rates;
mod reference;
mod site_rules;

use base64::Engine;

use crate::harness::backend::{Backend, OK, Requests};
use crate::harness::{Proxy, Setup};

const ANN: &str = "ann:{PLAIN}secret";
const REFUSED: &str = "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n";

/// The header of a user whose password is `secret`.
fn login(user: &str) -> String {
    format!(
        "Authorization: Basic {}",
        base64::engine::general_purpose::STANDARD.encode(format!("{user}:secret"))
    )
}

fn application() -> (Backend, Requests) {
    Backend::always(OK)
}

impl Setup {
    /// `vhost.d/a.test`. In it, `FILE` stands for the directives that serve one file at any path.
    fn snippet(self, text: &str) -> Self {
        let text = text.replace("FILE", "root /etc/nginx/site; try_files /file =404;");
        self.file("site/file", "the file")
            .file("users", ANN)
            .file("vhost.d/a.test", &text)
    }
}

impl Proxy {
    #[track_caller]
    fn statuses<const N: usize>(&self, targets: [&str; N], fields: &[&str]) -> [u16; N] {
        targets.map(|target| self.get_with(target, fields).status())
    }
}

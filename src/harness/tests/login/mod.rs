//! Logins, against a scripted provider.

mod flow;
mod rules;
mod sessions;
mod tokens;

use std::time::Duration;

use crate::harness::backend::{Backend, OK, Requests};
use crate::harness::browser::Browser;
use crate::harness::message::Message;
use crate::harness::provider::Provider;
use crate::harness::{Proxy, Setup, container};
use crate::model::Container;

const HOME: &str = "http://a.test/";
const LOGOUT: &str = "http://a.test/.gangplank/logout";
const HTML: &str = "Accept: text/html";

struct World {
    proxy: Proxy,
    provider: Provider,
    backend: Backend,
    /// Those that have reached the application.
    requests: Requests,
}

impl World {
    /// Each of `sites` has the variables of one container.
    fn new(sites: &[&str]) -> Self {
        Self::with(Setup::new(), sites)
    }

    fn with(setup: Setup, sites: &[&str]) -> Self {
        Self::of(Provider::start(), setup, sites)
    }

    fn of(provider: Provider, mut setup: Setup, sites: &[&str]) -> Self {
        let (backend, requests) = Backend::always(OK);
        setup.containers = containers(&backend, sites);
        Self {
            proxy: setup.with_provider(&provider).start(),
            provider,
            backend,
            requests,
        }
    }

    fn restart(self, sites: &[&str]) -> Self {
        Self::of(self.provider, self.proxy.stop(), sites)
    }

    fn deploy(&self, sites: &[&str]) {
        self.proxy.deploy(containers(&self.backend, sites));
    }

    /// A new browser that has been let in there.
    #[track_caller]
    fn log_in(&self, url: &str) -> Browser {
        let mut browser = Browser::default();
        assert_eq!(browser.open(&self.proxy, url).text(), "ok");
        self.requests.so_far();
        browser
    }

    /// As a script of the page asks, with the cookies of `a.test`.
    #[track_caller]
    fn fetch(&self, browser: &Browser, target: &str) -> Message {
        self.proxy
            .get_with(target, &[&browser.cookie_field("a.test")])
    }

    fn pass(&self, seconds: u64) {
        self.proxy
            .pause_clock()
            .advance(Duration::from_secs(seconds));
    }
}

fn containers(backend: &Backend, sites: &[&str]) -> Vec<Container> {
    let named = sites.iter().enumerate();
    let containers = named.map(|(index, own)| container(&format!("app{index}"), backend.port, own));
    containers.collect()
}

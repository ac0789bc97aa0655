//! Starts what decides who gets in, beyond the routes: bans, countries and logins.

use std::future::pending;
use std::sync::Arc;

use crate::bans::Bans;
use crate::cluster::Cluster;
use crate::config::ProxyConfig;
use crate::disk::StateFolder;
use crate::dns::Resolver;
use crate::geoip::Countries;
use crate::login::Logins;
use crate::observe::Diagnostics;
use crate::outbound::Client;
use crate::proxy::AccessControl;

/// It reads what is stored, so that the first request is judged as the last one was.
pub fn open(config: &ProxyConfig, cluster: &Cluster) -> AccessControl {
    let folder = StateFolder::inside(&config.folders.certs());
    let client = Client::new(&config.acme.outbound, Resolver::new(&config.resolvers));
    let store = config.store.as_ref();
    let logins = |oidc| Logins::open(oidc, store, &client, &folder, cluster).into();
    AccessControl {
        bans: Bans::open(&config.bans, &client, &folder, cluster),
        countries: Arc::new(Countries::open(config.geoip.clone())),
        logins: config.oidc.as_ref().map(logins),
        hides_login_cookies: config.names_provider,
    }
}

/// Never returns.
pub async fn keep_current(access: &AccessControl, open_diagnostics: &Diagnostics) {
    let logins = async {
        match &access.logins {
            Some(logins) => logins.run(open_diagnostics).await,
            None => pending().await,
        }
    };
    tokio::select! {
        never = access.bans.run(open_diagnostics) => match never {},
        never = access.countries.follow(open_diagnostics) => match never {},
        never = logins => match never {},
    }
}

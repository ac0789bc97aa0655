//! Stores the admitted names, and turns them into wanted certificates.

use std::collections::HashSet;

use crate::acme::issuer::Issuer;
use crate::acme::state::on_demand::OnDemandNames;
use crate::model::{CertificateName, CertificateSpec, HostName};

const FILE: &str = "on-demand.json";

pub async fn load(issuer: &Issuer) {
    match issuer
        .with_store(|store| store.state.read_or_default(FILE))
        .await
    {
        Ok(names) => drop(issuer.on_demand.names.send_replace(names)),
        Err(error) => tracing::warn!(
            "{error}; each name is asked about again when its certificate has expired"
        ),
    }
}

pub async fn update(issuer: &Issuer, change: impl FnOnce(&mut OnDemandNames)) {
    issuer.on_demand.names.send_modify(change);
    let _guard = issuer.on_demand.saving.lock().await;
    let names = issuer.on_demand.names.borrow().clone();
    let write = issuer.with_store(move |store| store.state.write(FILE, &names));
    if let Err(error) = write.await {
        tracing::warn!(
            "{error}; names that were admitted on demand will not be remembered after a restart"
        );
    }
}

/// `None` when the proxy's certificate settings cannot work.
pub fn spec(issuer: &Issuer, name: &str) -> Option<CertificateSpec> {
    let first = CertificateName {
        host: HostName::for_demand(name)?,
        wildcard: false,
    };
    let mut spec = issuer.config.bare_spec(first, false);
    spec.links.insert(name.into());
    spec.options = issuer.config.own_options(&spec.authority)?;
    spec.options.is_on_demand = true;
    Some(spec)
}

/// For the admitted names that no container asks for.
pub fn specs(issuer: &Issuer, wanted: &[CertificateSpec]) -> Vec<CertificateSpec> {
    let names = issuer.on_demand.names.borrow();
    if names.admitted.is_empty() {
        return Vec::new();
    }
    let wanted = wanted.iter().flat_map(|spec| &spec.names);
    let taken: HashSet<_> = wanted
        .filter(|name| !name.wildcard)
        .map(|name| name.host.as_str())
        .collect();
    let free = names
        .admitted
        .iter()
        .filter(|name| !taken.contains(name.as_str()));
    free.filter_map(|name| spec(issuer, name)).collect()
}

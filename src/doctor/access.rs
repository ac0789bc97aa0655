//! What is wrong with logins, and with the database of countries.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::login::Logins;
use crate::model::{Diagnostic, Origin, Site, is_private};
use crate::status::View;

const MAX_DATABASE_AGE: SignedDuration = SignedDuration::from_hours(24 * 180);

pub async fn examine(view: &View) -> Vec<Diagnostic> {
    let mut findings = Vec::from_iter(old_database(view));
    if let Some(logins) = &view.proxy.access.logins {
        findings.extend(logins.examine().await);
        findings.extend(plain_issuer(&logins.config.issuer));
        findings.extend(redirect_uri(view, logins));
        findings.extend(unused_provider(view));
        findings.extend(plain_sites(view));
    }
    findings
}

fn is_public(origin: &Origin) -> bool {
    match origin.host.ip() {
        Some(address) => !is_private(address),
        None => !origin.host.is_local() && origin.host.as_str().contains('.'),
    }
}

fn plain_issuer(issuer: &str) -> Option<Diagnostic> {
    let origin = Origin::of_url(issuer)?;
    (!origin.is_https && is_public(&origin)).then(|| {
        Diagnostic::warning(
            "login",
            "the provider is asked without HTTPS, so anybody on the way can forge a login",
            "start GANGPLANK_OIDC_ISSUER with https://",
        )
    })
}

fn redirect_uri(view: &View, logins: &Logins) -> Option<Diagnostic> {
    let uri = logins.redirect_uri()?;
    let origin = &uri.origin;
    let host = origin.host.as_str();
    let routes = view.proxy.routes.load();
    let site = routes.table.site_at(origin)?;
    let choose_another = "set GANGPLANK_OIDC_REDIRECT_URI to another, and register that";
    if routes
        .table
        .passthroughs
        .contains_key(&site.pattern.to_string())
    {
        let problem = format!("the redirect URI {uri} is on a host that is passed through");
        return Some(Diagnostic::error("login", problem, choose_another));
    }
    if !origin.is_https {
        let problem = format!("the redirect URI {uri} has no HTTPS, which most providers demand");
        return is_public(origin).then(|| Diagnostic::warning("login", problem, choose_another));
    }
    let catalog = view.served.borrow().catalog.clone();
    let certificate = catalog.for_site(site, host, Timestamp::now());
    let is_certified = certificate.is_some_and(|(_, certificate)| certificate.info.covers(host));
    (!is_certified && !view.config.is_behind_balancer()).then(|| {
        Diagnostic::error(
            "login",
            format!("the host of the redirect URI {uri} has no certificate, so no login can end"),
            format!("add {host} to the LETSENCRYPT_HOST of any container"),
        )
    })
}

fn unused_provider(view: &View) -> Option<Diagnostic> {
    let routes = view.proxy.routes.load();
    let is_used = view.config.admin_login.is_some() || routes.table.has_login();
    (!is_used).then(|| {
        let problem = "there is a provider, but no site has a login";
        Diagnostic::warning("login", problem, "set VIRTUAL_LOGIN on a container")
    })
}

fn plain_sites(view: &View) -> Vec<Diagnostic> {
    let routes = view.proxy.routes.load();
    let is_exposed = |site: &&Arc<Site>| {
        let origin = Origin::new(false, &site.pattern.to_string());
        !site.access.logins.is_empty()
            && site.certificate.is_none()
            && origin.is_some_and(|origin| is_public(&origin))
            && !view.config.is_behind_balancer()
    };
    let exposed = routes.table.sites.iter().filter(is_exposed);
    let problem = "has a login but no HTTPS, so anybody on the way can take over a session";
    exposed
        .map(|site| Diagnostic::warning(&site.pattern, problem, "set LETSENCRYPT_HOST"))
        .collect()
}

fn old_database(view: &View) -> Option<Diagnostic> {
    let path = view.config.geoip.as_ref()?;
    let made = view.proxy.access.countries.made()?;
    (made < Timestamp::now() - MAX_DATABASE_AGE).then(|| {
        Diagnostic::warning(
            path.display(),
            format!(
                "was made on {}, and addresses change countries",
                made.strftime("%Y-%m-%d")
            ),
            "replace it now and then, as geoipupdate does",
        )
    })
}

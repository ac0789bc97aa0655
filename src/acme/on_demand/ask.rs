//! `GANGPLANK_ON_DEMAND_ASK`: the operator's word on whether a name may have a certificate.

use std::time::Duration;

use http::Request;

use crate::acme::issuer::Issuer;
use crate::acme::services::redacted::Redacted;
use crate::config::OnDemandConfig;
use crate::disk::unique_suffix;
use crate::model::{Diagnostic, HostName};
use crate::outbound::ClientError;

const SUBJECT: &str = "GANGPLANK_ON_DEMAND_ASK";
const TIMEOUT: Duration = Duration::from_secs(10);

pub enum Verdict {
    Admitted,
    Refused { status: u16 },
}

/// Why it has given no verdict.
#[derive(Debug, thiserror::Error)]
pub enum AskError {
    #[error(transparent)]
    Unreachable(Redacted<ClientError>),
    #[error("no reply in {} seconds", TIMEOUT.as_secs())]
    Timeout,
    #[error("status {0}")]
    Status(u16),
}

/// An outage is reported until the next verdict.
pub async fn ask(
    issuer: &Issuer,
    config: &OnDemandConfig,
    name: &str,
) -> Result<Verdict, AskError> {
    let verdict = request(issuer, config, name).await;
    let problem = verdict.as_ref().err().map(outage);
    issuer
        .links
        .open_diagnostics
        .set(SUBJECT, Vec::from_iter(problem));
    verdict
}

async fn request(
    issuer: &Issuer,
    config: &OnDemandConfig,
    name: &str,
) -> Result<Verdict, AskError> {
    let base = config.ask.reveal().split('#').next().unwrap_or_default();
    let client = issuer
        .on_demand
        .client
        .get_or_init(|| issuer.client.for_service(base));
    let sending = client.send(Request::get(url_for(base, name)), "");
    let status = match tokio::time::timeout(TIMEOUT, sending).await {
        Ok(Ok(response)) => response.status().as_u16(),
        Ok(Err(error)) => return Err(AskError::Unreachable(Redacted::new(error, [&config.ask]))),
        Err(_) => return Err(AskError::Timeout),
    };
    match status {
        200..300 => Ok(Verdict::Admitted),
        // A redirect is most likely to a login, or to HTTPS. 401 and 407 are about us, and not
        // about the name.
        300..=399 | 401 | 407 | 408 | 429 | 500.. => Err(AskError::Status(status)),
        _ => Ok(Verdict::Refused { status }),
    }
}

fn url_for(base: &str, name: &str) -> String {
    if base.ends_with("?domain=") || base.ends_with("&domain=") {
        format!("{base}{name}")
    } else if base.contains('?') {
        format!("{base}&domain={name}")
    } else {
        format!("{base}?domain={name}")
    }
}

fn outage(error: &AskError) -> Diagnostic {
    Diagnostic::error(
        SUBJECT,
        format!("gives no verdict ({error}), so no name gets or renews a certificate on demand"),
        "check its address; it must answer 200 to admit a name, and 403 or 404 to refuse one",
    )
}

/// Asks about a name that cannot be anybody's.
pub async fn check_ask(issuer: &Issuer) -> Option<Diagnostic> {
    let config = issuer.config.on_demand.as_ref()?;
    let name = HostName::new(&format!("probe-{}.invalid", unique_suffix())).ok()?;
    match request(issuer, config, name.as_str()).await {
        Ok(Verdict::Refused { .. }) => None,
        Err(error) => Some(outage(&error)),
        Ok(Verdict::Admitted) => Some(Diagnostic::warning(
            SUBJECT,
            "admits any name, so a stranger can use up the CA's rate limits",
            "have it answer 403 or 404 for a domain that is no customer's",
        )),
    }
}

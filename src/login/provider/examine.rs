//! What `doctor` asks the provider: its metadata, its time, and whether it knows our client.

use bytes::Bytes;
use http::Request;
use http::header::LOCATION;
use jiff::SignedDuration;

use super::discovery::Provider;
use super::error::{LoginError, ProviderError};
use super::grants::FlowSecrets;
use super::metadata::send;
use super::verify::MAX_CLOCK_LEAD;
use crate::login::key::random_text;
use crate::model::{Diagnostic, RedirectUri};

const MAX_HARMLESS_SKEW: i64 = 15;

impl Provider {
    pub async fn examine(&self, redirect_uri: Option<&RedirectUri>) -> Vec<Diagnostic> {
        let metadata = match self.fresh_metadata().await {
            Ok(metadata) => metadata,
            Err(error) => return vec![error.diagnostic(&self.config.issuer)],
        };
        let mut findings = Vec::from_iter(metadata.clock_lead.and_then(check_clock));
        if let Some(uri) = redirect_uri {
            // Some providers blame the client for a wrong redirect URI too.
            match self.try_authorization(uri).await {
                Some(refusal) => findings.push(refusal),
                None => findings.extend(self.try_client_secret(uri).await),
            }
        }
        findings
    }

    /// Begins a login. A provider turns down an unknown redirect URI before it asks who is there.
    async fn try_authorization(&self, uri: &RedirectUri) -> Option<Diagnostic> {
        let url = self.authorization_url(uri, random_text(), made_up_secrets());
        let request = Request::get(url.await.ok()?);
        let response = send(&self.http, request, Bytes::new()).await.ok()?;
        let location = response.headers().get(LOCATION);
        let location = location.and_then(|location| location.to_str().ok());
        let (path, query) = location
            .unwrap_or_default()
            .split_once('?')
            .unwrap_or_default();
        let fields: Vec<(String, String)> = serde_urlencoded::from_str(query).unwrap_or_default();
        let error = fields.iter().find(|(name, _)| name == "error");
        // Cloudflare's 403 is about us not being a browser.
        let is_refused = matches!(response.status().as_u16(), 400 | 403)
            && !response.headers().contains_key("cf-mitigated");
        let answer = match error {
            Some((_, code)) => format!("{code:.50?}"),
            None if path.ends_with("/error") => "an error page".into(),
            None if is_refused => response.status().to_string(),
            None => return None,
        };
        let client_id = &self.config.client_id;
        let fix = match error {
            Some((_, code)) if code == "invalid_scope" => {
                "set GANGPLANK_OIDC_SCOPES to those that the client may have".into()
            }
            _ => format!("register the redirect URI {uri} for the client {client_id}"),
        };
        let problem = format!("the provider answers a request to log in with {answer}");
        Some(Diagnostic::error("login", problem, fix))
    }

    /// A made-up code is refused in one way to a client that is known, and in another to the rest.
    async fn try_client_secret(&self, uri: &RedirectUri) -> Option<Diagnostic> {
        match self.redeem(uri, random_text(), made_up_secrets()).await {
            Err(LoginError::Provider(
                error @ (ProviderError::WrongClient | ProviderError::Unreachable(_)),
            )) => Some(error.diagnostic(&self.config.issuer)),
            _ => None,
        }
    }
}

fn made_up_secrets() -> FlowSecrets {
    FlowSecrets {
        nonce: random_text(),
        verifier: random_text(),
    }
}

fn check_clock(lead: SignedDuration) -> Option<Diagnostic> {
    let seconds = lead.as_secs().abs();
    let direction = if lead.is_positive() {
        "behind"
    } else {
        "ahead of"
    };
    let problem = format!("this server's clock is {seconds} s {direction} the provider's");
    let fix = "turn on time synchronisation on both, as with \"timedatectl set-ntp true\"";
    match seconds {
        ..=MAX_HARMLESS_SKEW => None,
        _ if seconds <= MAX_CLOCK_LEAD => Some(Diagnostic::warning("login", problem, fix)),
        _ => Some(Diagnostic::error(
            "login",
            problem + ", so tokens are refused",
            fix,
        )),
    }
}

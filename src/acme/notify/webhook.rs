//! `GANGPLANK_WEBHOOK`: one JSON message that Slack, Discord and a script can all take.

use std::time::Duration;

use http::Request;
use http::header::CONTENT_TYPE;
use serde::Serialize;

use crate::acme::issuer::Issuer;
use crate::acme::services::redacted::Redacted;
use crate::model::{Diagnostic, Secret};
use crate::outbound::{Client, ClientError};

const SETTING: &str = "GANGPLANK_WEBHOOK";
/// In seconds, before each try.
const DELAYS: [u64; 4] = [0, 5, 60, 600];

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Issued,
    Failing,
    Expiring,
}

#[derive(Debug, thiserror::Error)]
enum DeliveryError {
    #[error("status {0}")]
    Status(u16),
    #[error(transparent)]
    Unreachable(Redacted<ClientError>),
}

/// Delivers in the background, so that a slow receiver delays no certificate.
pub fn announce(issuer: &Issuer, event: Event, names: &[String], message: String) {
    let Some(url) = issuer.config.webhook.clone() else {
        return;
    };
    let body = body(event, names, &message);
    let client = issuer.client.clone();
    let open_diagnostics = issuer.links.open_diagnostics.clone();
    let queue = issuer.queues.webhook.clone();
    tokio::spawn(async move {
        for delay in DELAYS {
            tokio::time::sleep(Duration::from_secs(delay)).await;
            let _permit = queue.acquire().await;
            tokio::time::sleep(Duration::from_secs(1)).await;
            let Err(error) = deliver(&client, &url, body.clone()).await else {
                return open_diagnostics.set("webhook", Vec::new());
            };
            let problem = format!("does not take messages ({error})");
            let diagnostic = Diagnostic::error(SETTING, problem, "check its address");
            open_diagnostics.set("webhook", vec![diagnostic]);
        }
    });
}

fn body(event: Event, names: &[String], message: &str) -> String {
    // Slack reads `text`, in which these three are markup. Discord reads `content`, up to 2000
    // characters.
    let text = message
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    let body = serde_json::json!({
        "text": text,
        "content": format!("{message:.1900}"),
        "allowed_mentions": {"parse": []},
        "event": event,
        "names": names,
    });
    body.to_string()
}

async fn deliver(client: &Client, url: &Secret, body: String) -> Result<(), DeliveryError> {
    let request = Request::post(url.reveal()).header(CONTENT_TYPE, "application/json");
    match client.send(request, body).await {
        Ok(response) if response.status().is_success() => Ok(()),
        Ok(response) => Err(DeliveryError::Status(response.status().as_u16())),
        Err(error) => Err(DeliveryError::Unreachable(Redacted::new(error, [url]))),
    }
}

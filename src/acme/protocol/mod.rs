//! Requests to a CA (RFC 8555): signed, with a fresh nonce, and with what the reply's headers say.
//!
//! It is our own because the ACME crates sign with P-256 only, or need OpenSSL. Accounts that are
//! taken over often have RSA keys.

mod key;
pub mod objects;
mod problem;

use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, LINK, LOCATION};
use http::{HeaderMap, Request, Response, StatusCode};
use jiff::{SignedDuration, Timestamp};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use key::{AccountKey, UnusableKey, encode};

use crate::acme::failure::{Cause, Failure, ProblemKind};
use crate::clock::Clock;
use crate::outbound::{Client, retry_after};
use objects::{Directory, Problem};

/// A request with a rejected nonce has done nothing, and is sent again (RFC 8555 section 6.5).
const MAX_NONCES: usize = 20;

/// ZeroSSL asks for a day while it needs minutes. By then the order would have been given up.
const MAX_RETRY_AFTER: SignedDuration = SignedDuration::from_hours(1);
const FALLBACK_RETRY_AFTER: SignedDuration = SignedDuration::from_mins(1);

#[derive(Clone)]
pub struct Account {
    pub key: Arc<AccountKey>,
    pub url: String,
}

/// A CA, for the length of one order or command.
pub struct Ca {
    client: Client,
    clock: Clock,
    pub url: String,
    pub directory: Directory,
    nonce: Option<String>,
}

/// A successful reply.
pub struct Reply {
    headers: HeaderMap,
    pub body: Bytes,
    pub retry_after: Option<Timestamp>,
}

impl Ca {
    pub async fn connect(client: &Client, clock: Clock, url: &str) -> Result<Self, Failure> {
        let response = send(client, Request::get(url), String::new()).await?;
        let directory = Reply::check(response, clock.now())?.json()?;
        Ok(Self {
            client: client.clone(),
            clock,
            url: url.into(),
            directory,
            nonce: None,
        })
    }

    /// Creates the account of a key, or only finds it if the request says so.
    pub async fn new_account(
        &mut self,
        key: AccountKey,
        request: &Value,
    ) -> Result<Account, Failure> {
        let url = self.directory.new_account.clone();
        let reply = self
            .signed(&key, json!({"jwk": key.jwk}), &url, &request.to_string())
            .await?;
        Ok(Account {
            url: reply.location()?,
            key: Arc::new(key),
        })
    }

    pub async fn post(
        &mut self,
        account: &Account,
        url: &str,
        payload: &Value,
    ) -> Result<Reply, Failure> {
        self.signed(
            &account.key,
            json!({"kid": account.url}),
            url,
            &payload.to_string(),
        )
        .await
    }

    /// POST-as-GET.
    pub async fn get(&mut self, account: &Account, url: &str) -> Result<Reply, Failure> {
        self.signed(&account.key, json!({"kid": account.url}), url, "")
            .await
    }

    async fn signed(
        &mut self,
        key: &AccountKey,
        mut header: Value,
        url: &str,
        payload: &str,
    ) -> Result<Reply, Failure> {
        header["url"] = url.into();
        let mut tries = 1..MAX_NONCES;
        loop {
            header["nonce"] = self.take_nonce().await?.into();
            let body = key.sign(header.clone(), payload).map_err(Failure::local)?;
            let request = Request::post(url).header(CONTENT_TYPE, "application/jose+json");
            let response = send(&self.client, request, body.to_string()).await?;
            self.nonce = nonce_in(response.headers());
            match Reply::check(response, self.clock.now()) {
                Err(failure) if failure.is(ProblemKind::BadNonce) && tries.next().is_some() => {}
                outcome => return outcome,
            }
        }
    }

    async fn take_nonce(&mut self) -> Result<String, Failure> {
        if let Some(nonce) = self.nonce.take() {
            return Ok(nonce);
        }
        let response = send(
            &self.client,
            Request::head(&self.directory.new_nonce),
            String::new(),
        )
        .await?;
        nonce_in(&Reply::check(response, self.clock.now())?.headers).ok_or_else(not_acme)
    }
}

async fn send(
    client: &Client,
    request: http::request::Builder,
    body: String,
) -> Result<Response<Bytes>, Failure> {
    let scheme = request.uri_ref().and_then(|uri| uri.scheme_str());
    if scheme != Some("https") {
        return Err(Failure::unreachable(
            "it points to an address that is not https",
        ));
    }
    client
        .send(request, body)
        .await
        .map_err(|cause| Failure::unreachable(&cause.to_string()))
}

fn nonce_in(headers: &HeaderMap) -> Option<String> {
    Some(headers.get("replay-nonce")?.to_str().ok()?.to_owned())
}

fn not_acme() -> Failure {
    let fix = "check that ACME_CA_URI is the address of its directory";
    Failure::new(Cause::Unreachable, "the CA's reply is not ACME", fix)
}

impl Reply {
    fn check(response: Response<Bytes>, now: Timestamp) -> Result<Self, Failure> {
        let (parts, body) = response.into_parts();
        let retry_after = retry_after(&parts.headers, now);
        if parts.status.is_success() {
            let retry_after = retry_after.map(|at| {
                if at > now + MAX_RETRY_AFTER {
                    now + FALLBACK_RETRY_AFTER
                } else {
                    at
                }
            });
            return Ok(Self {
                headers: parts.headers,
                body,
                retry_after,
            });
        }
        let is_throttled = [
            StatusCode::TOO_MANY_REQUESTS,
            StatusCode::SERVICE_UNAVAILABLE,
        ]
        .contains(&parts.status);
        let problem = serde_json::from_slice::<Problem>(&body)
            .ok()
            .filter(|problem| problem.r#type.is_some());
        let mut failure = match problem {
            Some(problem) => Failure::from(&Problem {
                status: Some(parts.status.as_u16()),
                ..problem
            }),
            None if is_throttled || parts.status.is_server_error() => {
                let problem = format!("the CA answers with status {}", parts.status.as_u16());
                Failure::new(Cause::Unreachable, problem, "check the CA's status page")
            }
            None => not_acme(),
        };
        failure.retry_after =
            retry_after.filter(|_| is_throttled || failure.is(ProblemKind::RateLimited));
        Err(failure)
    }

    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        serde_json::from_slice(&self.body).map_err(|_| not_acme())
    }

    pub fn location(&self) -> Result<String, Failure> {
        self.headers
            .get(LOCATION)
            .and_then(|url| url.to_str().ok())
            .map(str::to_owned)
            .ok_or_else(not_acme)
    }

    /// The addresses of other chains for the same certificate.
    pub fn alternates(&self) -> Vec<String> {
        let links = self
            .headers
            .get_all(LINK)
            .iter()
            .filter_map(|value| value.to_str().ok());
        links
            .flat_map(|value| value.split(','))
            .filter_map(|link| link.trim().strip_prefix('<')?.split_once('>'))
            .filter(|(_, relation)| relation.contains("alternate"))
            .map(|(url, _)| url.into())
            .collect()
    }
}

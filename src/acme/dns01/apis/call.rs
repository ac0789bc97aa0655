//! One change at a provider, and the JSON requests that most of them take.

use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{Method, Request, StatusCode};
use serde_json::Value;

use super::error::{ApiError, Refusal};
use crate::acme::dns01::record::{Change, Record};
use crate::clock::Clock;
use crate::dns::providers::Provider;
use crate::model::DnsConfig;
use crate::outbound::{Client, retry_after};

const MAX_TRIES: u32 = 4;
const MAX_THROTTLE: Duration = Duration::from_secs(65);
/// Where providers' errors have their sentence.
const REASONS: [&str; 6] = [
    "/errors/0/message",
    "/error/message",
    "/message",
    "/detail",
    "/error_description",
    "/error",
];

#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub client: &'a Client,
    pub clock: Clock,
    pub provider: &'static Provider,
    pub config: &'a DnsConfig,
    pub record: &'a Record,
    pub change: Change,
    pub ttl: u32,
}

impl<'a> Call<'a> {
    /// A key that the table says is required.
    pub fn key(self, name: &str) -> &'a str {
        self.config.get(name).unwrap_or_default()
    }

    pub fn service(self, name: &'static str, headers: Vec<(&'static str, String)>) -> Service<'a> {
        Service {
            call: self,
            name,
            headers,
        }
    }

    pub fn authorized(self, name: &'static str, scheme: &str, credentials: &str) -> Service<'a> {
        self.service(
            name,
            vec![("authorization", format!("{scheme} {credentials}"))],
        )
    }
}

pub struct Service<'a> {
    call: Call<'a>,
    name: &'static str,
    headers: Vec<(&'static str, String)>,
}

pub struct Reply {
    service: &'static str,
    pub status: StatusCode,
    pub text: String,
    pub json: Value,
}

impl Service<'_> {
    pub async fn get(&self, url: &str) -> Result<Reply, ApiError> {
        self.send(Method::GET, url, &Value::Null).await
    }

    /// `Value::Null` is no body.
    pub async fn send(&self, method: Method, url: &str, body: &Value) -> Result<Reply, ApiError> {
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        self.send_text(method, url, "application/json", body).await
    }

    pub async fn send_form(&self, url: &str, fields: &[(&str, &str)]) -> Result<Reply, ApiError> {
        self.send_text(
            Method::POST,
            url,
            "application/x-www-form-urlencoded",
            query(fields),
        )
        .await
    }

    /// Waits as long as it is told to when it is throttled.
    pub async fn send_text(
        &self,
        method: Method,
        url: &str,
        kind: &str,
        body: String,
    ) -> Result<Reply, ApiError> {
        let mut tries = 1..MAX_TRIES;
        loop {
            let request = Request::builder()
                .method(&method)
                .uri(url)
                .header(CONTENT_TYPE, kind);
            let request = self.headers.iter().fold(request, |request, (name, value)| {
                request.header(*name, value)
            });
            let response = self.call.client.send(request, body.clone()).await;
            let response = response.map_err(|source| ApiError::Unreachable {
                service: self.name,
                source,
            })?;
            let now = self.call.clock.now();
            if response.status() == StatusCode::TOO_MANY_REQUESTS
                && let Some(count) = tries.next()
            {
                let told = retry_after(response.headers(), now)
                    .map(|at| at.duration_since(now).unsigned_abs());
                let pause = told.unwrap_or(Duration::from_secs(5) * count);
                if pause <= MAX_THROTTLE {
                    tokio::time::sleep(pause).await;
                    continue;
                }
            }
            let text = String::from_utf8_lossy(response.body()).into_owned();
            let json = serde_json::from_str(&text).unwrap_or_default();
            return Ok(Reply {
                service: self.name,
                status: response.status(),
                text,
                json,
            });
        }
    }
}

impl Reply {
    pub fn success(self) -> Result<Value, ApiError> {
        if self.status.is_success() {
            Ok(self.json)
        } else {
            Err(self.refusal().into())
        }
    }

    /// `None` for what does not exist.
    pub fn found(self) -> Result<Option<Value>, ApiError> {
        if self.status == StatusCode::NOT_FOUND {
            Ok(None)
        } else {
            self.success().map(Some)
        }
    }

    pub fn refusal(&self) -> Refusal {
        let stated = REASONS
            .iter()
            .find_map(|path| self.json.pointer(path)?.as_str());
        // Part of a long page might end in half a secret, which would then not be recognised and
        // hidden.
        let reason = stated
            .or(Some(self.text.trim()))
            .filter(|reason| (1..=500).contains(&reason.len()));
        Refusal {
            service: self.service,
            status: self.status.as_u16(),
            reason: reason.unwrap_or("no reason").into(),
        }
    }
}

pub fn query(fields: &[(&str, &str)]) -> String {
    serde_urlencoded::to_string(fields).unwrap_or_default()
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map(Vec::as_slice).unwrap_or_default()
}

pub fn strings(list: &Value) -> Vec<String> {
    items(list)
        .iter()
        .filter_map(Value::as_str)
        .map(Into::into)
        .collect()
}

/// An id as part of an address, whether it is a number or a string.
pub fn id(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}

//! What a provider publishes: its endpoints and its keys.

use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, DATE};
use http::{Request, Response, StatusCode};
use jiff::{SignedDuration, Timestamp};
use openidconnect::core::{
    CoreClient, CoreClientAuthMethod, CoreJsonWebKeySet, CoreJwsSigningAlgorithm,
};
use openidconnect::{
    AuthType, ClientId, ClientSecret, EndpointMaybeSet, EndpointNotSet, EndpointSet,
    JwsSigningAlgorithm, ProviderMetadataWithLogout,
};
use serde::de::DeserializeOwned;

use super::error::ProviderError;
use crate::clock::Clock;
use crate::config::OidcConfig;
use crate::outbound::{Client, ClientError};

/// A browser waits for it.
const TIMEOUT: Duration = Duration::from_secs(8);
const USUAL_SCOPES: [&str; 3] = ["email", "profile", "groups"];

/// It has an authorization endpoint and a token endpoint.
pub type OidcClient = CoreClient<
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointSet,
    EndpointMaybeSet,
>;

pub struct Metadata {
    pub published: ProviderMetadataWithLogout,
    pub client: OidcClient,
    /// Never one with a shared secret, with which a public key could pass for that secret.
    pub algorithms: Vec<CoreJwsSigningAlgorithm>,
    /// Besides `openid`.
    pub scopes: Vec<String>,
    /// How far the provider's clock is ahead of ours, if it has told its time.
    pub clock_lead: Option<SignedDuration>,
}

impl Metadata {
    pub async fn fetch(
        http: &Client,
        config: &OidcConfig,
        clock: Clock,
    ) -> Result<Self, ProviderError> {
        let issuer = config.issuer.trim_end_matches('/');
        let url = format!("{issuer}/.well-known/openid-configuration");
        let response = send(http, accepting_json(&url), Bytes::new()).await?;
        let clock_lead = date_of(&response).map(|date| date.duration_since(clock.now()));
        let published: ProviderMetadataWithLogout = parse("metadata", &response)?;
        // People leave out a final slash, or add one. Tokens must have the provider's spelling.
        if published.issuer().trim_end_matches('/') != issuer {
            return Err(ProviderError::OtherIssuer(published.issuer().to_string()));
        }
        let mut algorithms = published.id_token_signing_alg_values_supported().clone();
        algorithms
            .retain(|algorithm| !algorithm.uses_shared_secret() && algorithm.key_type().is_some());
        if algorithms.is_empty() {
            return Err(ProviderError::NoPublicKey);
        }
        let response = send(http, accepting_json(published.jwks_uri()), Bytes::new()).await?;
        let keys: CoreJsonWebKeySet = parse("keys", &response)?;
        if keys.keys().is_empty() {
            return Err(ProviderError::NoPublicKey);
        }
        let published = published.set_jwks(keys);
        Ok(Self {
            client: client_for(&published, config)?,
            scopes: scopes(&published, config),
            published,
            algorithms,
            clock_lead,
        })
    }
}

fn client_for(
    published: &ProviderMetadataWithLogout,
    config: &OidcConfig,
) -> Result<OidcClient, ProviderError> {
    let token_endpoint = published.token_endpoint().ok_or(ProviderError::Garbled {
        what: "metadata",
        detail: "it has no token_endpoint".into(),
    })?;
    let methods = published.token_endpoint_auth_methods_supported();
    let takes_only_post = methods.is_some_and(|methods| {
        methods.contains(&CoreClientAuthMethod::ClientSecretPost)
            && !methods.contains(&CoreClientAuthMethod::ClientSecretBasic)
    });
    let auth_type = match takes_only_post {
        true => AuthType::RequestBody,
        false => AuthType::BasicAuth,
    };
    let id = ClientId::new(config.client_id.clone());
    let secret = config.client_secret.as_ref();
    let secret = secret.map(|secret| ClientSecret::new(secret.reveal().into()));
    let client = CoreClient::from_provider_metadata(published.clone(), id, secret);
    Ok(client
        .set_token_uri(token_endpoint.clone())
        .set_auth_type(auth_type))
}

/// Many providers refuse a request with a scope that they do not know.
fn scopes(published: &ProviderMetadataWithLogout, config: &OidcConfig) -> Vec<String> {
    if !config.scopes.is_empty() {
        let others = config.scopes.iter().filter(|scope| *scope != "openid");
        return others.cloned().collect();
    }
    let is_listed = |scope: &&str| match published.scopes_supported() {
        Some(listed) => listed.iter().any(|listed| listed.as_str() == *scope),
        None => *scope != "groups",
    };
    let listed = USUAL_SCOPES.into_iter().filter(is_listed);
    listed.map(str::to_owned).collect()
}

pub fn accepting_json(url: &str) -> http::request::Builder {
    Request::get(url).header(ACCEPT, "application/json")
}

pub async fn send(
    http: &Client,
    request: http::request::Builder,
    body: Bytes,
) -> Result<Response<Bytes>, ProviderError> {
    let response = tokio::time::timeout(TIMEOUT, http.send(request, body)).await;
    Ok(response.map_err(|_| ClientError::Timeout(TIMEOUT))??)
}

pub fn parse<T: DeserializeOwned>(
    what: &'static str,
    response: &Response<Bytes>,
) -> Result<T, ProviderError> {
    let status = response.status();
    if status != StatusCode::OK {
        return Err(ProviderError::Status { what, status });
    }
    serde_json::from_slice(response.body()).map_err(|error| ProviderError::Garbled {
        what,
        detail: error.to_string(),
    })
}

/// `None` also for a response from a cache, whose date is that of its origin's.
fn date_of(response: &Response<Bytes>) -> Option<Timestamp> {
    let headers = response.headers();
    let date = headers.get(DATE).filter(|_| !headers.contains_key("age"))?;
    let date = httpdate::parse_http_date(date.to_str().ok()?).ok()?;
    date.try_into().ok()
}

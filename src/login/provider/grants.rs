//! The requests of a login: where a browser is sent, and how a code or a refresh token becomes a
//! visitor.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use http::header::AUTHORIZATION;
use http::{Request, StatusCode};
use jiff::Timestamp;
use openidconnect::core::{CoreAuthenticationFlow, CoreIdToken, CoreTokenResponse};
use openidconnect::{
    AuthorizationCode, ClientId, CsrfToken, HttpRequest, HttpResponse, LogoutRequest, Nonce,
    OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RefreshToken,
    RequestTokenError, Scope, TokenResponse,
};
use serde::{Deserialize, Serialize};

use super::claims::Claims;
use super::discovery::Provider;
use super::error::{LoginError, ProviderError, TokenError};
use super::metadata::{Metadata, accepting_json, parse, send};
use super::verify::Kind;
use crate::model::{RedirectUri, Visitor};

/// A refresh is due when the access token has expired, within these bounds.
const MIN_REFRESH_INTERVAL: Duration = Duration::from_secs(1);
const MAX_REFRESH_INTERVAL: Duration = Duration::from_secs(3600);

const REFUSALS: [&str; 5] = [
    "access_denied",
    "invalid_request",
    "invalid_scope",
    "invalid_token",
    "unauthorized_client",
];

pub struct FlowSecrets {
    pub nonce: String,
    /// For PKCE.
    pub verifier: String,
}

pub struct Grant {
    pub visitor: Visitor,
    pub refresh: Option<Refresh>,
    pub id_token: String,
}

/// It is kept in cookies, so a new field needs `#[serde(default)]`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Refresh {
    pub token: String,
    pub due: Timestamp,
    /// The groups have come in an ID token, so the UserInfo endpoint may know nothing of them.
    has_token_groups: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Renewal {
    Granted { visitor: Visitor, refresh: Refresh },
    Refused,
}

#[derive(Clone, Copy, PartialEq)]
enum Redeeming {
    Code,
    RefreshToken,
}

impl Provider {
    pub async fn authorization_url(
        &self,
        redirect_uri: &RedirectUri,
        state: String,
        secrets: FlowSecrets,
    ) -> Result<String, ProviderError> {
        let metadata = self.metadata().await?;
        let verifier = PkceCodeVerifier::new(secrets.verifier);
        let flow = CoreAuthenticationFlow::AuthorizationCode;
        let (url, ..) = metadata
            .client
            .authorize_url(flow, || CsrfToken::new(state), || Nonce::new(secrets.nonce))
            .set_redirect_uri(redirect_url(redirect_uri)?)
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&verifier))
            .add_scopes(metadata.scopes.iter().cloned().map(Scope::new))
            .url();
        Ok(url.into())
    }

    pub async fn redeem(
        &self,
        redirect_uri: &RedirectUri,
        code: String,
        secrets: FlowSecrets,
    ) -> Result<Grant, LoginError> {
        let metadata = self.metadata().await?;
        let post = |request| self.post_for_tokens(request, Redeeming::Code);
        let request = metadata
            .client
            .exchange_code(AuthorizationCode::new(code))
            .set_redirect_uri(redirect_url(redirect_uri)?)
            .set_pkce_verifier(PkceCodeVerifier::new(secrets.verifier));
        let tokens = request.request_async(&post).await.map_err(unwrap_error)?;
        let id_token = tokens.id_token().ok_or(TokenError::Malformed)?.to_string();
        let claims = self
            .verify(&id_token, Kind::FirstIdToken(&secrets.nonce))
            .await?;
        let groups_claim = &self.config.groups_claim;
        let mut visitor = claims.visitor(groups_claim).ok_or(TokenError::Malformed)?;
        if !claims.is_complete(groups_claim) {
            let user_info = self.user_info(&metadata, &tokens, &visitor).await?;
            user_info
                .unwrap_or_default()
                .update(&mut visitor, groups_claim);
        }
        let refresh = tokens.refresh_token().map(|token| Refresh {
            token: token.secret().clone(),
            due: self.refresh_due(&tokens),
            has_token_groups: claims.groups(groups_claim).is_some(),
        });
        Ok(Grant {
            visitor,
            refresh,
            id_token,
        })
    }

    /// `None` where the provider has said neither yes nor no.
    pub async fn refresh(&self, before: &Visitor, refresh: &Refresh) -> Option<Renewal> {
        let metadata = self.metadata().await.ok()?;
        let post = |request| self.post_for_tokens(request, Redeeming::RefreshToken);
        let token = RefreshToken::new(refresh.token.clone());
        let request = metadata.client.exchange_refresh_token(&token);
        let user = before.user();
        let tokens = match request.request_async(&post).await.map_err(unwrap_error) {
            Ok(tokens) => tokens,
            Err(LoginError::Provider(error)) => {
                tracing::warn!(
                    "the session of {user:?} goes on unchecked: {}",
                    error.with_fix()
                );
                return None;
            }
            Err(_) => {
                tracing::info!("the provider has ended a session of {user:?}");
                return Some(Renewal::Refused);
            }
        };
        let visitor = match self.refreshed(&metadata, &tokens, before, refresh).await {
            Ok(visitor) => visitor,
            // The old refresh token is spent, so the new one must not be lost.
            Err(TokenError::Provider(_)) => before.clone(),
            Err(error) => {
                tracing::warn!("a session of {user:?} has ended, because its new ID token {error}");
                return Some(Renewal::Refused);
            }
        };
        let refresh = Refresh {
            token: tokens.refresh_token().unwrap_or(&token).secret().clone(),
            due: self.refresh_due(&tokens),
            has_token_groups: refresh.has_token_groups,
        };
        Some(Renewal::Granted { visitor, refresh })
    }

    /// A refresh need not bring an ID token.
    async fn refreshed(
        &self,
        metadata: &Metadata,
        tokens: &CoreTokenResponse,
        before: &Visitor,
        refresh: &Refresh,
    ) -> Result<Visitor, TokenError> {
        let groups_claim = &self.config.groups_claim;
        let Some(id_token) = tokens.id_token() else {
            let mut visitor = before.clone();
            if let Some(user_info) = self.user_info(metadata, tokens, before).await? {
                // Providers leave out a claim that has become empty.
                visitor.groups.retain(|_| refresh.has_token_groups);
                user_info.update(&mut visitor, groups_claim);
            }
            return Ok(visitor);
        };
        let claims = self
            .verify(&id_token.to_string(), Kind::RefreshedIdToken)
            .await?;
        let visitor = claims.visitor(groups_claim);
        let visitor = visitor.filter(|visitor| visitor.subject == before.subject);
        let mut visitor = visitor.ok_or(TokenError::Nonce)?;
        if !claims.is_complete(groups_claim) {
            match self.user_info(metadata, tokens, before).await {
                Ok(user_info) => user_info
                    .unwrap_or_default()
                    .update(&mut visitor, groups_claim),
                // What the token states holds all the same.
                Err(_) => {
                    visitor = before.clone();
                    claims.update(&mut visitor, groups_claim);
                }
            }
        }
        Ok(visitor)
    }

    /// Several providers keep the address and the groups out of their ID tokens. `None` where the
    /// provider has nothing to say of this visitor.
    async fn user_info(
        &self,
        metadata: &Metadata,
        tokens: &CoreTokenResponse,
        visitor: &Visitor,
    ) -> Result<Option<Claims>, ProviderError> {
        let Some(url) = metadata.published.userinfo_endpoint() else {
            return Ok(None);
        };
        let credentials = format!("Bearer {}", tokens.access_token().secret());
        let request = accepting_json(url).header(AUTHORIZATION, credentials);
        let response = send(&self.http, request, Bytes::new()).await?;
        match parse::<Claims>("UserInfo endpoint", &response) {
            // OpenID Connect Core, section 5.3.2.
            Ok(claims) => Ok((claims.text("sub") == Some(&visitor.subject)).then_some(claims)),
            Err(error) if is_outage(response.status()) => Err(error),
            Err(_) => Ok(None),
        }
    }

    fn refresh_due(&self, tokens: &CoreTokenResponse) -> Timestamp {
        let lifetime = tokens.expires_in().unwrap_or(MAX_REFRESH_INTERVAL);
        self.clock.now() + lifetime.clamp(MIN_REFRESH_INTERVAL, MAX_REFRESH_INTERVAL)
    }

    /// Refusals are told apart here, because not all providers explain them as RFC 6749 says.
    async fn post_for_tokens(
        &self,
        request: HttpRequest,
        redeeming: Redeeming,
    ) -> Result<HttpResponse, LoginError> {
        let (head, body) = request.into_parts();
        let mut request = Request::post(head.uri);
        for (name, value) in &head.headers {
            request = request.header(name, value);
        }
        let response = send(&self.http, request, body.into()).await;
        let response = response.inspect_err(|_| self.check_soon())?;
        let status = response.status();
        let explanation: Claims = serde_json::from_slice(response.body()).unwrap_or_default();
        // Dex answers for a user who has been removed with 500 and `invalid_request`.
        let ends_session = |code| {
            redeeming == Redeeming::RefreshToken
                && status != StatusCode::TOO_MANY_REQUESTS
                && REFUSALS.contains(&code)
        };
        match (status.as_u16(), explanation.text("error")) {
            (200, _) => Ok(response.map(Vec::from)),
            (_, Some(code)) if code == "invalid_grant" || ends_session(code) => {
                Err(LoginError::CodeRefused(status))
            }
            (_, Some("invalid_client" | "unauthorized_client")) | (401, _) => {
                Err(ProviderError::WrongClient.into())
            }
            (400 | 403, _) => Err(LoginError::CodeRefused(status)),
            _ => {
                let what = "token endpoint";
                Err(ProviderError::Status { what, status }.into())
            }
        }
    }

    pub fn has_logout(&self) -> bool {
        self.logout_url(None).is_some()
    }

    /// `None` where the provider has no such page, or is away.
    pub fn logout_url(&self, id_token: Option<&str>) -> Option<String> {
        let metadata = self.last_metadata().filter(|_| self.is_up())?;
        let endpoint = &metadata
            .published
            .additional_metadata()
            .end_session_endpoint;
        let client_id = ClientId::new(self.config.client_id.clone());
        let mut request = LogoutRequest::from(endpoint.clone()?).set_client_id(client_id);
        if let Some(id_token) = id_token.and_then(|token| token.parse::<CoreIdToken>().ok()) {
            request = request.set_id_token_hint(&id_token);
        }
        Some(request.http_get_url().into())
    }
}

fn is_outage(status: StatusCode) -> bool {
    status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS
}

fn redirect_url(uri: &RedirectUri) -> Result<Cow<'static, RedirectUrl>, ProviderError> {
    let url = RedirectUrl::new(uri.as_str().into()).map_err(|error| ProviderError::Garbled {
        what: "redirect URI",
        detail: error.to_string(),
    });
    url.map(Cow::Owned)
}

fn unwrap_error<T: openidconnect::ErrorResponse>(
    error: RequestTokenError<LoginError, T>,
) -> LoginError {
    let detail = match error {
        RequestTokenError::Request(error) => return error,
        // The body that comes with it has the tokens.
        RequestTokenError::Parse(error, _) => error.to_string(),
        _ => "no JSON".into(),
    };
    ProviderError::UnreadableTokens(detail).into()
}

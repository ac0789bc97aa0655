//! Checks ID tokens and bearer tokens.

use std::time::{Duration, UNIX_EPOCH};

use jiff::Timestamp;
use openidconnect::core::CoreIdToken;
use openidconnect::{
    ClaimsVerificationError, JsonWebTokenType, Nonce, NonceVerifier, SignatureVerificationError,
};

use super::claims::Claims;
use super::discovery::Provider;
use super::error::TokenError;
use super::metadata::Metadata;
use crate::model::Visitor;

/// How far the provider's clock may be ahead of ours, in seconds.
pub const MAX_CLOCK_LEAD: i64 = 60;

#[derive(Clone, Copy)]
pub enum Kind<'a> {
    /// With the nonce of its login.
    FirstIdToken(&'a str),
    RefreshedIdToken,
    Bearer,
}

/// What a bearer token says.
#[derive(Clone)]
pub struct Bearer {
    pub visitor: Visitor,
    pub issued: Timestamp,
    pub expiry: Timestamp,
}

impl Provider {
    pub async fn verify_bearer(&self, token: &str) -> Result<Bearer, TokenError> {
        let claims = self.verify(token, Kind::Bearer).await?;
        let time = |name| Timestamp::from_second(claims.seconds(name)?).ok();
        let visitor = claims.visitor(&self.config.groups_claim);
        Ok(Bearer {
            visitor: visitor.ok_or(TokenError::Malformed)?,
            issued: time("iat").ok_or(TokenError::Malformed)?,
            expiry: time("exp").ok_or(TokenError::Malformed)?,
        })
    }

    /// The last known keys count while the provider is away.
    pub(super) async fn verify(&self, token: &str, kind: Kind<'_>) -> Result<Claims, TokenError> {
        let parsed: CoreIdToken = token.parse().map_err(|_| TokenError::Malformed)?;
        let claims = Claims::of_token(token).ok_or(TokenError::Malformed)?;
        let metadata = match self.last_metadata() {
            Some(metadata) => metadata,
            None => self.metadata().await?,
        };
        match self.check_signed(&metadata, &parsed, kind) {
            // Some providers give a new key the id of the old one, or give keys no id.
            Err(TokenError::UnknownKey | TokenError::Signature | TokenError::Algorithm) => {
                self.check_signed(&*self.fresh_metadata().await?, &parsed, kind)?;
            }
            other => other?,
        }
        self.check_claims(&claims, kind)?;
        Ok(claims)
    }

    /// The issuer, the signature, the expiry and the nonce.
    fn check_signed(
        &self,
        metadata: &Metadata,
        token: &CoreIdToken,
        kind: Kind,
    ) -> Result<(), TokenError> {
        // RFC 9068 gives access tokens a type of their own.
        let access_token = matches!(kind, Kind::Bearer).then_some("at+jwt");
        let types = ["jwt", "jose"].into_iter().chain(access_token);
        let types = types.filter_map(|name| JsonWebTokenType::new(name.into()).normalize().ok());
        let seconds = self.clock.now().as_second().unsigned_abs();
        let now = UNIX_EPOCH + Duration::from_secs(seconds);
        let verifier = metadata
            .client
            .id_token_verifier()
            .set_allowed_algs(metadata.algorithms.clone())
            .set_allowed_jose_types(types)
            .require_audience_match(false)
            .set_time_fn(move || now.into());
        let check_nonce = |nonce: Option<&Nonce>| match kind {
            Kind::FirstIdToken(ours) => Nonce::new(ours.into()).verify(nonce),
            Kind::RefreshedIdToken | Kind::Bearer => Ok(()),
        };
        token.claims(&verifier, check_nonce)?;
        Ok(())
    }

    /// The audience and the start.
    fn check_claims(&self, claims: &Claims, kind: Kind) -> Result<(), TokenError> {
        let client_id = self.config.client_id.as_str();
        let audiences = claims.audiences();
        let is_for_us = match (kind, claims.text("azp")) {
            (Kind::Bearer, _) => {
                let mut others = self.config.audiences.iter();
                audiences.contains(&client_id) || others.any(|other| audiences.contains(&&**other))
            }
            // OpenID Connect Core, section 3.1.3.7.
            (_, Some(party)) => party == client_id && audiences.contains(&client_id),
            (_, None) => audiences == [client_id],
        };
        // A logout token can look like an ID token in all else.
        if !is_for_us || claims.has("events") {
            return Err(TokenError::Audience);
        }
        let start = claims.seconds("nbf").max(claims.seconds("iat"));
        if start > Some(self.clock.now().as_second() + MAX_CLOCK_LEAD) {
            return Err(TokenError::Early);
        }
        Ok(())
    }
}

impl From<ClaimsVerificationError> for TokenError {
    fn from(error: ClaimsVerificationError) -> Self {
        use SignatureVerificationError as Signature;
        match error {
            ClaimsVerificationError::Expired(_) => Self::Expired,
            ClaimsVerificationError::InvalidIssuer(_) => Self::Issuer,
            ClaimsVerificationError::InvalidNonce(_) => Self::Nonce,
            ClaimsVerificationError::SignatureVerification(error) => match error {
                Signature::NoMatchingKey | Signature::AmbiguousKeyId(_) => Self::UnknownKey,
                Signature::DisallowedAlg(_) | Signature::UnsupportedAlg(_) => Self::Algorithm,
                Signature::NoSignature => Self::Malformed,
                _ => Self::Signature,
            },
            _ => Self::Malformed,
        }
    }
}

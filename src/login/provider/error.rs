//! What can go wrong with the provider, with a token, and with a login.

use std::sync::Arc;

use http::StatusCode;

use crate::model::Diagnostic;
use crate::outbound::ClientError;

/// Each text follows the words "the provider".
#[derive(Debug, Clone, thiserror::Error)]
pub enum ProviderError {
    #[error("has not answered yet")]
    NotAskedYet,
    #[error("cannot be reached ({0})")]
    Unreachable(Arc<ClientError>),
    #[error("answers {status} for its {what}")]
    Status {
        what: &'static str,
        status: StatusCode,
    },
    #[error("gives something else in place of its {what} ({detail:.200})")]
    Garbled { what: &'static str, detail: String },
    #[error("gives tokens that cannot be read ({0:.200})")]
    UnreadableTokens(String),
    #[error("calls itself {0:?}")]
    OtherIssuer(String),
    #[error("signs with no public key that Gangplank can check")]
    NoPublicKey,
    #[error("refuses the client's id or secret")]
    WrongClient,
}

impl ProviderError {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::NotAskedYet | Self::Unreachable(_) => {
                "check that it runs, and that the proxy's container can reach \
                 GANGPLANK_OIDC_ISSUER; a private CA's root goes into CA_BUNDLE"
            }
            Self::Status { .. } | Self::Garbled { .. } => {
                "check that it runs, and that GANGPLANK_OIDC_ISSUER is the address before \
                 /.well-known/openid-configuration"
            }
            Self::UnreadableTokens(_) => "give each standard claim its standard type there",
            Self::OtherIssuer(_) => {
                "set GANGPLANK_OIDC_ISSUER to that, or correct the provider's own address"
            }
            Self::NoPublicKey => "give the client a signing key at the provider, such as RS256",
            Self::WrongClient => "check GANGPLANK_OIDC_CLIENT_ID and GANGPLANK_OIDC_CLIENT_SECRET",
        }
    }

    pub fn with_fix(&self) -> String {
        format!("the provider of logins {self}; {}", self.fix())
    }

    pub fn diagnostic(&self, issuer: &str) -> Diagnostic {
        let problem = format!("the provider at {issuer} {self}, so nobody can log in");
        Diagnostic::error("login", problem, self.fix())
    }
}

impl From<ClientError> for ProviderError {
    fn from(error: ClientError) -> Self {
        Self::Unreachable(error.into())
    }
}

/// Each text follows the words "the token", and has nothing of the token in it.
#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error("is no signed JWT with iss, sub, iat and exp")]
    Malformed,
    #[error("is from another issuer")]
    Issuer,
    #[error("is for another audience")]
    Audience,
    #[error("is not signed with a public key in a way that the provider lists")]
    Algorithm,
    #[error("is signed with a key that the provider does not have")]
    UnknownKey,
    #[error("has a wrong signature")]
    Signature,
    #[error("is from another login")]
    Nonce,
    #[error("has expired")]
    Expired,
    #[error("is from before its user's last logout")]
    LoggedOut,
    #[error("is not valid yet")]
    Early,
    #[error("cannot be checked, because the provider {0}")]
    Provider(#[from] ProviderError),
}

#[derive(Debug, thiserror::Error)]
pub enum LoginError {
    #[error("the provider has not let the visitor in ({0})")]
    Denied(&'static str),
    #[error("the provider refuses our request ({0})")]
    RequestRefused(&'static str),
    #[error("the provider refuses the code ({0})")]
    CodeRefused(StatusCode),
    #[error("the answer is from another issuer")]
    OtherIssuer,
    #[error("the ID token {0}")]
    Token(#[from] TokenError),
    #[error("the provider {0}")]
    Provider(#[from] ProviderError),
}

impl LoginError {
    /// A client can put anything into `error`, so only the standard codes are repeated.
    pub fn of_callback(error: Option<&str>) -> Self {
        const ABOUT_US: [&str; 6] = [
            "invalid_request",
            "invalid_scope",
            "server_error",
            "temporarily_unavailable",
            "unauthorized_client",
            "unsupported_response_type",
        ];
        match ABOUT_US.into_iter().find(|code| Some(*code) == error) {
            Some(code) => Self::RequestRefused(code),
            None if error == Some("access_denied") => Self::Denied("access_denied"),
            None => Self::Denied("no code"),
        }
    }

    pub fn status(&self) -> StatusCode {
        match self {
            Self::Denied(_) => StatusCode::FORBIDDEN,
            Self::CodeRefused(_) | Self::OtherIssuer => StatusCode::BAD_REQUEST,
            Self::RequestRefused(_) | Self::Token(_) | Self::Provider(_) => StatusCode::BAD_GATEWAY,
        }
    }

    pub fn for_visitor(&self) -> &'static str {
        match self {
            Self::Denied(_) => "The login was cancelled, or this account may not use it.",
            _ => "The login has failed. The server's log says why.",
        }
    }

    pub fn with_fix(&self) -> String {
        let fix = match self {
            Self::Provider(error) | Self::Token(TokenError::Provider(error)) => error.fix(),
            Self::Denied(_) => "the provider's own log says why",
            Self::Token(TokenError::Expired | TokenError::Early) => {
                "set the clocks of this server and of the provider"
            }
            _ => "if it happens to everybody, run \"gangplank doctor\"",
        };
        format!("a login has failed, because {self}; {fix}")
    }
}

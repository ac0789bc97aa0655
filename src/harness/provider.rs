//! A scripted OpenID Connect provider, for the tokens and the faults that no real one gives.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::backend::Backend;
use super::message::Message;
use super::setup::Setup;

pub const CLIENT_ID: &str = "gangplank";
pub const CLIENT_SECRET: &str = "open-sesame";

pub type Fields = HashMap<String, String>;
pub type Forgery = Box<dyn Fn(&Script, Value) -> String + Send>;

pub struct Provider(Arc<Mutex<Script>>);

pub struct Script {
    pub issuer: String,
    pub key: SigningKey,
    /// Of whoever logs in next, and of whoever is refreshed.
    pub claims: Value,
    pub user_info: Value,
    /// Laid over the usual.
    pub metadata: Value,
    /// Makes an ID token of its claims, in place of [`Self::sign`].
    pub forgery: Option<Forgery>,
    /// Every request to these paths gets 503.
    pub broken: &'static str,
    /// After this a refresh is due.
    pub access_seconds: u64,
    /// Each works once.
    pub refresh_tokens: Vec<String>,
    pub refreshes_id_token: bool,
    /// The status and the error for a code or a refresh token that is unknown.
    pub refusal: (u16, &'static str),
    /// A code works any number of times, so that only the proxy stands against a replay.
    codes: HashMap<String, Fields>,
    /// The paths that have been asked for.
    pub requests: Vec<String>,
}

pub struct SigningKey {
    pub id: String,
    pair: EcdsaKeyPair,
}

impl SigningKey {
    pub fn new(id: &str) -> Self {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
        Self {
            id: id.into(),
            pair,
        }
    }

    pub fn public(&self) -> &[u8] {
        self.pair.public_key().as_ref()
    }

    pub fn sign(&self, header: Value, claims: &Value) -> String {
        let header = merged(json!({"alg": "ES256", "kid": self.id}), &header);
        let sign = |text: &[u8]| self.pair.sign(&SystemRandom::new(), text).unwrap();
        jwt(&header, claims, |text| sign(text).as_ref().into())
    }
}

pub fn jwt(header: &Value, claims: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let parts = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string()));
    let text = parts.join(".");
    format!("{text}.{}", URL_SAFE_NO_PAD.encode(sign(text.as_bytes())))
}

/// `null` removes a member.
pub fn merged(mut base: Value, changes: &Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(changes.as_object().cloned().unwrap_or_default());
    members.retain(|_, value| !value.is_null());
    base
}

pub fn fields_of(url: &str) -> Fields {
    serde_urlencoded::from_str(url.split_once('?').unwrap_or_default().1).unwrap()
}

/// The claims of a user whose address is verified.
pub fn person(name: &str, domain: &str, groups: &[&str]) -> Value {
    json!({
        "sub": format!("id-of-{name}"),
        "preferred_username": name,
        "email": format!("{name}@{domain}"),
        "email_verified": true,
        "groups": groups,
    })
}

impl Provider {
    pub fn start() -> Self {
        let script = Arc::new(Mutex::new(Script {
            issuer: String::new(),
            key: SigningKey::new("first"),
            claims: person("ann", "example.com", &["staff"]),
            user_info: json!({}),
            metadata: json!({}),
            forgery: None,
            broken: "none",
            access_seconds: 30,
            refresh_tokens: Vec::new(),
            refreshes_id_token: true,
            refusal: (400, "invalid_grant"),
            codes: HashMap::new(),
            requests: Vec::new(),
        }));
        let shared = script.clone();
        let (server, _) = Backend::answering(move |request| shared.lock().unwrap().answer(request));
        script.lock().unwrap().issuer = format!("http://127.0.0.1:{}", server.port);
        Self(script)
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.0.lock().unwrap()
    }

    /// An `Authorization` field with a token for the current user, after these changes.
    pub fn bearer(&self, changes: Value) -> String {
        let script = self.script();
        let token = script.sign(&merged(script.token_claims(), &changes));
        format!("Authorization: Bearer {token}")
    }

    pub fn count(&self, path: &str) -> usize {
        let script = self.script();
        script
            .requests
            .iter()
            .filter(|asked| *asked == path)
            .count()
    }
}

impl Setup {
    pub fn with_provider(self, provider: &Provider) -> Self {
        self.variable("GANGPLANK_OIDC_ISSUER", &provider.script().issuer)
            .variable("GANGPLANK_OIDC_CLIENT_ID", CLIENT_ID)
            .variable("GANGPLANK_OIDC_CLIENT_SECRET", CLIENT_SECRET)
    }
}

impl Script {
    pub fn sign(&self, claims: &Value) -> String {
        self.key.sign(json!({}), claims)
    }

    pub fn token_claims(&self) -> Value {
        let now = jiff::Timestamp::now().as_second();
        let usual = json!({"iss": self.issuer, "aud": CLIENT_ID, "iat": now, "exp": now + 86_400});
        merged(usual, &self.claims)
    }

    fn answer(&mut self, request: &Message) -> Vec<u8> {
        let path = request.target().split('?').next().unwrap();
        self.requests.push(path.into());
        let (status, body) = match path {
            _ if path.starts_with(self.broken) => (503, json!({})),
            "/.well-known/openid-configuration" => (200, self.metadata()),
            "/keys" => (200, self.keys()),
            "/authorize" => return self.authorize(fields_of(request.target())),
            "/token" => self.token(request),
            "/userinfo" => (
                200,
                merged(json!({"sub": self.claims["sub"]}), &self.user_info),
            ),
            _ => (200, json!({"page": path})),
        };
        let body = body.to_string();
        let length = body.len();
        let fields = format!("Content-Type: application/json\r\nContent-Length: {length}");
        format!("HTTP/1.1 {status} -\r\n{fields}\r\n\r\n{body}").into()
    }

    fn metadata(&self) -> Value {
        let at = |path| format!("{}/{path}", self.issuer);
        let usual = json!({
            "issuer": self.issuer,
            "authorization_endpoint": at("authorize"),
            "token_endpoint": at("token"),
            "userinfo_endpoint": at("userinfo"),
            "end_session_endpoint": at("end"),
            "jwks_uri": at("keys"),
            "response_types_supported": ["code"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["ES256", "HS256", "none"],
            "scopes_supported": ["openid", "email", "groups", "phone"],
        });
        merged(usual, &self.metadata)
    }

    fn keys(&self) -> Value {
        let (x, y) = self.key.public()[1..].split_at(32);
        let [x, y] = [x, y].map(|part| URL_SAFE_NO_PAD.encode(part));
        json!({"keys": [{"kty": "EC", "crv": "P-256", "kid": self.key.id, "x": x, "y": y}]})
    }

    fn authorize(&mut self, asked: Fields) -> Vec<u8> {
        let code = format!("code-{}", self.codes.len());
        let back = format!(
            "{}?code={code}&state={}",
            asked["redirect_uri"], asked["state"]
        );
        self.codes.insert(code, asked);
        format!("HTTP/1.1 302 -\r\nLocation: {back}\r\nContent-Length: 0\r\n\r\n").into()
    }

    fn token(&mut self, request: &Message) -> (u16, Value) {
        let form: Fields = serde_urlencoded::from_bytes(&request.body).unwrap();
        let basic = format!(
            "Basic {}",
            STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}"))
        );
        let is_known = match self.metadata.get("token_endpoint_auth_methods_supported") {
            Some(_) => form
                .get("client_secret")
                .is_some_and(|secret| secret == CLIENT_SECRET),
            None => request.field("authorization") == Some(&basic),
        };
        if !is_known {
            return (401, json!({"error": "invalid_client"}));
        }
        let Some(more) = self.redeem(&form) else {
            return (self.refusal.0, json!({"error": self.refusal.1}));
        };
        let claims = merged(self.token_claims(), &more);
        let id_token = match &self.forgery {
            Some(forge) => forge(self, claims),
            None => self.sign(&claims),
        };
        let has_id_token = form.contains_key("code") || self.refreshes_id_token;
        let refresh_token = format!("refresh-{}", self.requests.len());
        self.refresh_tokens.push(refresh_token.clone());
        let usual = json!({"access_token": "opaque", "token_type": "Bearer", "expires_in": self.access_seconds});
        let own =
            json!({"id_token": has_id_token.then_some(id_token), "refresh_token": refresh_token});
        (200, merged(usual, &own))
    }

    /// Gives the further claims of the ID token.
    fn redeem(&mut self, form: &Fields) -> Option<Value> {
        if let Some(token) = form.get("refresh_token") {
            let index = self
                .refresh_tokens
                .iter()
                .position(|known| known == token)?;
            self.refresh_tokens.remove(index);
            return Some(json!({}));
        }
        let asked = self.codes.get(form.get("code")?)?;
        let challenge =
            URL_SAFE_NO_PAD.encode(digest(&SHA256, form.get("code_verifier")?.as_bytes()));
        let is_same =
            asked["code_challenge"] == challenge && asked["redirect_uri"] == form["redirect_uri"];
        is_same.then(|| json!({"nonce": asked["nonce"]}))
    }
}

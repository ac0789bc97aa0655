//! Reads a visitor out of the claims of a token, or of the UserInfo endpoint.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD_INDIFFERENT;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::model::Visitor;

#[derive(Default, Deserialize)]
pub struct Claims(Map<String, Value>);

impl Claims {
    /// It checks nothing.
    pub fn of_token(token: &str) -> Option<Self> {
        let payload = URL_SAFE_NO_PAD_INDIFFERENT.decode(token.split('.').nth(1)?);
        serde_json::from_slice(&payload.ok()?).ok()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str().filter(|text| !text.is_empty())
    }

    pub fn seconds(&self, name: &str) -> Option<i64> {
        Some(self.0.get(name)?.as_f64()? as i64)
    }

    pub fn audiences(&self) -> Vec<&str> {
        self.0.get("aud").map(texts).unwrap_or_default()
    }

    /// A name may have dots of its own, as the URLs that Auth0 demands do.
    pub fn groups(&self, claim: &str) -> Option<Vec<&str>> {
        let nested = || {
            let mut steps = claim.split('.');
            let outermost = self.0.get(steps.next()?)?;
            steps.try_fold(outermost, |value, step| value.get(step))
        };
        self.0.get(claim).or_else(nested).map(texts)
    }

    /// Some providers send the flag as text.
    fn verified_email(&self) -> Option<&str> {
        let flag = self.0.get("email_verified")?;
        self.text("email")
            .filter(|_| flag == true || flag == "true")
    }

    /// Whether the UserInfo endpoint would have nothing to add.
    pub fn is_complete(&self, groups_claim: &str) -> bool {
        self.verified_email().is_some() && self.groups(groups_claim).is_some()
    }

    /// Puts what these claims state in place of what was known. An address and its flag count only
    /// together.
    pub fn update(&self, visitor: &mut Visitor, groups_claim: &str) {
        let stated = |name| self.text(name).map(str::to_owned);
        visitor.username = stated("preferred_username").or(visitor.username.take());
        visitor.name = stated("name").or(visitor.name.take());
        let is_same_address = self.text("email") == visitor.email.as_deref();
        if self.has("email_verified") || (self.has("email") && !is_same_address) {
            visitor.email = self.verified_email().map(str::to_owned);
        }
        if let Some(groups) = self.groups(groups_claim) {
            visitor.groups = groups.into_iter().map(str::to_owned).collect();
        }
    }

    pub fn visitor(&self, groups_claim: &str) -> Option<Visitor> {
        let mut visitor = Visitor {
            subject: self.text("sub")?.into(),
            ..Visitor::default()
        };
        self.update(&mut visitor, groups_claim);
        Some(visitor)
    }
}

/// A list, a single text, or an object's keys, which is how Zitadel gives roles.
fn texts(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(items) => items.iter().filter_map(Value::as_str).collect(),
        Value::Object(members) => members.keys().map(String::as_str).collect(),
        other => other.as_str().into_iter().collect(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn claims(value: Value) -> Claims {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn an_address_counts_only_with_the_flag_that_came_with_it() {
        let verified = json!({"sub": "1", "email": "ann@a.test", "email_verified": "true"});
        let unflagged = json!({"sub": "1", "email": "ann@a.test"});
        for (token, user_info, counted) in [
            (&verified, json!({}), Some("ann@a.test")),
            (
                &verified,
                json!({"email": "ann@a.test"}),
                Some("ann@a.test"),
            ),
            (&verified, json!({"email": "bob@a.test"}), None),
            (
                &verified,
                json!({"email": "ann@a.test", "email_verified": false}),
                None,
            ),
            (&unflagged, json!({}), None),
            (&unflagged, json!({"email_verified": true}), None),
            (
                &unflagged,
                json!({"email": "ann@a.test", "email_verified": "false"}),
                None,
            ),
            (
                &unflagged,
                json!({"email": "bob@a.test", "email_verified": true}),
                Some("bob@a.test"),
            ),
        ] {
            let mut visitor = claims(token.clone()).visitor("groups").unwrap();
            claims(user_info.clone()).update(&mut visitor, "groups");
            assert_eq!(visitor.email.as_deref(), counted, "{token} {user_info}");
        }
    }

    #[test]
    fn groups_are_found_in_each_providers_shape() {
        let all = claims(json!({
            "groups": ["a", 7, "b"],
            "one": "a",
            "realm_access": {"roles": ["a"]},
            "https://a.test/roles": {"a": {"1": "org"}},
        }));
        assert_eq!(all.groups("groups"), Some(vec!["a", "b"]));
        for claim in ["one", "realm_access.roles", "https://a.test/roles"] {
            assert_eq!(all.groups(claim), Some(vec!["a"]), "{claim}");
        }
        assert_eq!(all.groups("realm_access.other"), None);
    }
}

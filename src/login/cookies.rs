//! Our cookies: taken out of a request before anything else reads it, and set on responses.

use std::time::Duration;

use http::header::{COOKIE, Entry};
use http::{HeaderMap, HeaderValue};
use memchr::memmem;

const FAMILY: &str = "gangplank_login_";
/// Browsers keep 4,096 bytes of a name and its value.
pub const MAX_VALUE: usize = 4000;

#[derive(Clone, Copy, PartialEq)]
pub enum Cookie {
    /// By its number, because a long session takes several.
    Session(usize),
    /// The secret that ties a login under way to its browser.
    Flow,
    /// The ID token, which the provider wants to see at a logout. Only that path gets it.
    Hint,
}

/// The cookies of one host, or of the status page there.
#[derive(Clone, Copy)]
pub struct Jar {
    pub is_https: bool,
    pub is_status_page: bool,
}

impl Jar {
    /// A browser lets no other host, and no page without HTTPS, set a name with `__Host-`.
    fn name(self, cookie: Cookie) -> String {
        let prefix = match cookie {
            _ if !self.is_https => "",
            Cookie::Hint => "__Secure-",
            _ => "__Host-",
        };
        // Cookies know nothing of ports.
        let realm = if self.is_status_page { "admin_" } else { "" };
        match cookie {
            Cookie::Session(number) => format!("{prefix}{FAMILY}{realm}{number}"),
            Cookie::Flow => format!("{prefix}{FAMILY}{realm}flow"),
            Cookie::Hint => format!("{prefix}{FAMILY}{realm}hint"),
        }
    }

    /// `value` is Base64 for URLs.
    pub fn set(self, cookie: Cookie, value: &str, lifetime: Duration) -> Option<HeaderValue> {
        let name = self.name(cookie);
        let path = if cookie == Cookie::Hint {
            "/.gangplank/"
        } else {
            "/"
        };
        let secure = if self.is_https { "; Secure" } else { "" };
        let seconds = lifetime.as_secs();
        let field = format!(
            "{name}={value}; Path={path}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"
        );
        field.try_into().ok()
    }

    pub fn delete(self, cookie: Cookie) -> Option<HeaderValue> {
        self.set(cookie, "", Duration::ZERO)
    }
}

/// The `Cookie` fields of a request that had any of ours, as they were sent.
#[derive(Default)]
pub struct LoginCookies(Vec<HeaderValue>);

impl LoginCookies {
    /// Leaves the application's own cookies in `headers`.
    pub fn take_from(headers: &mut HeaderMap) -> Self {
        let mut fields = headers.get_all(COOKIE).iter();
        if !fields.any(|field| memmem::find(field.as_bytes(), FAMILY.as_bytes()).is_some()) {
            return Self::default();
        }
        let sent = Vec::from_iter(headers.get_all(COOKIE).iter().cloned());
        let others = Vec::from_iter(pairs(&sent).filter(|pair| !is_ours(pair)));
        let others = HeaderValue::from_bytes(&others.join(&b"; "[..])).ok();
        if let Entry::Occupied(mut entry) = headers.entry(COOKIE) {
            match others.filter(|others| !others.is_empty()) {
                Some(others) => drop(entry.insert(others)),
                None => drop(entry.remove_entry_mult()),
            }
        }
        Self(sent)
    }

    pub(super) fn get(&self, jar: Jar, cookie: Cookie) -> Option<&[u8]> {
        let name = jar.name(cookie);
        pairs(&self.0).find_map(|pair| pair.strip_prefix(name.as_bytes())?.strip_prefix(b"="))
    }
}

fn pairs(fields: &[HeaderValue]) -> impl Iterator<Item = &[u8]> {
    let pairs = fields
        .iter()
        .flat_map(|field| field.as_bytes().split(|byte| *byte == b';'));
    pairs
        .map(<[u8]>::trim_ascii)
        .filter(|pair| !pair.is_empty())
}

fn is_ours(pair: &[u8]) -> bool {
    ["", "__Host-", "__Secure-"].iter().any(|prefix| {
        let name = pair.strip_prefix(prefix.as_bytes());
        name.is_some_and(|name| name.starts_with(FAMILY.as_bytes()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ours_are_taken_from_any_field_and_the_others_stay_in_their_order() {
        let take = |fields: &[&'static str]| {
            let fields = fields
                .iter()
                .map(|field| (COOKIE, HeaderValue::from_static(field)));
            let mut headers = HeaderMap::from_iter(fields);
            let ours = LoginCookies::take_from(&mut headers);
            let jar = Jar {
                is_https: true,
                is_status_page: false,
            };
            let session = ours.get(jar, Cookie::Session(0)).map(<[u8]>::to_vec);
            let left = headers.get_all(COOKIE).iter();
            (
                session,
                Vec::from_iter(left.map(|field| field.to_str().unwrap().to_owned())),
            )
        };
        let split = [
            "a=1;__Host-gangplank_login_0=s",
            "gangplank_login_0=t",
            "b=gangplank_login_",
        ];
        let others = vec!["a=1; b=gangplank_login_".to_owned()];
        assert_eq!(take(&split), (Some(b"s".to_vec()), others));
        assert_eq!(
            take(&["gangplank_login_0=t", "__Secure-gangplank_login_hint=h"]),
            (None, vec![])
        );
        assert_eq!(take(&["a=1;b=2"]), (None, vec!["a=1;b=2".into()]));
    }
}

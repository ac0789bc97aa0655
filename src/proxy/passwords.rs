//! Checks a password against its hash, off the worker's thread, and remembers those that were right.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use http::HeaderMap;
use http::header::AUTHORIZATION;
use md5::{Digest, Md5};
use tokio::sync::Semaphore;

use crate::model::Passwords;

const MOST_REMEMBERED: usize = 4096;
/// The cost of SHA-crypt grows with the square of the length.
const LONGEST_PASSWORD: usize = 512;

/// One for each worker.
pub struct PasswordChecker {
    /// Salted digests of hash and password together, so a changed password is never remembered.
    right: RefCell<HashSet<Vec<u8>>>,
    salt: u128,
    /// Guesses queue here, where they vanish with their connections, and not in the thread pool.
    hashing: Arc<Semaphore>,
}

impl Default for PasswordChecker {
    fn default() -> Self {
        Self { right: RefCell::default(), salt: fastrand::u128(..), hashing: Semaphore::new(1).into() }
    }
}

impl PasswordChecker {
    pub async fn check(&self, passwords: &Passwords, user: &[u8], password: Vec<u8>) -> bool {
        let known = str::from_utf8(user).ok().and_then(|user| passwords.0.get(user));
        // An unknown user costs as much as a wrong password, so that timing does not list the users.
        let Some(hash) =
            known.or_else(|| passwords.0.values().next()).filter(|_| password.len() <= LONGEST_PASSWORD).cloned()
        else {
            return false;
        };
        let memo =
            digest(&SHA256, &[&self.salt.to_le_bytes(), hash.as_bytes(), b":", &password].concat()).as_ref().to_vec();
        let remembered = || known.is_some() && self.right.borrow().contains(&memo);
        if remembered() {
            return true;
        }
        // The turn goes with the job, which runs on when its client has left.
        let turn = self.hashing.clone().acquire_owned().await;
        // A page's requests arrive together, and the first of them may have done the work.
        let is_right = remembered()
            || (tokio::task::spawn_blocking(move || turn.is_ok() && matches(&password, &hash)).await.unwrap_or(false)
                && known.is_some());
        if is_right {
            let mut right = self.right.borrow_mut();
            if right.len() >= MOST_REMEMBERED {
                right.clear();
            }
            right.insert(memo);
        }
        is_right
    }
}

/// The user and the password.
pub fn basic_credentials(headers: &HeaderMap) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let mut user =
        STANDARD_PAD_INDIFFERENT.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let password = user.split_off(user.iter().position(|byte| *byte == b':')?)[1..].to_vec();
    Some((user, password))
}

fn matches(password: &[u8], hash: &str) -> bool {
    let same =
        |a: &[u8], b: &[u8]| verify_slices_are_equal(digest(&SHA256, a).as_ref(), digest(&SHA256, b).as_ref()).is_ok();
    if let Some(plain) = hash.strip_prefix("{PLAIN}") {
        same(password, plain.as_bytes())
    } else if let Some(encoded) = hash.strip_prefix("{SHA}").or_else(|| hash.strip_prefix("{SSHA}")) {
        let decoded = STANDARD.decode(encoded).unwrap_or_default();
        decoded.split_at_checked(20).is_some_and(|(stored, salt)| {
            same(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[password, salt].concat()).as_ref(), stored)
        })
    } else if let Some((salt, stored)) = hash.strip_prefix("$apr1$").and_then(|rest| rest.split_once('$')) {
        same(&apr1(password, salt.as_bytes()), stored.as_bytes())
    } else {
        pwhash::unix::crypt(password, hash).is_ok_and(|computed| same(computed.as_bytes(), hash.as_bytes()))
    }
}

/// Apache's variant of MD5-crypt. It differs only in its marker, which no crate lets us choose.
fn apr1(password: &[u8], salt: &[u8]) -> Vec<u8> {
    const ALPHABET: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    let mut input = [password, b"$apr1$", salt].concat();
    input.extend(Md5::digest([password, salt, password].concat()).iter().cycle().take(password.len()));
    let length_bits = std::iter::successors(Some(password.len()), |bits| Some(bits >> 1)).take_while(|bits| *bits > 0);
    input.extend(length_bits.map(|bits| if bits & 1 == 1 { 0 } else { password[0] }));
    let sum = (0..1000).fold(Md5::digest(input), |sum, round| {
        let (first, last) = if round % 2 == 1 { (password, &sum[..]) } else { (&sum[..], password) };
        Md5::digest(
            [first, if round % 3 > 0 { salt } else { b"" }, if round % 7 > 0 { password } else { b"" }, last].concat(),
        )
    });
    let groups: [&[usize]; 6] = [&[0, 6, 12], &[1, 7, 13], &[2, 8, 14], &[3, 9, 15], &[4, 10, 5], &[11]];
    let encode = |group: &[usize]| {
        let bits = group.iter().fold(0, |bits, index| bits << 8 | usize::from(sum[*index]));
        (0..=group.len()).map(move |place| ALPHABET[bits >> (6 * place) & 63])
    };
    groups.into_iter().flat_map(encode).collect()
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_right_password_is_hashed_once_and_a_wrong_one_is_never_remembered() {
        let passwords = |password| {
            Passwords(
                [(
                    "ann".into(),
                    pwhash::bcrypt::hash_with(
                        pwhash::bcrypt::BcryptSetup { cost: Some(4), ..Default::default() },
                        password,
                    )
                    .unwrap(),
                )]
                .into(),
            )
        };
        let (checker, file, changed) = (PasswordChecker::default(), passwords("secret"), passwords("other"));
        assert!(checker.check(&file, b"ann", "secret".into()).await);
        assert!(
            !checker.check(&file, b"ann", "guess".into()).await && !checker.check(&file, b"bob", "secret".into()).await
        );
        assert!(!checker.check(&changed, b"ann", "secret".into()).await);
        // With hashing blocked, only a remembered password gets an answer.
        let _blocked = checker.hashing.acquire().await;
        assert_eq!(checker.check(&file, b"ann", "secret".into()).now_or_never(), Some(true));
        assert_eq!(checker.check(&file, b"ann", "guess".into()).now_or_never(), None);
    }
}

//! Checks a password against its hash, off the worker's thread, and remembers those that were
//! right.

use std::cell::RefCell;
use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use tokio::sync::oneshot;

use super::hashes;
use super::queue::{HashPermit, HashQueue};
use crate::model::{HostPattern, Passwords};

const MAX_REMEMBERED: usize = 4096;
/// The cost of SHA-crypt grows with the square of the length.
const MAX_PASSWORD: usize = 512;
/// Hashing gives way to the workers.
const NICENESS: i32 = 5;

/// One for each worker.
pub struct PasswordChecker {
    /// Salted digests of hash and password together, so a changed password is never remembered.
    right: RefCell<HashSet<Vec<u8>>>,
    salt: u128,
    queue: Arc<HashQueue>,
}

impl PasswordChecker {
    pub fn new(queue: Arc<HashQueue>) -> Self {
        Self {
            right: RefCell::default(),
            salt: fastrand::u128(..),
            queue,
        }
    }

    pub async fn check(
        &self,
        passwords: &Passwords,
        user: &[u8],
        password: Vec<u8>,
        site: Option<&HostPattern>,
        client: IpAddr,
    ) -> bool {
        let known = str::from_utf8(user)
            .ok()
            .and_then(|user| passwords.0.get(user));
        // An unknown user costs as much as a wrong password, so that timing does not list the
        // users.
        let Some(hash) = known
            .or_else(|| passwords.0.values().next())
            .filter(|_| password.len() <= MAX_PASSWORD)
            .cloned()
        else {
            return false;
        };
        let fingerprint = digest(
            &SHA256,
            &[&self.salt.to_le_bytes(), hash.as_bytes(), b":", &password].concat(),
        )
        .as_ref()
        .to_vec();
        let remembered = || known.is_some() && self.right.borrow().contains(&fingerprint);
        if remembered() {
            return true;
        }
        let permit = self
            .queue
            .acquire(site.map(HostPattern::to_string), client)
            .await;
        // A page's requests arrive together, and the first of them may have done the work.
        let is_right =
            remembered() || (hash_on_thread(password, hash, permit).await && known.is_some());
        if is_right {
            let mut right = self.right.borrow_mut();
            if right.len() >= MAX_REMEMBERED {
                right.clear();
            }
            right.insert(fingerprint);
        }
        is_right
    }
}

/// On a thread of its own, because one hash can take seconds, and files must not wait for that.
async fn hash_on_thread(password: Vec<u8>, hash: String, permit: HashPermit) -> bool {
    let (verdict, outcome) = oneshot::channel();
    // The permit goes with the job, which runs on when its client has left.
    let job = move || {
        let _ = rustix::process::nice(NICENESS);
        let _ = verdict.send((hashes::matches(&password, &hash), permit));
    };
    let is_started = std::thread::Builder::new()
        .name("password".into())
        .spawn(job)
        .is_ok();
    is_started && outcome.await.is_ok_and(|(is_right, _permit)| is_right)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_right_password_is_hashed_once_and_a_wrong_one_is_never_remembered() {
        let passwords = |password: &str| {
            let hash = bcrypt::hash(password, 4).unwrap();
            Passwords([("ann".into(), hash)].into())
        };
        let checker = PasswordChecker::new(Arc::default());
        let file = passwords("secret");
        let changed = passwords("other");
        let client = IpAddr::from([192, 0, 2, 1]);
        let check = |file, user: &'static str, password: &str| {
            checker.check(file, user.as_bytes(), password.into(), None, client)
        };
        assert!(check(&file, "ann", "secret").await);
        assert!(!check(&file, "ann", "guess").await && !check(&file, "bob", "secret").await);
        assert!(!check(&changed, "ann", "secret").await);
        // With hashing blocked, only a remembered password gets an answer.
        let _blocked = checker.queue.acquire(None::<String>, client).await;
        assert_eq!(check(&file, "ann", "secret").now_or_never(), Some(true));
        assert_eq!(check(&file, "ann", "guess").now_or_never(), None);
    }
}

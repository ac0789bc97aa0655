//! Encrypts what is kept in the store or by a browser, so that it can be neither read nor forged
//! there.

use std::num::NonZeroU32;

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use aws_lc_rs::pbkdf2;

use crate::model::Secret;

/// The secret may be a phrase that somebody has made up.
const ROUNDS: NonZeroU32 = NonZeroU32::new(100_000).unwrap();

pub struct Cipher(RandomizedNonceKey);

impl Cipher {
    /// Each `purpose` makes another key of the same secret.
    pub fn new(secret: &Secret, purpose: &str) -> Self {
        let mut key = [0; 32];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ROUNDS,
            purpose.as_bytes(),
            secret.reveal().as_bytes(),
            &mut key,
        );
        Self(RandomizedNonceKey::new(&AES_256_GCM, &key).expect("the key has the cipher's length"))
    }

    /// It decrypts only with the same `context`, so that one value cannot be passed off as another.
    pub fn encrypt(&self, context: &str, plain: &[u8]) -> Vec<u8> {
        let mut encrypted = plain.to_vec();
        let nonce = self
            .0
            .seal_in_place_append_tag(Aad::from(context), &mut encrypted)
            .expect("it is far below 64 GiB");
        [nonce.as_ref().as_slice(), &encrypted].concat()
    }

    pub fn decrypt(&self, context: &str, encrypted: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = encrypted.split_first_chunk::<NONCE_LEN>()?;
        let mut buffer = rest.to_vec();
        let plain = self
            .0
            .open_in_place(Nonce::from(nonce), Aad::from(context), &mut buffer);
        Some(plain.ok()?.to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_decrypts_only_whole_in_its_context_and_under_its_key() {
        let [cipher, other] =
            ["a", "b"].map(|letter| Cipher::new(&Secret::new(letter.repeat(32)), ""));
        let encrypted = cipher.encrypt("here", b"private");
        assert_eq!(
            cipher.decrypt("here", &encrypted).as_deref(),
            Some(&b"private"[..])
        );
        assert_ne!(encrypted, cipher.encrypt("here", b"private"));
        assert_eq!(
            [
                cipher.decrypt("there", &encrypted),
                other.decrypt("here", &encrypted)
            ],
            [None, None]
        );
        assert!(
            (0..encrypted.len())
                .all(|length| cipher.decrypt("here", &encrypted[..length]).is_none())
        );
    }
}

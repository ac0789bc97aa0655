//! The accounts that have been opened, and how one is told from another.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::acme::protocol::Account;
use crate::lock::lock;
use crate::model::{CertificateSpec, sha1_hex};

/// It is locked while its account is being opened, so that orders that start together share it.
type Slot = Arc<tokio::sync::Mutex<Option<Account>>>;

#[derive(Default)]
pub struct Accounts(Mutex<HashMap<String, Slot>>);

impl Accounts {
    pub fn slot(&self, id: &str) -> Slot {
        let mut slots = lock(&self.0);
        slots.entry(id.into()).or_default().clone()
    }
}

/// With the binding in it, one container's account at a CA is never used for another customer's
/// orders.
pub fn account_id(spec: &CertificateSpec, directory: &str) -> String {
    let binding = spec.options.binding.external.as_ref();
    let customer = binding.map_or("", |(id, _)| id);
    let email = spec.email.as_deref().unwrap_or_default().to_lowercase();
    sha1_hex(format!("{directory} {email} {customer}"))
}

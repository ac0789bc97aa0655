//! The address that a request counts as coming from. `access::client_address` works it out.

use crate::model::Client;

#[derive(Clone, Copy)]
pub enum ClientAddress {
    /// A header may yet name another, if a location trusts the sender.
    Provisional(Client),
    Final(Client),
}

impl ClientAddress {
    pub fn get(self) -> Client {
        match self {
            Self::Provisional(client) | Self::Final(client) => client,
        }
    }
}

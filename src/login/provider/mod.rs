//! The client's side of OpenID Connect. `discovery` follows the provider's metadata and keys,
//! `grants` gets tokens, `verify` checks them, and `claims` reads a visitor out of them.

mod claims;
mod discovery;
mod error;
mod examine;
mod grants;
mod metadata;
mod verify;

pub use discovery::Provider;
pub use error::{LoginError, TokenError};
pub use grants::{FlowSecrets, Grant, Refresh, Renewal};
pub use verify::Bearer;

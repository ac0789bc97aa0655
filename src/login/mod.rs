//! Logins with OpenID Connect, for sites and for the status page.
//!
//! A session is an encrypted cookie that only its own host can open, so any replica can check it
//! and none stores it. `identify` says who a request comes from, `flow` takes a browser to the
//! provider and back, and `logout` ends sessions. `provider` is the client's side of the protocol.

mod answer;
mod bearer;
mod cookies;
mod flow;
mod identify;
mod key;
mod logout;
mod provider;
mod record;
mod refresh;
mod service;
mod session;
mod visit;

pub use answer::{Answer, LOGOUT_PATH};
pub use cookies::LoginCookies;
pub use identify::{Credential, Identified};
pub use service::Logins;
pub use visit::{Realm, Visit};

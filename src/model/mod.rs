//! Plain types that the other folders share. Nothing here does I/O.

mod backend;
mod certificate;
mod container;
mod diagnostic;
mod digest;
mod host;
mod mounted;
mod overrides;
mod path;
mod pattern;
mod policy;
mod rules;
mod secret;
mod site;
mod template;
mod terms;

pub use backend::{Balance, Endpoint, Keepalive, Member, Protocol, UpstreamSpec};
pub use certificate::{Authority, CertName, CertificateName, CertificateSpec, KeyType, WILDCARD_PREFIX};
pub use container::{Attachment, Container, Health, Networking, Phase, RawSettings, Vantage};
pub use diagnostic::{Diagnostic, Severity};
pub use digest::sha1_hex;
pub use host::{HostName, HostPattern, InvalidHost, SiteName};
pub use mounted::{Block, Mounted, Pass};
pub use overrides::Overrides;
pub use path::{PathMatch, PathRule};
pub use pattern::Pattern;
pub use policy::{ClientAuth, ClientCa, HttpsMethod, Policy, TlsPolicy, TlsProfile, Webroot};
pub use rules::{AddressRule, HeaderRule, Layer, Passwords, ResponseHeader, Rules};
pub use secret::Secret;
pub use site::{Action, Forward, Redirect, Return, Route, Site, Step, UpstreamIndex};
pub use template::{Part, Template, Variable};
pub use terms::{Binding, Challenge, DnsConfig, Hooks, Ownership, Terms};

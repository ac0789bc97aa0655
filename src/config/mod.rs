//! Text to model: the proxy's settings, and containers' variables and labels.

mod certificates;
mod choices;
mod container;
mod dns;
mod hints;
mod hosts;
mod htpasswd;
mod multiports;
mod nginx;
mod options;
mod proxy;
mod reader;
#[cfg(test)]
mod reference;
mod setting;
mod settings;
mod standalone;
mod value;

pub use certificates::{AcmeDefaults, CertificateRequest};
pub use choices::{NetworkAccess, UpstreamNameStyle, VerifyClient};
pub use container::{ContainerConfig, Exposure, PortChoice};
pub use dns::FILE_SUFFIX;
pub use hints::keep_site_settings;
pub use hosts::parse_site_name;
pub use htpasswd::read_passwords;
pub use nginx::{Level, Snippets, forwarded_headers, internal_networks};
pub use options::SiteOptions;
pub use proxy::{ControlSocket, DockerConfig, DockerHost, Escape, Folders, LogFormat, ProxyConfig};
pub use standalone::parse_standalone;
pub use value::Weight;

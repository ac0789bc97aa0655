//! Text to model: the proxy's settings, and containers' variables and labels.

mod certificates;
mod choices;
mod container;
mod dns;
mod guards;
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
mod sites_file;
mod standalone;
mod value;

pub use certificates::{AcmeDefaults, CertificateRequest};
pub use choices::{NetworkAccess, UpstreamNameStyle, VerifyClient};
pub use container::{ContainerConfig, Exposure, PortChoice};
pub use dns::FILE_SUFFIX;
pub use guards::{Guards, Switch};
pub use hints::{is_proxy_setting, is_secret_setting, keep_site_settings};
pub use hosts::parse_site_name;
pub use htpasswd::read_passwords;
pub use nginx::{Level, Names, Snippets, forwarded_headers, internal_networks};
pub use options::{RouteOptions, SiteOptions};
pub use proxy::{ControlSocket, DockerConfig, DockerHost, Escape, Folders, LogFormat, ProxyConfig};
pub use sites_file::parse_sites;
pub use standalone::parse_standalone;
pub use value::Weight;

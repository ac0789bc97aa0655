//! Text to model: the proxy's settings, containers' variables and labels, and nginx snippets.
//!
//! Each part imports only from those before it: `syntax`, `values`, `settings`, `files`, `acme`,
//! `site`, `proxy`, `nginx`.

mod acme;
#[cfg(test)]
mod examples;
mod files;
mod nginx;
#[cfg(test)]
mod properties;
mod proxy;
mod settings;
mod site;
mod syntax;
mod values;

pub use acme::defaults::{AcmeDefaults, OnDemandConfig};
pub use acme::outbound::Outbound;
pub use acme::scripts::Author;
pub use files::sites::{SitesError, parse_sites};
pub use files::standalone::{StandaloneError, parse_standalone};
pub use nginx::built_in::{forwarded_headers_under, internal_networks};
pub use nginx::compiler::{Level, Snippets};
pub use nginx::names::Names;
pub use nginx::walker::glob::{has_wildcard, matches_glob};
pub use proxy::bans::{AutoBanConfig, BanConfig, CrowdSecConfig};
pub use proxy::cache::CacheConfig;
pub use proxy::config::ProxyConfig;
pub use proxy::docker::{AgentConfig, DockerConfig};
pub use proxy::hosts::{HostApi, HostConfig};
pub use proxy::oidc::OidcConfig;
pub use proxy::paths::{ControlSocket, Folders};
pub use proxy::spool::SpoolConfig;
pub use proxy::store::StoreConfig;
pub use settings::hints::{
    asks_for_the_proxy, is_proxy_setting, is_secret_setting, keep_site_settings,
};
pub use settings::setting::{Scope, SettingInfo};
pub use settings::table::SETTINGS;
pub use site::access::{Access, Guards};
pub use site::container::ContainerConfig;
pub use site::exposure::{Exposure, PortChoice};
pub use site::options::{RouteOptions, SiteOptions};
pub use site::streams::StreamPort;
pub use syntax::ciphers::select_ciphers;
pub use syntax::htpasswd::{parse_passwords, read_passwords};
pub use syntax::nginx::{Directive, SyntaxError, parse_directives};
pub use values::access::Rate;
pub use values::choices::{NetworkAccess, UpstreamNameStyle, VerifyClient};
pub use values::directives::parse_path;
pub use values::docker::DockerHost;
pub use values::hosts::parse_site_name;
pub use values::numbers::{Weight, parse_duration};

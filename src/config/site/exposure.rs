//! One host and path that a container serves, and the port behind it.

use super::options::SiteChoices;
use crate::config::settings::reader::{Reader, Refused};
use crate::config::values::backend::DestPath;
use crate::config::values::numbers::Port;
use crate::model::{PathRule, Protocol, SiteName};

/// One host and path that a container serves.
#[derive(Debug, Clone, PartialEq)]
pub struct Exposure {
    pub host: SiteName,
    pub site: SiteChoices,
    pub path: PathRule,
    pub dest: Option<String>,
    pub port: PortChoice,
    pub protocol: Protocol,
    /// Set where it only stands for one of Traefik's routers, which has its own path and backends.
    pub router: Option<RouterClaim>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct RouterClaim {
    pub name: String,
    pub port: u16,
    pub is_tls: bool,
}

impl Exposure {
    pub fn is_passthrough(&self) -> bool {
        self.protocol == Protocol::Passthrough
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PortChoice {
    Given(u16),
    /// The only exposed port, else 80, or 443 for passthrough.
    Guess,
    /// We cannot tell how to talk to the container. A guess might publish the wrong service.
    Refused,
}

/// The parts of an exposure that the plain settings and `VIRTUAL_HOST_MULTIPORTS` both give.
pub struct PathSettings {
    pub path: Result<PathRule, Refused>,
    pub dest: Result<Option<DestPath>, Refused>,
    pub port: Result<Option<Port>, Refused>,
    pub protocol: Result<Protocol, Refused>,
}

impl PathSettings {
    /// `None` when the path is unusable: falling back to `/` would take another container's
    /// traffic.
    pub fn expose(
        &self,
        reader: &mut Reader,
        host: SiteName,
        site: &SiteChoices,
    ) -> Option<Exposure> {
        let path = self.path.clone().ok()?;
        let dest = self.dest.clone().ok()?.map(|dest| dest.0);
        if dest.is_some() && path.literal().is_none() {
            reader.refuse(
                format!(
                    "the path {:?} is a regular expression, so it has no prefix for VIRTUAL_DEST \
                     to replace",
                    path.written
                ),
                "remove the destination, or use a plain path",
            );
            return None;
        }
        if self.protocol == Ok(Protocol::Passthrough) && (!path.is_root() || dest.is_some()) {
            reader.refuse(
                format!(
                    "{} is not routed: a passthrough cannot see paths",
                    host.pattern
                ),
                "remove VIRTUAL_PATH and VIRTUAL_DEST, or use VIRTUAL_PROTO=https",
            );
            return None;
        }
        let port = match (self.port, self.protocol) {
            (Ok(Some(port)), Ok(_)) => PortChoice::Given(port.0),
            (Ok(None), Ok(_)) => PortChoice::Guess,
            _ => PortChoice::Refused,
        };
        Some(Exposure {
            host,
            site: site.clone(),
            path,
            dest,
            port,
            protocol: self.protocol.unwrap_or(Protocol::Http),
            router: None,
        })
    }
}

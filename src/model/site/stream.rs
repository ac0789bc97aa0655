//! A port, or a passthrough host, whose bytes go to a backend unread.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::definition::Site;
use crate::model::request::addresses::{AddressList, AddressRule, Client};
use crate::model::upstream::forward::{Target, UpstreamIndex};

#[derive(Debug, Clone)]
pub struct Stream {
    /// In logs, metrics and commands: `tcp:5432`, `udp:53`, or the host of a passthrough.
    pub name: String,
    pub port: u16,
    pub udp: bool,
    /// Set when it is for one of our addresses only.
    pub address: Option<IpAddr>,
    pub to: Target,
    /// A client must pass each.
    pub address_lists: Vec<AddressList>,
    /// Where TLS is terminated: the sites whose certificates and TLS rules it may be served with.
    pub tls_sites: Vec<Arc<Site>>,
    pub idle_limit: Duration,
    pub connect_timeout: Option<Duration>,
    /// The file and line of its block, or the container that decides its settings.
    pub origin: String,
}

impl Stream {
    pub fn name_of_port(port: u16, udp: bool) -> String {
        format!("{}:{port}", if udp { "udp" } else { "tcp" })
    }

    /// `None` for that of a `stream` block.
    pub fn upstream(&self) -> Option<UpstreamIndex> {
        match self.to {
            Target::Containers(index) => Some(index),
            Target::External(..) => None,
        }
    }

    pub fn names_a_country(&self) -> bool {
        let mut lists = self.address_lists.iter();
        lists.any(|list| AddressRule::name_a_country(list))
    }

    pub fn admits(&self, client: Client) -> bool {
        let mut lists = self.address_lists.iter();
        lists.all(|list| AddressRule::admit(list, client))
    }
}

//! All that lies outside the proxy: name servers, a DNS provider, the on-demand URL, and the faults
//! that they have.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hickory_resolver::proto::op::{Message, OpCode};
use hickory_resolver::proto::rr::rdata::{CNAME, NS, SOA, TXT};
use hickory_resolver::proto::rr::{RData, Record, RecordType};
use http::{Method, Request, Response};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::ca::Ca;
use crate::certs::Challenges;
use crate::clock::Clock;
use crate::dns::wire::absolute;
use crate::outbound::ClientError;

/// The settings with which the provider below is used.
pub const PROVIDER: &str =
    r#"ACMESH_DNS_API_CONFIG={"DNS_API":"dns_gandi_livedns","GANDI_LIVEDNS_TOKEN":"secret"}"#;

const TOP_SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const PUBLIC_SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 53);
const INNER_SERVER: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 53);

#[derive(Default)]
pub struct Faults {
    pub is_ca_down: bool,
    pub is_provider_down: bool,
    pub closed_ports: BTreeSet<u16>,
    /// Their validation fails.
    pub dead: BTreeSet<String>,
    /// Their authorization stays pending.
    pub stuck: BTreeSet<String>,
    /// Until a change at the provider reaches the name servers.
    pub publishing: Duration,
    /// The provider has these zones, but their name servers are somebody else's.
    pub undelegated: BTreeSet<String>,
    /// The resolver has its own copy of each zone, and the zone `lan.a.com` besides.
    pub has_split_horizon: bool,
    /// No name server on the internet can be asked.
    pub is_dns_blocked: bool,
    /// A cache that has nothing answers in their place.
    pub is_dns_redirected: bool,
}

pub struct World {
    pub clock: Clock,
    pub faults: Faults,
    pub ca: Ca,
    pub challenges: Arc<Challenges>,
    /// At the provider: each name's values, and when each is published.
    pub texts: BTreeMap<String, BTreeMap<String, Timestamp>>,
    pub aliases: BTreeMap<String, String>,
    /// What the on-demand URL answers for a name. For any other it is 403.
    pub verdicts: BTreeMap<String, u16>,
    pub questions: Vec<String>,
}

pub fn reply(status: u16, body: &Value) -> Response<Bytes> {
    Response::builder()
        .status(status)
        .body(body.to_string().into())
        .unwrap()
}

impl World {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            faults: Faults::default(),
            ca: Ca::default(),
            challenges: Arc::default(),
            texts: BTreeMap::new(),
            aliases: BTreeMap::new(),
            verdicts: BTreeMap::new(),
            questions: Vec::new(),
        }
    }

    pub fn serve(&mut self, request: &Request<Bytes>) -> Result<Response<Bytes>, ClientError> {
        match request.uri().host().unwrap() {
            "api.gandi.net" if self.faults.is_provider_down => Ok(reply(502, &Value::Null)),
            "api.gandi.net" => Ok(self.edit_zone(request)),
            "ask.test" => {
                let name = request
                    .uri()
                    .query()
                    .unwrap()
                    .strip_prefix("domain=")
                    .unwrap();
                self.questions.push(name.into());
                Ok(reply(
                    self.verdicts.get(name).copied().unwrap_or(403),
                    &Value::Null,
                ))
            }
            _ if self.faults.is_ca_down => Err(ClientError::MockIsDown),
            _ => Ok(self.serve_acme(request)),
        }
    }

    /// It has each domain right below `com`.
    fn edit_zone(&mut self, request: &Request<Bytes>) -> Response<Bytes> {
        let path: Vec<_> = request.uri().path().split('/').collect();
        let [
            "",
            "v5",
            "livedns",
            "domains",
            zone,
            "records",
            label,
            "TXT",
        ] = path[..]
        else {
            panic!("{path:?}")
        };
        let name = format!("{label}.{zone}");
        let mut values = self.texts.remove(&name).unwrap_or_default();
        let response = match *request.method() {
            _ if zone.split('.').count() != 2 => reply(404, &json!({"message": "no such domain"})),
            Method::GET if values.is_empty() => reply(404, &Value::Null),
            Method::GET => reply(
                200,
                &json!({"rrset_ttl": 300, "rrset_values": Vec::from_iter(values.keys())}),
            ),
            _ => {
                let body: Value = serde_json::from_slice(request.body()).unwrap_or_default();
                let stated: Vec<String> =
                    serde_json::from_value(body["rrset_values"].clone()).unwrap_or_default();
                let published = self.clock.now() + self.faults.publishing;
                let with_time = |value: String| {
                    (
                        value.clone(),
                        values.get(&value).copied().unwrap_or(published),
                    )
                };
                values = stated.into_iter().map(with_time).collect();
                reply(201, &Value::Null)
            }
        };
        self.texts
            .extend((!values.is_empty()).then_some((name, values)));
        response
    }

    pub fn published(&self, name: &str) -> Vec<String> {
        let is_delegated = !self.faults.undelegated.contains(domain_of(name));
        let values = self.texts.get(name).into_iter().flatten();
        let published = values.filter(|(_, at)| is_delegated && **at <= self.clock.now());
        published
            .map(|(value, _)| value.trim_matches('"').into())
            .collect()
    }

    /// No site's name has an address, so that nothing is ever connected to.
    pub fn resolve(
        &self,
        server: Option<IpAddr>,
        name: &str,
        kind: RecordType,
    ) -> io::Result<Message> {
        let name = name.trim_end_matches('.');
        let is_inner = server.map_or(self.faults.has_split_horizon, |server| {
            server == INNER_SERVER
        });
        if server.is_some() && !is_inner && self.faults.is_dns_blocked {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let mut message = Message::response(0, OpCode::Query);
        if server.is_some() && self.faults.is_dns_redirected {
            return Ok(message);
        }
        let record = |name: &str, data| Record::from_rdata(absolute(name).unwrap(), 60, data);
        let ns = |host: &str| RData::NS(NS(absolute(host).unwrap()));
        if server == Some(TOP_SERVER.into()) {
            message.add_authority(record(domain_of(name), ns("public.dns")));
            return Ok(message);
        }
        let is_zone = name == domain_of(name) || (is_inner && name == "lan.a.com");
        let data = match (kind, name) {
            (RecordType::A, "top.dns") => vec![RData::A(TOP_SERVER.into())],
            (RecordType::A, "public.dns") => vec![RData::A(PUBLIC_SERVER.into())],
            (RecordType::A, "inner.dns") => vec![RData::A(INNER_SERVER.into())],
            (RecordType::CNAME, _) if self.aliases.contains_key(name) => {
                vec![RData::CNAME(CNAME(absolute(&self.aliases[name])?))]
            }
            (RecordType::NS, "com") => vec![ns("top.dns")],
            (RecordType::NS, _) if is_zone => {
                vec![ns(if is_inner { "inner.dns" } else { "public.dns" })]
            }
            (RecordType::SOA, _) if is_zone => {
                vec![RData::SOA(SOA::new(
                    absolute(name)?,
                    absolute(name)?,
                    1,
                    1,
                    1,
                    1,
                    1,
                ))]
            }
            (RecordType::TXT, _) if !is_inner => {
                let text = |value: String| {
                    RData::TXT(TXT::try_new([value.into_bytes()].into_iter()).unwrap())
                };
                self.published(name).into_iter().map(text).collect()
            }
            _ => Vec::new(),
        };
        message.metadata.authoritative = true;
        message.add_answers(data.into_iter().map(|data| record(name, data)));
        Ok(message)
    }
}

/// Its last two labels.
pub fn domain_of(name: &str) -> &str {
    name.rmatch_indices('.')
        .nth(1)
        .map_or(name, |(dot, _)| &name[dot + 1..])
}

//! Gives a TCP connection or a UDP session its line in the standard access log.

use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;

use crate::model::{Stream, Variable as V};
use crate::observe::AccessLog;
use crate::proxy::variables::format::{
    TimeFormat, address, local_time, number, put, seconds, show,
};

pub struct StreamLine<'a> {
    pub stream: &'a Stream,
    /// What the client's TLS handshake has asked for.
    pub server_name: Option<&'a str>,
    pub client: SocketAddr,
    pub local: SocketAddr,
    pub backend: Option<SocketAddr>,
    pub status: u16,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    pub duration: Duration,
}

impl StreamLine<'_> {
    pub fn record_in(&self, log: &AccessLog) {
        log.record(|variable, out| self.write(variable, out));
    }

    fn write(&self, variable: &V, out: &mut Vec<u8>) {
        let protocol = if self.stream.udp { "UDP" } else { "TCP" };
        match variable {
            V::Host => put(out, self.server_name.unwrap_or(&self.stream.name)),
            V::ServerName => put(out, &self.stream.name),
            V::SslServerName => show(out, self.server_name),
            V::RemoteAddr => address(out, self.client.ip()),
            V::RemotePort => number(out, self.client.port()),
            V::ServerAddr => address(out, self.local.ip()),
            V::ServerPort => number(out, self.stream.port),
            V::Request => put(out, format!("{protocol} {}", self.stream.port)),
            V::RequestMethod | V::ServerProtocol => put(out, protocol),
            V::Status => number(out, self.status),
            V::BodyBytesSent | V::BytesSent => number(out, self.sent_bytes),
            V::RequestLength => number(out, self.received_bytes),
            V::RequestTime => seconds(out, self.duration),
            V::UpstreamAddr => show(out, self.backend),
            V::Msec => seconds(out, Timestamp::now().as_duration().unsigned_abs()),
            V::TimeIso8601 => local_time(out, TimeFormat::Iso8601),
            V::TimeLocal => local_time(out, TimeFormat::CommonLog),
            V::Redefined(_, ours) => self.write(ours, out),
            _ => {}
        }
    }
}

//! The PROXY protocol header, version 1 or 2. Reading takes not a byte beyond it.

use std::io;
use std::net::{IpAddr, SocketAddr};

use proxy_header::{ParseConfig, ProxiedAddress, ProxyHeader};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

use crate::model::ProxyProtocol;
use crate::proxy::Proxied;

const V2_SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// `PROXY UNKNOWN\r\n`
const SHORTEST: usize = 15;
const MAX_V1: usize = 107;

/// `None` for the balancer's own connections, such as its health checks.
pub async fn read(stream: &mut (impl AsyncBufRead + Unpin)) -> io::Result<Option<Proxied>> {
    let mut header = vec![0; SHORTEST];
    stream.read_exact(&mut header).await?;
    if header.starts_with(V2_SIGNATURE) {
        header.push(stream.read_u8().await?);
        let length = u16::from_be_bytes([header[14], header[15]]);
        stream.take(length.into()).read_to_end(&mut header).await?;
    } else if header.starts_with(b"PROXY ") && !header.ends_with(b"\n") {
        stream
            .take((MAX_V1 - SHORTEST) as u64)
            .read_until(b'\n', &mut header)
            .await?;
    }
    let (parsed, _) = ProxyHeader::parse(&header, ParseConfig::default()).map_err(|_| {
        io::Error::other(
            "it sent no valid PROXY protocol header, which ENABLE_PROXY_PROTOCOL demands",
        )
    })?;
    Ok(parsed.proxied_address().map(|ends| Proxied {
        source: ends.source,
        destination: ends.destination,
    }))
}

pub fn header(version: ProxyProtocol, ends: Proxied) -> io::Result<Vec<u8>> {
    // A header has one family for both ends.
    let is_mixed = ends.source.is_ipv4() != ends.destination.is_ipv4();
    let widen = |end: SocketAddr| match end.ip() {
        IpAddr::V4(ip) if is_mixed => SocketAddr::new(ip.to_ipv6_mapped().into(), end.port()),
        _ => end,
    };
    let address = ProxiedAddress::stream(widen(ends.source), widen(ends.destination));
    let header = ProxyHeader::with_address(address);
    let mut bytes = Vec::new();
    let encoded = match version {
        ProxyProtocol::V1 => header.encode_v1(&mut bytes),
        ProxyProtocol::V2 => header.encode_v2(&mut bytes),
    };
    encoded.map(|()| bytes).map_err(io::Error::other)
}

#[cfg(any(test, fuzzing))]
pub fn fuzz(mut data: &[u8]) {
    futures_util::FutureExt::now_or_never(read(&mut data))
        .expect("all input is there")
        .ok();
}

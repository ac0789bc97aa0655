//! The entries of `VIRTUAL_TCP` and `VIRTUAL_UDP`, and the PROXY protocol's version.

use std::ops::RangeInclusive;

use super::value::{Invalid, OrInvalid, Value};
use crate::model::ProxyProtocol;

/// `LISTEN:CONTAINER[/SUFFIX]`, where both may be ranges.
#[derive(Debug, PartialEq)]
pub struct PortMapping {
    pub listen: RangeInclusive<u16>,
    pub container: RangeInclusive<u16>,
    pub suffix: Option<PortSuffix>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PortSuffix {
    Tcp,
    Udp,
    Tls,
}

impl Value for PortMapping {
    const EXPECTED: &'static str =
        "the port to listen on and the container's, such as 5432:5432 or 8883:1883/tls";

    fn parse(text: &str) -> Result<Self, Invalid> {
        let (ports, suffix) = text.split_once('/').unwrap_or((text, ""));
        let suffix = match suffix.to_ascii_lowercase().as_str() {
            "" => None,
            "tcp" => Some(PortSuffix::Tcp),
            "udp" => Some(PortSuffix::Udp),
            "tls" => Some(PortSuffix::Tls),
            _ => return Err(Invalid::default()),
        };
        if is_sexagesimal(ports) {
            return Err(Invalid::because(
                "write it as LISTEN:CONTAINER, and in quotes: YAML may read 53:53 as a number",
            ));
        }
        let (listen, container) = ports.split_once(':').unwrap_or((ports, ports));
        if container.contains(':') {
            return Err(Invalid::because(
                "leave the address out; it belongs in the proxy's own ports:",
            ));
        }
        let mapping = Self {
            listen: range(listen).or_invalid()?,
            container: range(container).or_invalid()?,
            suffix,
        };
        if mapping.listen.len() != mapping.container.len() {
            return Err(Invalid::because("give both ranges the same length"));
        }
        Ok(mapping)
    }
}

fn range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first.parse().ok()?..=last.parse().ok()?;
    (*range.start() > 0 && !range.is_empty()).then_some(range)
}

/// YAML 1.1 reads `53:53` in base 60. That gives a multiple of 61, or too much for a port.
fn is_sexagesimal(text: &str) -> bool {
    let is_same_twice = |number: u32| number.is_multiple_of(61) && (1..60).contains(&(number / 61));
    text.parse()
        .is_ok_and(|number: u32| number > u16::MAX.into() || is_same_twice(number))
}

impl Value for ProxyProtocol {
    const EXPECTED: &'static str = "v1, v2 or false";

    fn parse(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "v2" | "2" => Ok(Self::V2),
            "v1" => Ok(Self::V1),
            // As nginx's `proxy_protocol on`.
            other => bool::parse(other)?.then_some(Self::V1).or_invalid(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mapping_is_the_listen_port_and_then_the_containers() {
        for (text, listen, container, suffix) in [
            ("15432:5432", 15432..=15432, 5432..=5432, None),
            ("5432", 5432..=5432, 5432..=5432, None),
            ("53:5353/udp", 53..=53, 5353..=5353, Some(PortSuffix::Udp)),
            (
                "8883:1883/TLS",
                8883..=8883,
                1883..=1883,
                Some(PortSuffix::Tls),
            ),
            ("7000-7002:8000-8002", 7000..=7002, 8000..=8002, None),
        ] {
            let expected = PortMapping {
                listen,
                container,
                suffix,
            };
            assert_eq!(PortMapping::parse(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn each_mistake_in_a_mapping_is_refused_with_its_advice() {
        for (text, advice) in [
            ("3233", "YAML"),
            ("133342", "YAML"),
            ("127.0.0.1:5432:5432", "leave the address out"),
            ("1-3:1-2", "same length"),
            ("0:80", ""),
            ("9-1:9-1", ""),
            ("5432:", ""),
            ("70000:80", ""),
            ("443:443/sctp", ""),
        ] {
            let given = PortMapping::parse(text).unwrap_err().advice;
            assert!(given.unwrap_or_default().contains(advice), "{text}");
        }
    }
}

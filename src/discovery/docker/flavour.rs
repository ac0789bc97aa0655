//! Which engine answers, as far as that changes how it is used.

use http::HeaderMap;

use crate::model::GatewayChoice;

/// That of Docker 28.
const FIRST_WITH_GATEWAY_PRIORITY: (u32, u32) = (1, 48);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Flavour {
    Docker(GatewayChoice),
    Podman,
}

impl Flavour {
    /// From the reply to `/_ping`. Where a socket proxy refuses that, an old Docker is assumed.
    pub fn of(headers: &HeaderMap) -> Self {
        if headers.contains_key("libpod-api-version") {
            return Self::Podman;
        }
        let version = || {
            let (major, minor) = headers.get("api-version")?.to_str().ok()?.split_once('.')?;
            Some((major.parse().ok()?, minor.parse().ok()?))
        };
        Self::Docker(if version() >= Some(FIRST_WITH_GATEWAY_PRIORITY) {
            GatewayChoice::ByPriority
        } else {
            GatewayChoice::ByName
        })
    }

    /// `None` for Podman, which adds a default route for each network and keeps no mark of ours.
    pub fn gateway_choice(self) -> Option<GatewayChoice> {
        match self {
            Self::Docker(choice) => Some(choice),
            Self::Podman => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_docker_that_says_so_is_trusted_with_a_gateway_priority() {
        for (version, choice) in [
            ("1.41", GatewayChoice::ByName),
            ("1.5", GatewayChoice::ByName),
            ("new", GatewayChoice::ByName),
            ("1.48", GatewayChoice::ByPriority),
            ("1.100", GatewayChoice::ByPriority),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("api-version", version.parse().unwrap());
            assert_eq!(Flavour::of(&headers), Flavour::Docker(choice), "{version}");
        }
    }
}

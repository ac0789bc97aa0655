//! The request by which a backend's health is probed.

use std::time::Duration;

use http::uri::PathAndQuery;
use http::{HeaderName, HeaderValue, Method, StatusCode};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct HealthCheck {
    pub path: PathAndQuery,
    pub method: Method,
    /// Without TLS.
    pub is_http2: bool,
    /// Without it, the one that requests go to.
    pub port: Option<u16>,
    /// They may have a `Host`, in place of the site's name.
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// Without it, any from 200 to 399.
    pub status: Option<StatusCode>,
    pub interval: Duration,
    pub interval_while_failing: Duration,
    pub timeout: Duration,
    pub failures_to_unhealthy: u32,
}

impl HealthCheck {
    /// As `VIRTUAL_HEALTH_PATH` probes.
    pub fn of_path(path: PathAndQuery) -> Self {
        Self {
            path,
            method: Method::GET,
            is_http2: false,
            port: None,
            headers: Vec::new(),
            status: None,
            interval: Duration::from_secs(2),
            interval_while_failing: Duration::from_secs(1),
            timeout: Duration::from_secs(5),
            failures_to_unhealthy: 2,
        }
    }

    pub fn accepts(&self, status: StatusCode) -> bool {
        match self.status {
            Some(expected) => status == expected,
            None => status.is_success() || status.is_redirection(),
        }
    }
}

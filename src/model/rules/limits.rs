//! The rules that limit the size, rate and concurrency of requests.

use http::StatusCode;

use super::inheritance::rule_set;
use crate::model::directives::access::{ConnectionLimit, RateLimit, RateZone};
use crate::model::directives::logs::LogLevel;
use crate::model::text::template::Template;

rule_set! {
    /// How large, how frequent and how many at once requests may be.
    LimitRules, LimitLayer;
    values {
        max_body_size: Option<u64>,
        /// How many stages of the route come before this one. Each counts a request once.
        stage: u8,
        rate_status: Option<StatusCode>,
        connection_limit_status: Option<StatusCode>,
        rate_log_level: LogLevel,
        connection_log_level: LogLevel,
    }
    lists {
        imposed_rates: RateLimit,
        rate_zones: RateZone,
        rate_limits: RateLimit,
        /// Names, each with its key.
        connection_zones: (String, Template),
        connection_limits: ConnectionLimit,
    }
}

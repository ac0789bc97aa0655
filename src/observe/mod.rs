//! What the proxy tells its operator: its own log, the access log and the open diagnostics.

mod access;
mod board;
mod failures;
mod log;
mod metrics;
mod output;
mod panics;
mod table;

pub use access::AccessLog;
pub use board::Board;
pub use failures::FailureLog;
pub use log::{start_logging, warn_now_and_then};
pub use metrics::{BUCKETS_MS, CLASSES, Meter, Meters, Metrics, Outcomes};
pub use output::Output;
pub use panics::{Revival, panic_point, report_panics};
pub use table::table;

//! What the proxy tells its operator: its own log, the access log and the open diagnostics.

mod access;
mod board;
mod log;
mod metrics;
mod output;
mod table;

pub use access::AccessLog;
pub use board::Board;
pub use log::{start_logging, warn_now_and_then};
pub use metrics::{BUCKETS_MS, CLASSES, Meter, Meters, Metrics, Outcomes};
pub use output::Output;
pub use table::table;

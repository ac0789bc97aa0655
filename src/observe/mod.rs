//! What the proxy tells its operator: its own log, the access log, log files and the open
//! diagnostics.

mod access;
mod counter;
mod diagnostics;
mod failures;
mod files;
mod log;
mod metrics;
mod output;
mod panics;
mod streams;
mod table;

pub use access::AccessLog;
pub use counter::Counter;
pub use diagnostics::Diagnostics;
pub use failures::FailureLog;
pub use files::Logs;
pub use log::{LineFormat, local_time, local_zone, start_logging, warn_now_and_then};
pub use metrics::{BUCKETS_MS, CLASSES, Meter, Meters, Metrics, Outcomes};
pub use output::Output;
pub use panics::{Respawn, panic_point, report_panics};
pub use streams::{StreamMeter, StreamOutcome};
pub use table::table;

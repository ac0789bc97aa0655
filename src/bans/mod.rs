//! Clients that get nothing from any site: by command, for their own offences, or by CrowdSec's
//! decision. `list` is the entrance.

mod address_set;
mod automatic;
mod commands;
mod crowdsec;
mod entry;
mod list;
mod manual;
mod probes;
mod range_table;

pub use automatic::Offence;
pub use commands::BanError;
pub use entry::{Ban, Source, parse_range};
pub use list::Bans;
pub use probes::is_probe;

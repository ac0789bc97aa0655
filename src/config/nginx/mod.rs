//! nginx's configuration language, as found in snippets and inside some settings.

mod arguments;
mod compile;
mod content;
mod forwarded;
mod glob;
mod globals;
mod include;
mod rules;
mod stock;
mod syntax;
mod variables;

pub use arguments::{DefaultRoot, parse_path};
pub use compile::{Level, Names, Snippets};
pub use forwarded::forwarded_headers;
pub use rules::internal_networks;
pub use variables::{LogTemplate, parse_template};

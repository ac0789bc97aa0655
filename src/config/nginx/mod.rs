//! nginx's configuration language, as found in snippets and inside some settings.

mod arguments;
mod forwarded;
mod syntax;
mod variables;

pub use arguments::DefaultRoot;
pub use forwarded::forwarded_headers;
pub use variables::parse_template;

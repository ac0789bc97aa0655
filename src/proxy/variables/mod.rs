//! nginx's `$variables`. `expand` gives an exchange the methods that read them.

pub mod expand;
pub mod file_names;
pub mod format;
mod forwarded;
mod maps;
mod referers;

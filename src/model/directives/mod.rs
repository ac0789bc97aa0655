//! The values of single rules, as nginx directives and variables state them. `rules` groups them
//! by scope.

pub mod access;
pub mod cache;
pub mod content;
pub mod files;
pub mod logs;
pub mod response;
pub mod rewrite;
pub mod url;

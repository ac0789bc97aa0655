//! The operator's files: what their directives do, and what is said of those that do nothing.

mod check;
mod corpus;
mod explain;
mod limits;
mod oracle;
mod scopes;
mod targets;

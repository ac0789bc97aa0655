//! The operator's files: snippets, passwords, client CAs, declared sites and the error page.

mod credentials;
mod declarations;
mod files;
mod scan;
mod snippets;
mod traefik;
mod unread;

pub use files::MountedFiles;

//! The parts of a request that rules match or set: address, host, path and headers.

pub mod addresses;
pub mod country;
pub mod headers;
pub mod host;
pub mod login;
pub mod matching;
pub mod origin;
pub mod path;

//! A TCP connection to an HTTP or HTTPS port, before HTTP begins and after it ends.

pub mod connection;
pub mod overload;

//! The public ports, which come and go with the sites that use them.

pub mod ports;
mod quic;
mod tcp;

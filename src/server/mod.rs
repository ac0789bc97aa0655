//! The side that faces clients, from the listening socket to the request that `proxy` handles.
//!
//! `listeners` accept, `dispatch` applies the limits of `admission` and picks a worker, and that
//! worker's thread runs the connection: `tcp` and `http` for sites, `streams` for plain ports.

mod admission;
mod data_plane;
mod dispatch;
mod http;
mod listeners;
mod proxy_protocol;
mod socket;
mod streams;
mod tcp;
mod threads;
mod worker;

pub use admission::Admission;
pub use data_plane::DataPlane;
pub use listeners::ports::{Listeners, main_ports};
pub use threads::Workers;

#[cfg(any(test, fuzzing))]
pub use self::{
    http::http1::head::fuzz as fuzz_http1_request, http::http2::inspect::fuzz as fuzz_http2_frames,
    http::http3::frames::fuzz as fuzz_http3_frames, proxy_protocol::fuzz as fuzz_proxy_protocol,
};

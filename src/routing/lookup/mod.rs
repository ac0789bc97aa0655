//! What a request looks up in the finished route table: its site, its route and its gates.
//! All but `logs` is on the request path.

pub mod access;
pub mod hosts;
pub mod locations;
mod logs;
pub mod normalise;
pub mod own_names;
pub mod table;

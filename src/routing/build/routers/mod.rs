//! Traefik's routers, as the rules that every site has.
//!
//! `resolve` finds what each router names, in the `catalog` of all containers and files. `hosts`
//! ranks the routers of each host, and claims it for their containers. The site is then made as any
//! other, and its location `/` goes on to the `choice` among them: an `if` for each router, whose
//! middlewares are the `stages` of its route.

mod authorizer;
mod catalog;
pub mod choice;
pub mod hosts;
mod patterns;
mod request_headers;
mod resolve;
mod resolved;
mod response_headers;
mod sifting;
mod stages;
pub mod streams;
pub mod upstreams;

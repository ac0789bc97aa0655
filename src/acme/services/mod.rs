//! The ways to the outside world, which know nothing of ACME.

pub mod blocking;
pub mod queues;
pub mod redacted;
pub mod traefik;

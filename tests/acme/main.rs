//! The real binary against a real CA, name servers and other ACME clients, each in a container.

#[path = "../support/mod.rs"]
mod support;

mod accounts;
mod certificate_choice;
mod dns_challenge;
mod dns_scripts;
mod dns_servers;
mod dns_services;
mod issuing;
mod on_demand;
mod orders;
mod outbound_proxy;
mod renewal;
mod sites;
mod takeover;

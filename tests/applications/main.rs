//! Real applications behind the built image, each driven by its own real client.

#[path = "../support/mod.rs"]
mod support;

mod site;
mod slow_clients;

mod django;
mod gitea;
mod jupyter;
mod minio;
mod php;
mod webdav;

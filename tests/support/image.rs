//! The image that users get, built from the real Dockerfile around the debug binary.

use std::process::Command;

use super::{BINARY, REPOSITORY, run, try_run};

/// The debug build, or the binary that `PREBUILT_BINARY` names, without its symbols.
pub const STRIPPED: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/stripped");

/// One of `scripts/`, which takes [`STRIPPED`] in place of a release build.
pub fn script(name: &str) -> Command {
    let mut command = Command::new(format!("{REPOSITORY}/scripts/{name}"));
    command.env("PREBUILT_BINARY", STRIPPED);
    command
}

pub fn build_image(tag: &str) {
    remove_image(tag);
    let binary = std::env::var("PREBUILT_BINARY").unwrap_or(BINARY.into());
    run(Command::new("strip").args(["-o", STRIPPED, &binary]));
    run(script("image").arg(tag));
}

/// Images that are replaced would otherwise pile up without a name.
pub fn remove_image(tag: &str) {
    try_run(Command::new("docker").args(["rmi", tag]));
}

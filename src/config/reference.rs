//! Writes `docs/settings.md` from the settings table, and checks that the page is in step.

use std::fmt::Write;

use super::setting::Scope;
use super::settings::{ALL, NOT_NEEDED, UNSUPPORTED};

const INTRODUCTION: &str = "# Settings

<!-- Generated from src/config/settings.rs. To update it: UPDATE_DOCS=1 cargo test --lib reference -->

A **proxy** setting is a variable on Gangplank's own container; a wrong value stops it at start. A **site** setting is a
variable or a label of the same name on an application's container, and the label wins; a wrong value is reported in
the log and affects only that container. A setting marked **both** is, on the proxy, the default for every site.

Quotes around a value are dropped, and an empty value counts as unset. `1`, `yes` and `on` mean true.
";

fn page() -> String {
    let mut page = INTRODUCTION.to_owned();
    for section in ALL.chunk_by(|a, b| a.section == b.section) {
        write!(
            page,
            "\n## {}\n\n| Name | On | Value | Default | Meaning |\n|---|---|---|---|---|\n",
            section[0].section
        )
        .unwrap();
        for info in section {
            let scope = match info.scope {
                Scope::Proxy => "proxy",
                Scope::Site => "site",
                Scope::Both => "both",
            };
            let default = if info.default.is_empty() { String::new() } else { format!("`{}`", info.default) };
            writeln!(
                page,
                "| `{}` | {scope} | {} | {default} | {} |",
                info.names.join("`<br>`"),
                info.expected,
                info.help
            )
            .unwrap();
        }
    }
    let unsupported: Vec<_> = UNSUPPORTED.iter().map(|(name, _)| *name).collect();
    write!(
        page,
        "\n## Accepted without effect\n\nOnly nginx and its helpers needed these: `{}`.\n",
        NOT_NEEDED.join("`, `")
    )
    .unwrap();
    write!(
        page,
        "\n## Not supported\n\nEach of these is reported in the log when it is set: `{}`.\n",
        unsupported.join("`, `")
    )
    .unwrap();
    page
}

#[test]
fn the_reference_page_matches_the_table() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/settings.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, page()).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page(), "run: UPDATE_DOCS=1 cargo test --lib reference");
}

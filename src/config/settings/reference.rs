//! Writes the reference pages from their tables, and checks that they are in step.

use std::fmt::Write;

use super::setting::Scope;
use super::table::{NOT_NEEDED, SETTINGS};
use crate::dns::providers::PROVIDERS;

const INTRODUCTION: &str = "# Settings

<!-- Generated from src/config/settings/table.rs. To update it: UPDATE_DOCS=1 cargo test --lib reference -->

A **proxy** setting is a variable on Gangplank's own container; a wrong value stops it at start, unless it is
[about certificates](certificates.md#a-wrong-setting). A **site** setting is a variable or a label of the same name on
an application's container, and the label wins; a wrong value is reported in the log and affects only that container.
A setting marked **both** is, on the proxy, the default for every site.

Quotes around a value are dropped, and an empty value counts as unset. `1`, `yes` and `on` mean true. A setting
marked *secret* is never printed, and on the proxy `NAME_FILE` may name a file that holds it.
";

fn page() -> String {
    let mut page = INTRODUCTION.to_owned();
    for section in SETTINGS.chunk_by(|a, b| a.section == b.section) {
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
            let scope = if info.secret {
                format!("{scope}, *secret*")
            } else {
                scope.into()
            };
            let mut value = info.expected.replace('|', "\\|");
            if !info.example.is_empty() {
                write!(value, "<br>Example: `{}`", info.example).unwrap();
            }
            let default = if info.default.is_empty() {
                String::new()
            } else {
                format!("`{}`", info.default)
            };
            let names = info.names.join("`<br>`");
            writeln!(
                page,
                "| `{names}` | {scope} | {value} | {default} | {} |",
                info.help
            )
            .unwrap();
        }
    }
    write!(
        page,
        "\n## Accepted without effect\n\nOnly nginx and its helpers needed these: `{}`.\n",
        NOT_NEEDED.join("`, `")
    )
    .unwrap();
    page
}

const PROVIDERS_INTRODUCTION: &str = "# DNS providers

<!-- Generated from src/dns/providers/table.rs. To update it: UPDATE_DOCS=1 cargo test --lib reference -->

These providers are built in, under acme.sh's names and keys. [DNS-01](dns-01.md) has an example, and says how
[acme.sh's scripts](dns-01.md#acmeshs-scripts) serve all others.

A name may have `dns_` in front. Keys are read in any case, and a name in brackets is the same key. On the proxy,
`KEY_FILE` names a file that holds `KEY`. \"The script\" is acme.sh's script for that provider.

No provider's live service is tested. BIND and PowerDNS are the real servers, and moto is an independent emulator. A
mock is our own strict imitation of the API, run with Pebble. Scripted replies check only the requests that we
send. \"Keys only\" means that acme.sh's keys are accepted; the calls are those of the dns-update crate.

| `DNS_API` | Required keys | Optional keys | Tested against | Notes |
|---|---|---|---|---|
";

fn providers_page() -> String {
    let key = |key: &&str| match key.split_once('|') {
        Some((main, other)) => format!("`{main}` (`{other}`)"),
        None => format!("`{key}`"),
    };
    let code = |words: &[&str]| words.iter().map(key).collect::<Vec<_>>().join(", ");
    let mut page = PROVIDERS_INTRODUCTION.to_owned();
    for provider in PROVIDERS {
        let required: Vec<_> = provider.required.iter().map(|set| code(set)).collect();
        let tested = if provider.tested.is_empty() {
            "keys only"
        } else {
            provider.tested
        };
        let cells = [
            &code(provider.names),
            &required.join("; or "),
            &code(provider.optional),
            tested,
            provider.note,
        ];
        writeln!(page, "| {} |", cells.join(" | ")).unwrap();
    }
    page
}

#[test]
fn the_reference_pages_match_their_tables() {
    for (name, text) in [("settings", page()), ("dns-providers", providers_page())] {
        let path = format!("{}/docs/{name}.md", env!("CARGO_MANIFEST_DIR"));
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&path, &text).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == text,
            "run: UPDATE_DOCS=1 cargo test --lib reference"
        );
    }
}

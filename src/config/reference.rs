//! Writes the reference pages from their tables, and checks that they are in step.

use std::fmt::Write;

use super::setting::Scope;
use super::settings::{ALL, NOT_NEEDED};
use crate::dns::providers::PROVIDERS;

const INTRODUCTION: &str = "# Settings

<!-- Generated from src/config/settings.rs. To update it: UPDATE_DOCS=1 cargo test --lib reference -->

A **proxy** setting is a variable on Gangplank's own container; a wrong value stops it at start. A **site** setting is a
variable or a label of the same name on an application's container, and the label wins; a wrong value is reported in
the log and affects only that container. A setting marked **both** is, on the proxy, the default for every site.

Quotes around a value are dropped, and an empty value counts as unset. `1`, `yes` and `on` mean true. A setting
marked *secret* is never printed, and on the proxy `NAME_FILE` may name a file that holds it.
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
            let scope = if info.secret { format!("{scope}, *secret*") } else { scope.into() };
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
    write!(
        page,
        "\n## Accepted without effect\n\nOnly nginx and its helpers needed these: `{}`.\n",
        NOT_NEEDED.join("`, `")
    )
    .unwrap();
    page
}

const PROVIDERS_INTRODUCTION: &str = "# DNS providers

<!-- Generated from src/dns/providers.rs. To update it: UPDATE_DOCS=1 cargo test --lib reference -->

`ACMESH_DNS_API_CONFIG` is YAML or JSON with `DNS_API`, that provider's keys, and optionally `DNS_SLEEP`. A name may
have `dns_` in front, and keys are read in any case. On the proxy, `KEY_FILE` names a file that holds `KEY`.
[Certificates](certificates.md#dns-01-and-wildcards) has an example, and says which providers have been tested.

The providers down to `porkbun` take acme.sh's keys. The others take the arguments of the dns-update crate, and their
keys differ from acme.sh's. `CF_Account_ID` and `CF_Zone_ID` are not needed: the zone is found by its name. `hetzner`
needs a Hetzner Cloud token, and `gandi_livedns` a personal access token and not the older API key.

| `DNS_API` | Required keys | Optional keys |
|---|---|---|
";

fn providers_page() -> String {
    let code = |words: &[&str]| words.iter().map(|word| format!("`{word}`")).collect::<Vec<_>>().join(", ");
    PROVIDERS.iter().fold(PROVIDERS_INTRODUCTION.into(), |page, provider| {
        let required: Vec<_> = provider.required.iter().map(|set| code(set)).collect();
        format!("{page}| {} | {} | {} |\n", code(provider.names), required.join("; or "), code(provider.optional))
    })
}

#[test]
fn the_reference_pages_match_their_tables() {
    for (name, text) in [("settings", page()), ("dns-providers", providers_page())] {
        let path = format!("{}/docs/{name}.md", env!("CARGO_MANIFEST_DIR"));
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&path, &text).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == text, "run: UPDATE_DOCS=1 cargo test --lib reference");
    }
}

//! YAML within a budget, so that a few lines of aliases cannot unfold into gigabytes.

pub mod pasted;

use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::yaml::pasted::PasteError;

/// What editors show a tab as.
const TAB_WIDTHS: [usize; 3] = [2, 4, 8];

#[derive(Debug, thiserror::Error)]
pub enum YamlError {
    #[error(transparent)]
    Pasted(#[from] PasteError),
    /// It may quote the text.
    #[error(transparent)]
    Syntax(Box<serde_saphyr::Error>),
}

/// For a setting, which any container may give.
pub fn from_setting<T: DeserializeOwned>(text: &str) -> Result<T, YamlError> {
    read(text, 20_000, 256 << 10)
}

/// For one of the operator's files.
pub fn from_file<T: DeserializeOwned>(text: &str) -> Result<T, YamlError> {
    read(text, 500_000, 16 << 20)
}

/// Tabs are read where every usual width that makes sense of them gives the same document.
fn read<T: DeserializeOwned>(text: &str, nodes: usize, bytes: usize) -> Result<T, YamlError> {
    let syntax = |error| YamlError::Syntax(Box::new(error));
    let plain = pasted::normalise(text, TAB_WIDTHS[0])?;
    let Some(line) = plain.first_tab else {
        return parse(&plain.text, nodes, bytes).map_err(|error| {
            let line = error.location().map(|place| place.line() as usize);
            line.and_then(|line| pasted::odd_character(&plain.text, line))
                .map_or_else(|| syntax(error), Into::into)
        });
    };
    let mut readings = Vec::new();
    for width in TAB_WIDTHS {
        let text = pasted::normalise(text, width)?.text;
        readings.extend(
            parse::<Json>(&text, nodes, bytes)
                .ok()
                .map(|document| (text, document)),
        );
    }
    match readings.split_first() {
        Some(((text, document), others)) if others.iter().all(|(_, other)| other == document) => {
            parse(text, nodes, bytes).map_err(syntax)
        }
        _ => Err(PasteError::Tab(line).into()),
    }
}

/// What aliases repeat counts again each time.
fn parse<T: DeserializeOwned>(
    text: &str,
    nodes: usize,
    bytes: usize,
) -> Result<T, serde_saphyr::Error> {
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_nodes: nodes,
            max_total_scalar_bytes: bytes,
            max_depth: 32,
            // One anchor of defaults that every site merges is the usual way to write a long file.
            enforce_alias_anchor_ratio: false,
        },
        // `on` and `off` are values of some settings.
        strict_booleans: true,
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: nodes },
    };
    serde_saphyr::from_str_with_options(text, options)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str =
        "a.test:\n  PORT: 80 # web\n  KEY: \"x: y\"\n  LIST:\n    - one\n    - {b: 1, c: 2}\n";

    #[test]
    fn what_editors_and_web_pages_do_to_a_document_is_undone() {
        let expected = from_file::<Json>(CLEAN).unwrap();
        for pasted in [
            CLEAN.replace("  ", "\t"),
            CLEAN.replace("    ", "\t"),
            CLEAN.replace(": ", ":\t").replace("x:\ty", "x: y"),
            CLEAN.replace(' ', "\u{A0}").replace("x:\u{A0}y", "x: y"),
            CLEAN.replace('\n', "\u{A0}\n"),
            CLEAN.replace("  ", "\u{2003}\u{3000}"),
            CLEAN.replace("PORT: 80", "\u{200B}PORT\u{2060}: 80\u{200E}"),
            CLEAN
                .replace("\"x: y\"", "“x: y”")
                .replace("a.test", "‘a.test’"),
            CLEAN.replace("- ", "– "),
            format!("```yaml\n{CLEAN}```\n"),
            format!("\n# sites\n~~~\n{CLEAN}~~~"),
            format!("{CLEAN}```"),
        ] {
            assert_eq!(
                from_file::<Json>(&pasted).ok().as_ref(),
                Some(&expected),
                "{pasted:?}"
            );
        }
    }

    #[test]
    fn values_keep_their_own_characters() {
        for text in [
            "a: 'x\u{A0} \u{200B}“y”'",
            "a: x\u{A0}y, “z” it's\nb: 👩\u{200D}💻",
            "a: |\n  x:\u{A0}“y”\n  \t```\n\n  – z\nb: 1",
            "- a: >-\n    “y\n  b: \"x\\\"\n   “y\"",
        ] {
            assert_eq!(
                from_file::<Json>(text).unwrap(),
                parse::<Json>(text, 100, 1000).unwrap(),
                "{text:?}"
            );
        }
    }

    #[test]
    fn what_cannot_be_read_for_certain_is_named_and_not_quoted() {
        for (text, cause) in [
            (
                "a:\n  secret:\n\tb: 1",
                "a tab in the indentation of line 3",
            ),
            ("a: 1\nb: “secret", "a typographic quote in line 2"),
            (
                "Here is the secret:\n```\na: 1\n```",
                "a Markdown fence in line 2",
            ),
            ("a: 1\nb：secret\nc: 2", "U+FF1A in line 2"),
        ] {
            let error = from_file::<Json>(text).unwrap_err().to_string();
            assert!(
                error.contains(cause) && !error.contains("secret"),
                "{error}"
            );
        }
    }

    #[test]
    fn off_stays_a_word() {
        assert_eq!(
            from_file::<Json>("SSL_VERIFY_CLIENT: off").unwrap()["SSL_VERIFY_CLIENT"],
            "off"
        );
    }

    #[test]
    #[ignore = "slow"]
    fn aliases_may_repeat_defaults_but_not_multiply() {
        let sites: String = (0..500)
            .map(|site| format!("s{site}: {{<<: *usual, b: 2}}\n"))
            .collect();
        assert_eq!(
            from_setting::<Json>(&format!("usual: &usual {{a: 1}}\n{sites}")).unwrap()["s499"]["a"],
            1
        );

        let level = |depth| {
            format!(
                "k{depth}: &a{depth} [{}]\n",
                format!("*a{},", depth - 1).repeat(9)
            )
        };
        let deep = format!("k0: &a0 [x]\n{}", (1..10).map(level).collect::<String>());
        let wide = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(1000));
        for text in [deep, wide, "[".repeat(40) + &"]".repeat(40)] {
            assert!(from_setting::<Json>(&text).is_err() && from_file::<Json>(&text).is_err());
        }
    }
}

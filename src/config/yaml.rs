//! YAML within a budget, so that a few lines of aliases cannot unfold into gigabytes.

use serde::de::DeserializeOwned;

/// For a setting, which any container may give.
pub fn from_setting<T: DeserializeOwned>(text: &str) -> Result<T, serde_saphyr::Error> {
    parse(text, 20_000, 256 << 10)
}

/// For one of the operator's files.
pub fn from_file<T: DeserializeOwned>(text: &str) -> Result<T, serde_saphyr::Error> {
    parse(text, 500_000, 16 << 20)
}

/// What aliases repeat counts again each time.
fn parse<T: DeserializeOwned>(text: &str, nodes: usize, bytes: usize) -> Result<T, serde_saphyr::Error> {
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
    use serde_json::Value as Json;

    use super::*;

    #[test]
    fn off_stays_a_word() {
        assert_eq!(from_file::<Json>("SSL_VERIFY_CLIENT: off").unwrap()["SSL_VERIFY_CLIENT"], "off");
    }

    #[test]
    fn aliases_may_repeat_defaults_but_not_multiply() {
        let sites: String = (0..500).map(|site| format!("s{site}: {{<<: *usual, b: 2}}\n")).collect();
        assert_eq!(from_setting::<Json>(&format!("usual: &usual {{a: 1}}\n{sites}")).unwrap()["s499"]["a"], 1);

        let level = |depth| format!("k{depth}: &a{depth} [{}]\n", format!("*a{},", depth - 1).repeat(9));
        let deep = format!("k0: &a0 [x]\n{}", (1..10).map(level).collect::<String>());
        let wide = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(1000));
        for text in [deep, wide, "[".repeat(40) + &"]".repeat(40)] {
            assert!(from_setting::<Json>(&text).is_err() && from_file::<Json>(&text).is_err());
        }
    }
}

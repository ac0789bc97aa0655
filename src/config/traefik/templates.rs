//! Traefik 2's `{name}` and `{name:regex}` in hosts, paths and queries.

/// A regular expression of Traefik 3 has braces too, but only in `{1,2}` and `\p{L}`.
pub fn has_placeholder(text: &str) -> bool {
    text.match_indices('{').any(|(index, _)| {
        let starts_name = |letter: char| letter.is_ascii_alphabetic() || letter == '_';
        let is_escape = ["\\", "\\p", "\\P", "\\x"]
            .iter()
            .any(|end| text[..index].ends_with(end));
        text[index + 1..].starts_with(starts_name) && !is_escape
    })
}

/// Without anchors. `usual` is what a bare `{name}` matches. `None` where braces do not pair.
pub fn to_regex(template: &str, usual: &str) -> Option<String> {
    let mut regex = String::new();
    let mut rest = template;
    while let Some((literal, after)) = rest.split_once('{') {
        let (placeholder, after) = after.split_at(closing_brace(after)?);
        let pattern = placeholder
            .split_once(':')
            .map_or(usual, |(_, pattern)| pattern);
        regex += &fancy_regex::escape(literal);
        regex += &format!("(?:{pattern})");
        rest = &after[1..];
    }
    Some(regex + &fancy_regex::escape(rest))
}

fn closing_brace(text: &str) -> Option<usize> {
    let mut depth = 1;
    text.bytes().position(|byte| {
        depth += i32::from(byte == b'{') - i32::from(byte == b'}');
        depth == 0
    })
}

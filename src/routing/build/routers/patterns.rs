//! The sites for the hosts that no rule names: one for each wildcard and regular expression.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::resolved::{Resolved, Routers};
use crate::model::{HostPattern, Pattern, SiteName};

const ANY_HOST: &str = ".*";

pub struct PatternSite<'a> {
    pub host: HostPattern,
    /// Those that have this pattern.
    pub own: Routers<'a>,
    /// Those that may match one of its hosts by another.
    pub further: Routers<'a>,
}

/// In the order in which they are tried, the one with the longest fixed end first.
pub fn sites<'a>(open: &Routers<'a>) -> Vec<PatternSite<'a>> {
    let of_each = Vec::from_iter(open.iter().map(|router| patterns_of(router)));
    let distinct = of_each.iter().flatten();
    let distinct = BTreeMap::from_iter(distinct.map(|pattern| (pattern.as_str(), pattern)));
    let mut patterns = Vec::from_iter(distinct.into_values());
    patterns.sort_by_cached_key(|pattern| {
        let source = pattern.as_str();
        Reverse((fixed_end(source).len(), source.len()))
    });
    let site = |(index, pattern): (usize, &&Pattern)| {
        let source = pattern.as_str();
        let mut later = patterns[index + 1..].to_vec();
        later.retain(|other| may_overlap(source, other.as_str()));
        let having = |wanted: &[&Pattern]| {
            let all = open.iter().zip(&of_each);
            let having = all.filter(|(_, own)| own.iter().any(|one| wanted.contains(&one)));
            Vec::from_iter(having.map(|(router, _)| router.clone()))
        };
        PatternSite {
            host: HostPattern::Regex((*pattern).clone()),
            own: having(&[pattern]),
            further: having(&later),
        }
    };
    patterns.iter().enumerate().map(site).collect()
}

fn patterns_of(router: &Resolved) -> Vec<Pattern> {
    match router.matcher.at_host(None).host_patterns() {
        Some(patterns) => patterns.into_iter().cloned().collect(),
        None => Vec::from_iter(Pattern::new(ANY_HOST, false).ok()),
    }
}

/// What ``Host(`*.a.com`)`` has become keeps that spelling, for its files.
pub fn site_name(host: &HostPattern) -> SiteName {
    let mut name = SiteName::from(host.clone());
    if let HostPattern::Regex(pattern) = host {
        let end = fixed_end(pattern.as_str());
        if pattern.as_str() == format!("(?i)^(?:[^.]+){}$", fancy_regex::escape(&end)) {
            name.written = format!("*{end}");
        }
    }
    name
}

fn may_overlap(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(fixed_end);
    one.ends_with(&other) || other.ends_with(&one)
}

/// Whole labels, with the dot before them, in which every match ends. It may find too few.
fn fixed_end(source: &str) -> String {
    let is_plain = |label: &&str| {
        let is_of_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '-';
        label.chars().all(is_of_name)
    };
    let anchored = source.strip_suffix('$').filter(|_| !source.contains('|'));
    let Some((_, labels)) = anchored.and_then(|text| text.split_once("\\.")) else {
        return String::new();
    };
    let plain = Vec::from_iter(labels.rsplit("\\.").take_while(is_plain));
    let end = String::from_iter(plain.iter().rev().flat_map(|label| [".", label]));
    end.to_ascii_lowercase()
}

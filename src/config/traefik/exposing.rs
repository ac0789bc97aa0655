//! Which containers' Traefik labels are read, and the names that such a container goes by.

use crate::config::settings::reader::Reader;
use crate::config::settings::table as s;
use crate::config::values::value::{Value, unquote};
use crate::model::Container;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub enum Exposing {
    #[default]
    None,
    /// Those with `traefik.enable=true`.
    Enabled,
    /// All but those with `traefik.enable=false`.
    All,
}

impl Exposing {
    pub fn read(reader: &mut Reader) -> Self {
        let is_on = reader.or_default(&s::GANGPLANK_TRAEFIK_LABELS);
        match (
            is_on,
            reader.or_default(&s::GANGPLANK_TRAEFIK_EXPOSED_BY_DEFAULT),
        ) {
            (false, _) => Self::None,
            (true, false) => Self::Enabled,
            (true, true) => Self::All,
        }
    }

    pub fn takes(self, container: &Container) -> bool {
        match enable_label(container) {
            _ if self == Self::None => false,
            _ if container.declared => !container.settings.traefik.is_empty(),
            Some(text) => bool::parse(unquote(text)) == Ok(true),
            None => self == Self::All,
        }
    }
}

/// The value of `traefik.enable`.
pub fn enable_label(container: &Container) -> Option<&str> {
    let mut labels = container.settings.traefik.iter();
    let (_, value) = labels.find(|(name, _)| name.eq_ignore_ascii_case("traefik.enable"))?;
    Some(value)
}

/// Whether it is a proxy such as this one.
pub fn is_proxy(container: &Container) -> bool {
    let names = &container.settings.strays;
    names.contains(s::GANGPLANK_TRAEFIK_LABELS.info.names[0])
}

/// Traefik's `.Name`, which replicas share.
pub fn application_name(container: &Container) -> String {
    match (&container.service, &container.compose) {
        (Some(service), _) => service.clone(),
        (None, Some(compose)) => format!("{}_{}", compose.service, compose.project),
        (None, None) => container.name.clone(),
    }
}

/// Traefik's `normalize`.
pub fn normalise(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_alphanumeric());
    Vec::from_iter(words.filter(|word| !word.is_empty())).join("-")
}

/// Whether one may be the other's replica or successor.
pub fn is_same_application(one: &Container, other: &Container) -> bool {
    let labels = &one.settings.traefik;
    application_name(one) == application_name(other)
        || (labels.len() > 1 && *labels == other.settings.traefik)
}

/// Fills in the actions of a default rule. The error is one that is not understood.
pub fn default_rule<'a>(template: &'a str, container: &Container) -> Result<String, &'a str> {
    let mut rule = String::new();
    let mut rest = template;
    while let Some((before, after)) = rest.split_once("{{") {
        let (action, after) = after.split_once("}}").ok_or(after)?;
        rule += before;
        rule += &evaluate(action.trim(), container).ok_or(action)?;
        rest = after;
    }
    Ok(rule + rest)
}

fn evaluate(action: &str, container: &Container) -> Option<String> {
    let action = action
        .strip_prefix('(')
        .and_then(|inner| inner.strip_suffix(')'))
        .unwrap_or(action);
    let compose = container.compose.as_ref();
    match Vec::from_iter(action.split_whitespace()).as_slice() {
        [".Name"] => Some(application_name(container)),
        [".ContainerName"] => Some(container.name.clone()),
        ["normalize", inner @ ..] => Some(normalise(&evaluate(&inner.join(" "), container)?)),
        ["trimPrefix", "`/`" | "\"/\"", inner @ ..] => evaluate(&inner.join(" "), container),
        ["index", ".Labels", label] => match label.trim_matches(['"', '`']) {
            "com.docker.compose.service" => {
                Some(compose.map(|it| it.service.clone()).unwrap_or_default())
            }
            "com.docker.compose.project" => {
                Some(compose.map(|it| it.project.clone()).unwrap_or_default())
            }
            _ => None,
        },
        _ => None,
    }
}

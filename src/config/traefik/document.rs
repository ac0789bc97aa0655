//! Traefik's YAML and TOML, flattened to the dotted names that labels have.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value as Json;

use crate::config::syntax::yaml::{self, YamlError};

pub type Labels = BTreeMap<String, String>;

/// None of them quotes the text, which may have passwords.
#[derive(Debug, thiserror::Error)]
pub enum DocumentError {
    #[error("is not valid {0} (line {1})")]
    Syntax(&'static str, usize),
    #[error("is not valid YAML ({0})")]
    Pasted(yaml::pasted::PasteError),
    #[error("is no mapping of names to values")]
    NoMapping,
    #[error("has a Go template in line {0}, of which Gangplank reads only {{{{ env \"NAME\" }}}}")]
    Template(usize),
    #[error("needs the variable {0}, which the proxy does not have")]
    Variable(String),
}

/// Whether Traefik reads a file of this name.
pub fn is_document(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    [".yml", ".yaml", ".toml"]
        .iter()
        .any(|end| name.ends_with(end))
}

/// `variable` gives the proxy's own.
pub fn parse_dynamic(
    path: &Path,
    text: &str,
    variable: &mut dyn FnMut(&str) -> Option<String>,
) -> Result<Labels, DocumentError> {
    let mut expanded = String::new();
    for (number, line) in (1..).zip(text.lines()) {
        expanded += &expand(line, number, variable)?;
        expanded.push('\n');
    }
    parse_static(path, &expanded, "traefik")
}

/// The names begin with `prefix`.
pub fn parse_static(path: &Path, text: &str, prefix: &str) -> Result<Labels, DocumentError> {
    let is_toml = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("toml"));
    let document = if is_toml {
        from_toml(text)?
    } else {
        from_yaml(text)?
    };
    let mut labels = Labels::new();
    match document {
        Json::Null => {}
        Json::Object(entries) if entries.is_empty() => {}
        Json::Object(_) => flatten(prefix.into(), &document, &mut labels),
        _ => return Err(DocumentError::NoMapping),
    }
    Ok(labels)
}

fn from_toml(text: &str) -> Result<Json, DocumentError> {
    toml::from_str(text).map_err(|error| {
        let before = text.get(..error.span().unwrap_or_default().start);
        DocumentError::Syntax("TOML", before.unwrap_or_default().matches('\n').count() + 1)
    })
}

fn from_yaml(text: &str) -> Result<Json, DocumentError> {
    yaml::from_file(text).map_err(|error| match error {
        YamlError::Pasted(error) => DocumentError::Pasted(error),
        YamlError::Syntax(error) => {
            let line = error.location().map_or(1, |place| place.line() as usize);
            DocumentError::Syntax("YAML", line)
        }
    })
}

fn flatten(name: String, value: &Json, labels: &mut Labels) {
    let text = match value {
        // As in `compress: {}`.
        Json::Object(entries) if entries.is_empty() => String::new(),
        Json::Object(entries) => {
            let dot = if name.is_empty() { "" } else { "." };
            for (key, inner) in entries {
                flatten(format!("{name}{dot}{key}"), inner, labels);
            }
            return;
        }
        Json::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                flatten(format!("{name}[{index}]"), item, labels);
            }
            return;
        }
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    };
    labels.insert(name, text);
}

fn expand(
    line: &str,
    number: usize,
    variable: &mut dyn FnMut(&str) -> Option<String>,
) -> Result<String, DocumentError> {
    let mut expanded = String::new();
    let mut rest = line;
    while let Some((before, after)) = rest.split_once("{{") {
        if before.trim_start().starts_with('#') || before.contains(" # ") {
            break;
        }
        let (action, after) = after
            .split_once("}}")
            .ok_or(DocumentError::Template(number))?;
        let argument = action.trim().strip_prefix("env ").map(str::trim);
        let name = argument.map(|quoted| quoted.trim_matches(['"', '`']));
        let name = name
            .filter(|name| !name.contains(' '))
            .ok_or(DocumentError::Template(number))?;
        expanded += before;
        expanded += &variable(name).ok_or_else(|| DocumentError::Variable(name.into()))?;
        rest = after;
    }
    Ok(expanded + rest)
}

//! `VIRTUAL_HOST_MULTIPORTS`: hosts, paths and ports as one YAML or JSON document.

use serde_json::{Map, Value as Json};

use super::exposure::{Exposure, PathSettings};
use super::options::SiteChoices;
use crate::config::settings::hosts::read_host;
use crate::config::settings::reader::{Reader, Refused};
use crate::config::syntax::yaml::{YamlError, from_setting};
use crate::config::values::value::Value;
use crate::model::Inheritable::Set;
use crate::model::Protocol;

const SETTING: &str = "VIRTUAL_HOST_MULTIPORTS";
const SHAPE: &str = r#"write it as host: {"/path": {port: 8000, proto: http, dest: /}}"#;

pub fn read(reader: &mut Reader, document: &str, site: &SiteChoices) -> Vec<Exposure> {
    let parsed = serde_json::from_str(document).or_else(|_| from_setting::<Json>(document));
    let document = match parsed {
        Ok(document) => document,
        Err(YamlError::Pasted(error)) => {
            reader.refuse(format!("{SETTING} {error}"), error.fix());
            return Vec::new();
        }
        Err(YamlError::Syntax(error)) => {
            let error = error.to_string();
            reader.refuse(
                format!(
                    "{SETTING} is not valid YAML or JSON ({})",
                    error.lines().next().unwrap_or_default()
                ),
                SHAPE,
            );
            return Vec::new();
        }
    };
    let hosts = mapping(reader, SETTING, document).unwrap_or_default();
    hosts
        .into_iter()
        .flat_map(|(host, paths)| read_site(reader, &host, paths, site.clone()).unwrap_or_default())
        .collect()
}

fn read_site(
    reader: &mut Reader,
    host: &str,
    paths: Json,
    mut site: SiteChoices,
) -> Option<Vec<Exposure>> {
    let place = format!("{SETTING} {host}");
    let name = read_host(reader, SETTING, host)?;
    let mut paths = mapping(reader, &place, paths)?;
    for (key, port) in [
        ("external_http_port", &mut site.multiports_http_port),
        ("external_https_port", &mut site.multiports_https_port),
    ] {
        if let Ok(Some(given)) = take(reader, &place, &mut paths, key) {
            *port = Set(Some(given));
        }
    }
    if paths.is_empty() {
        paths.insert("/".into(), Json::Null);
    }
    let exposures = paths.into_iter().filter_map(|(path, fields)| {
        read_path_settings(reader, &place, &path, fields)?.expose(reader, name.clone(), &site)
    });
    Some(exposures.collect())
}

fn read_path_settings(
    reader: &mut Reader,
    place: &str,
    path: &str,
    fields: Json,
) -> Option<PathSettings> {
    let rule = reader.parse(&format!("{place} path"), path);
    let place = format!("{place} {path}");
    let mut fields = mapping(reader, &place, fields)?;
    let mut target = PathSettings {
        path: rule,
        dest: take(reader, &place, &mut fields, "dest"),
        port: take(reader, &place, &mut fields, "port"),
        protocol: take(reader, &place, &mut fields, "proto")
            .map(|given| given.unwrap_or(Protocol::Http)),
    };
    for key in fields.keys() {
        reader.refuse(
            format!("{place} has the unknown key {key:?}"),
            "the keys are port, proto and dest",
        );
        // It may be a misspelt `port`, and then a guessed port would be the wrong one.
        target.port = target.port.and_then(|given| given.map(Some).ok_or(Refused));
    }
    Some(target)
}

fn mapping(reader: &mut Reader, place: &str, value: Json) -> Option<Map<String, Json>> {
    match value {
        Json::Object(map) => Some(map),
        Json::Null => Some(Map::new()),
        other => {
            reader.refuse(
                format!("{place} has {other} where a mapping belongs"),
                SHAPE,
            );
            None
        }
    }
}

fn take<T: Value>(
    reader: &mut Reader,
    place: &str,
    fields: &mut Map<String, Json>,
    key: &str,
) -> Result<Option<T>, Refused> {
    let text = match fields.remove(key) {
        None | Some(Json::Null) => return Ok(None),
        Some(Json::String(text)) => text,
        Some(other) => other.to_string(),
    };
    reader.parse(&format!("{place} {key}"), text.trim())
}

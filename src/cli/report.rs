//! `status` and `doctor`, for a terminal.

use std::io::IsTerminal;

use super::error::Error;
use crate::model::{Diagnostic, Severity};
use crate::observe::table;
use crate::status::{Backend, Route, Status};

const WIDTH: usize = 80;
const RED: u8 = 31;
const GREEN: u8 = 32;
const YELLOW: u8 = 33;

fn parse<T: serde::de::DeserializeOwned>(json: &str) -> Result<T, Error> {
    serde_json::from_str(json).map_err(Error::UnreadableAnswer)
}

pub fn status(json: &str) -> Result<String, Error> {
    let status: Status = parse(json)?;
    let rows = status
        .sites
        .iter()
        .flat_map(|site| site.routes.iter().map(|route| row(&site.host, route)));
    let streams = status.streams.iter();
    let rows = rows.chain(streams.map(|stream| row(&stream.name, &stream.route)));
    let sites = if status.sites.is_empty() && status.streams.is_empty() {
        "There are no sites. Give a container VIRTUAL_HOST to add one.\n".into()
    } else {
        table(["SITE", "BACKEND", "STATE", "WEIGHT"], rows)
    };
    Ok(format!(
        "{}\n{sites}\n{}",
        findings(&status.diagnostics),
        crate::acme::tabulate(&status.certificates)
    ))
}

fn row(host: &str, route: &Route) -> [String; 4] {
    let place = match route.path.as_str() {
        "" | "/" => host.into(),
        path => format!(
            "{host}{}{path}",
            if path.starts_with('/') { "" } else { " " }
        ),
    };
    let place = format!("{place}{}", if route.paused { "\n(paused)" } else { "" });
    let column = |cell: &dyn Fn(&Backend) -> String| {
        route
            .backends
            .iter()
            .map(cell)
            .collect::<Vec<_>>()
            .join("\n")
    };
    if route.backends.is_empty() {
        let target = route.target.trim_start_matches("/etc/nginx/");
        return [place, target.into(), route.action.clone(), String::new()];
    }
    [
        place,
        column(&|one| one.name.clone()),
        column(&|one| one.state.clone()),
        column(&|one| one.weight.to_string()),
    ]
}

/// The findings go to standard output in any case. The error is only for the exit status.
pub fn doctor(json: &str, as_json: bool) -> Result<String, Error> {
    let found: Vec<Diagnostic> = parse(json)?;
    let text = if as_json {
        json.into()
    } else {
        findings(&found)
    };
    let is_error = |finding: &&Diagnostic| finding.severity == Severity::Error;
    let count = found.iter().filter(is_error).count();
    if count == 0 {
        return Ok(text);
    }
    println!("{}", text.trim_end());
    Err(Error::Findings { count })
}

fn findings(findings: &[Diagnostic]) -> String {
    let is_terminal = std::io::stdout().is_terminal();
    let has_colour =
        is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let paint = |code: u8, text: &str| {
        if has_colour {
            format!("\x1b[{code}m{text}\x1b[0m")
        } else {
            text.into()
        }
    };
    // In a pipe each part stays one line, for grep.
    let fit = |text: &str| {
        wrap(
            &text.replace(char::is_control, " "),
            if is_terminal { WIDTH } else { usize::MAX },
        )
    };
    let entries: Vec<_> = findings
        .iter()
        .map(|finding| {
            let label = if finding.severity == Severity::Error {
                paint(RED, "error")
            } else {
                paint(YELLOW, "warning")
            };
            let subject = finding.subject.replace(char::is_control, " ");
            format!(
                "{label}: {subject}\n{}\n{}\n",
                fit(&finding.problem),
                fit(&format!("Fix: {}", finding.fix))
            )
        })
        .collect();
    if entries.is_empty() {
        paint(GREEN, "No problems.") + "\n"
    } else {
        entries.join("\n")
    }
}

fn wrap(text: &str, width: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines
            .last_mut()
            .filter(|line| line.chars().count() + word.chars().count() < width)
        {
            Some(line) => line.extend([" ", word]),
            None => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n")
}

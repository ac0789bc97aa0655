//! `gangplank check`, and the `nginx` commands that scripts run in the proxy's container.

use std::collections::BTreeSet;

use crate::admin::{self, Command, Reply};
use crate::certs::Scanner;
use crate::config::ProxyConfig;
use crate::discovery::MountedFiles;
use crate::model::{Diagnostic, Mounted, Severity};
use crate::routing::{self, Inputs, Workload};

pub fn config() -> Result<ProxyConfig, String> {
    ProxyConfig::from_environment().map_err(|problems| lines(&problems))
}

/// Reads the settings and every mounted file as the server would, and serves nothing.
pub fn check(show_files: bool) -> Reply {
    let config = config()?;
    let mounted = MountedFiles::new(&config).scan().ok_or("the files cannot be read")?;
    if show_files {
        for path in &mounted.files {
            println!("# configuration file {}:\n{}", path.display(), crate::disk::read_text(path).unwrap_or_default());
        }
    }
    let (errors, warnings): (Vec<_>, Vec<_>) =
        problems(&config, &mounted).into_iter().partition(|problem| problem.severity == Severity::Error);
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    if errors.is_empty() {
        Ok(format!(
            "The syntax is ok, and the test is successful: {} snippets, {} warnings.",
            mounted.files.len(),
            warnings.len()
        ))
    } else {
        Err(lines(&errors))
    }
}

fn problems(config: &ProxyConfig, mounted: &Mounted) -> BTreeSet<Diagnostic> {
    let workloads: Vec<_> = mounted.declared.iter().cloned().map(Workload::new).collect();
    let catalog = Scanner::new(config.folders.certs(), &config.folders.certbot)
        .scan(&routing::further_certificates(&workloads, mounted))
        .unwrap_or_default();
    let has_certificate = &|stem: &str| catalog.get(stem).is_some();
    let plan = routing::build(&Inputs {
        config,
        vantage: &Default::default(),
        workloads: &workloads,
        mounted,
        overrides: &Default::default(),
        guarded: &Default::default(),
        has_certificate,
    });
    let of_log = config.undefined_log_variable(&mounted.variables);
    [&config.warnings, &mounted.diagnostics, &catalog.diagnostics, &plan.diagnostics]
        .into_iter()
        .flatten()
        .cloned()
        .chain(of_log)
        .collect()
}

fn lines(problems: &[Diagnostic]) -> String {
    problems.iter().map(|problem| format!("{problem}\n")).collect()
}

pub fn nginx(arguments: &[String]) -> Reply {
    let arguments: Vec<_> = arguments.iter().map(String::as_str).filter(|argument| *argument != "-q").collect();
    match arguments.as_slice() {
        ["-t" | "-qt" | "-tq"] => check(false),
        ["-T"] => check(true).map(|verdict| format!("# {verdict}")),
        // As with nginx, a mistake makes it fail, and what was good before serves on.
        ["-s", "reload"] => admin::ask(&crate::config::ControlSocket::from_environment().path, &Command::Reload)
            .and_then(|done| check(false).map(|_| done)),
        ["-s", "reopen"] => Ok("There is nothing to reopen: the logs go to standard output.".into()),
        ["-v" | "-V"] => Ok(concat!("gangplank/", env!("CARGO_PKG_VERSION")).into()),
        _ => {
            Err("this is Gangplank, which takes nginx -t, nginx -T and nginx -s reload; see \"gangplank --help\""
                .into())
        }
    }
}

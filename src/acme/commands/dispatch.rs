//! Finds the certificates that a request is about, and gathers their outcomes.

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::sync::oneshot;

use super::error::CommandError;
use super::execute::run_under_lease;
use super::listing;
use super::request::{Action, Command, Outcome, Recipient, Request};
use crate::acme::issuer::Issuer;
use crate::acme::job::Progress;
use crate::acme::renewal::renewer::Renewer;
use crate::model::{
    Authority, CertificateName, CertificateSpec, HostName, InvalidHost, STAGING_PREFIX,
    WILDCARD_PREFIX,
};

pub async fn handle(issuer: Arc<Issuer>, recipients: Vec<Recipient>, request: Request) {
    let outcome = dispatch(issuer, recipients, &request).await;
    let _ = request.outcome.send(outcome);
}

async fn dispatch(
    issuer: Arc<Issuer>,
    mut recipients: Vec<Recipient>,
    request: &Request,
) -> Outcome {
    if let Action::List { json } = request.action {
        return Ok(listing::list(&issuer, json).await);
    }
    if let Some(typed) = &request.host {
        let name = parse_name(typed, "*.").map_err(|source| CommandError::InvalidHost {
            typed: typed.clone(),
            source,
        })?;
        recipients.retain(|recipient| is_for(&recipient.spec, &name));
        let is_wanted = !recipients.is_empty();
        match request.action {
            Action::Delete if is_wanted => return Err(CommandError::StillWanted(name)),
            _ if is_wanted => {}
            Action::Renew { .. } => return Err(CommandError::NotWanted(name)),
            action => {
                let spec = spec_of_unwanted(&issuer, name).await?;
                let mut renewer = Renewer::new(issuer, spec);
                return run_under_lease(&mut renewer, action, &request.progress).await;
            }
        }
    }
    recipients.sort_by_key(|recipient| recipient.spec.folder());
    let outcomes = join_all(recipients.iter().map(|recipient| send(recipient, request))).await;
    combine(outcomes, &request.progress)
}

fn parse_name(text: &str, wildcard_prefix: &str) -> Result<CertificateName, InvalidHost> {
    Ok(CertificateName {
        host: HostName::new(text.trim_start_matches(wildcard_prefix))?,
        wildcard: text.starts_with(wildcard_prefix),
    })
}

fn is_for(spec: &CertificateSpec, name: &CertificateName) -> bool {
    if name.wildcard {
        spec.names.contains(name)
    } else {
        spec.links.contains(name.host.as_str())
    }
}

async fn send(recipient: &Recipient, request: &Request) -> Outcome {
    let (outcome, answer) = oneshot::channel();
    let _ = recipient.commands.send(Command {
        action: request.action,
        progress: request.progress.clone(),
        outcome,
    });
    answer.await.unwrap_or_else(|_| {
        Err(CommandError::NoLongerWanted {
            names: recipient.spec.name_list(),
        })
    })
}

/// If any has failed, the successes are told as progress.
fn combine(outcomes: Vec<Outcome>, progress: &Progress) -> Outcome {
    if outcomes.is_empty() {
        return Ok("no container asks for a certificate".into());
    }
    let mut successes = Vec::new();
    let mut errors = Vec::new();
    for outcome in outcomes {
        match outcome {
            Ok(message) => successes.push(message),
            Err(error) => errors.push(error),
        }
    }
    if errors.is_empty() {
        return Ok(successes.join("\n"));
    }
    if !successes.is_empty() {
        progress.say(successes.join("\n"));
    }
    Err(CommandError::Several(errors))
}

/// What can be told from its folder of a certificate that no container asks for any more.
async fn spec_of_unwanted(
    issuer: &Issuer,
    name: CertificateName,
) -> Result<CertificateSpec, CommandError> {
    let stem = name.host.to_string();
    let folder = issuer
        .with_store(move |store| store.managed_folder(&stem))
        .await;
    let folder = folder.ok_or(CommandError::NotManaged(name))?;
    let is_staging = folder.starts_with(STAGING_PREFIX);
    let first = folder.strip_prefix(STAGING_PREFIX).unwrap_or(&folder);
    let first = parse_name(first, WILDCARD_PREFIX)
        .map_err(|source| CommandError::InvalidFolderName { folder, source })?;
    let mut spec = issuer.config.bare_spec(first, is_staging);
    // Its key type is no reason for anything here.
    spec.key_type = None;
    spec.options = issuer
        .config
        .own_options(&spec.authority)
        .unwrap_or_default();
    spec.options.is_local_test = is_staging && spec.authority == Authority::Local;
    Ok(spec)
}

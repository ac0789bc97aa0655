//! Runs the shell commands that surround an order.

use std::io::{Read, Seek};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::Command;

use super::Job;
use super::failure::{Cause, Failure};
use super::keeper::Held;
use crate::model::Secret;

const MOST_OUTPUT: u64 = 64 << 10;

pub async fn pre(job: Job<'_>) -> Result<(), Failure> {
    let Some(command) = &job.spec.terms.hooks.pre else { return Ok(()) };
    run(job, "ACME_PRE_HOOK", command.reveal(), &[])
        .await
        .map(drop)
        .map_err(|problem| Failure::new(Cause::Local, problem, "try the command with \"docker exec\""))
}

pub async fn post(job: Job<'_>) {
    run_and_report(job, "ACME_POST_HOOK", job.spec.terms.hooks.post.as_ref(), &[]).await;
}

pub async fn deploy(job: Job<'_>, held: &Held) {
    let lineage = job.issuing.store.root().join(&held.folder).display().to_string();
    let variables = [("RENEWED_LINEAGE", lineage.as_str()), ("RENEWED_DOMAINS", &held.facts.names.join(" "))];
    run_and_report(job, "ACME_DEPLOY_HOOK", job.spec.terms.hooks.deploy.as_ref(), &variables).await;
}

/// For a hook whose failure changes nothing about the certificate.
async fn run_and_report(job: Job<'_>, name: &str, command: Option<&Secret>, variables: &[(&str, &str)]) {
    let Some(command) = command else { return };
    if let Err(problem) = run(job, name, command.reveal(), variables).await {
        job.progress.say(problem.clone());
        tracing::error!("{}: {problem}; try the command with \"docker exec\"", job.spec.name_list());
    }
}

/// Returns what the command printed. The command's own text is never quoted.
pub async fn run(job: Job<'_>, name: &str, command: &str, variables: &[(&str, &str)]) -> Result<String, String> {
    let mut shell = Command::new("sh");
    shell.args(["-c", command]).envs(variables.iter().copied());
    execute(job, name, shell).await
}

/// Runs it to its end, or kills it with all that it has started.
pub async fn execute(job: Job<'_>, name: &str, mut shell: Command) -> Result<String, String> {
    job.progress.say(format!("{}: running {name}", job.spec.name_list()));
    let limit = job.issuing.config.hook_timeout;
    let run = async {
        // Files and not pipes: a hook may leave a process running that keeps them open.
        let [output, errors] = [(); 2].map(|()| tempfile::tempfile().or_else(|_| tempfile::tempfile_in("/dev/shm")));
        let (output, errors) = (output?, errors?);
        let mut child = shell
            .env("Le_Domain", job.spec.names[0].to_string())
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(errors.try_clone()?)
            .process_group(0)
            .spawn()?;
        let Ok(status) = tokio::time::timeout(limit, child.wait()).await else {
            if let Some(group) = child.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
                kill_process_group(group, Signal::KILL)?;
            }
            child.wait().await?;
            return Ok(Err(format!("was killed after {limit:?} (GANGPLANK_HOOK_TIMEOUT)")));
        };
        let status = status?;
        std::io::Result::Ok(if status.success() {
            Ok(text_of(output)?)
        } else {
            // Before it is cut short, which could leave half a secret.
            let said = job.spec.terms.redact(&text_of(errors)?);
            Err(format!("failed ({status}): {:.300}", said.lines().last().unwrap_or("it said nothing")))
        })
    };
    run.await
        .unwrap_or_else(|error| Err(format!("cannot be run ({error})")))
        .map_err(|problem| job.spec.terms.redact(&format!("{name} {problem}")))
}

fn text_of(mut file: std::fs::File) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.take(MOST_OUTPUT).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).trim().into())
}

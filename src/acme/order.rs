//! Obtains one certificate. A first issue and a renewal are the same thing.

use std::cell::RefCell;
use std::time::Duration;

use futures_util::future::OptionFuture;
use instant_acme::{Account, CertificateIdentifier, Identifier, NewOrder, Order, RetryPolicy};
use rcgen::KeyPair;

use super::client::OVERHEARD;
use super::failure::{Cause, Failure, UNFINISHED};
use super::history::History;
use super::keeper::Held;
use super::{Job, account, explain, validation};
use crate::certs::{Bundle, LocalCa, generate_key, request_for, top_issuer};
use crate::model::{Authority, Challenge, KeyType};

pub const POLLING: RetryPolicy =
    RetryPolicy::new().initial_delay(Duration::from_millis(100)).backoff(1.5).timeout(Duration::from_secs(300));

/// A request with a rejected nonce has done nothing, and the crate gives up on it after three tries.
/// It is a macro because the compiler cannot prove an async closure's future `Send`.
macro_rules! past_bad_nonces {
    ($step:expr) => {{
        let mut tries = 0..5;
        loop {
            match $step.await.map_err(Failure::from) {
                Err(failure) if failure.is("badNonce") && tries.next().is_some() => {}
                outcome => break outcome,
            }
        }
    }};
}

pub async fn obtain(job: Job<'_>, held: Option<&Held>, history: &History) -> Result<Bundle, Failure> {
    let key = key(job, held, history).await?;
    let key_pem = key.serialize_pem();
    job.progress.say(format!("{}: ordering from {}", job.spec.name_list(), job.spec.authority));
    let chain = match &job.spec.authority {
        Authority::Local => {
            let (names, now) = (job.spec.names.clone(), job.issuing.clock.now());
            job.issuing
                .with_store(move |store| LocalCa::open(&store.state, now)?.issue(&names, &key, now))
                .await
                .map_err(Failure::local)
        }
        Authority::Acme { directory, .. } => {
            let order = async {
                let outcome = past_bad_nonces!(from_ca(job, directory, &key, held, history));
                outcome.map_err(|failure| Failure {
                    retry_after: failure.retry_after.or(OVERHEARD.with(|overheard| overheard.borrow().retry_after)),
                    ..failure.with_names_mentioned(&job.spec.names)
                })
            };
            OVERHEARD.scope(RefCell::default(), order).await
        }
    };
    Bundle::new(&chain?, key_pem)
        .map_err(|error| Failure::new(Cause::Refused, format!("what the CA sent {error}"), "report this to the CA"))
}

async fn key(job: Job<'_>, held: Option<&Held>, history: &History) -> Result<KeyPair, Failure> {
    let key_type = job.spec.key_type.or(held.and_then(|held| held.facts.key_type)).unwrap_or_default();
    let reusable = held.filter(|held| {
        job.spec.terms.reuse_key
            && held.facts.key_type == Some(key_type)
            && history.revoked.as_ref() != Some(&held.facts.fingerprint)
    });
    let folder = reusable.map(|held| held.folder.clone());
    let is_slow = folder.is_none() && !matches!(key_type, KeyType::Ec256 | KeyType::Ec384 | KeyType::Ec521);
    let _turn = OptionFuture::from(is_slow.then(|| job.issuing.rsa_keys.acquire())).await;
    job.issuing
        .with_store(move |store| {
            folder.and_then(|folder| store.key(&folder)).map_or_else(|| generate_key(key_type), Ok)
        })
        .await
        .map_err(Failure::local)
}

async fn from_ca(
    job: Job<'_>,
    directory: &str,
    key: &KeyPair,
    held: Option<&Held>,
    history: &History,
) -> Result<String, Failure> {
    let request =
        request_for(&job.spec.names).and_then(|params| params.serialize_request(key)).map_err(Failure::local)?;
    // Only a CA that has given advice on this very certificate is told what the order replaces.
    let is_advised = |held: &&Held| {
        history.advice_for(&held.facts).is_some_and(|advice| advice.renew_at.is_some())
            && history.issue_of(&held.facts).is_none_or(|issued| issued.directory.as_deref() == Some(directory))
    };
    let (account, mut order) =
        place(job, directory, held.filter(is_advised).and_then(|held| held.facts.renewal_id.as_deref())).await?;
    let challenge =
        job.spec.terms.challenge.unwrap_or(if history.prefer_alpn { Challenge::TlsAlpn } else { Challenge::Http });
    if let Err(failure) = validation::validate(job, &mut order, challenge).await {
        return Err(explain::explain(job, challenge, failure).await.after_ordering());
    }
    job.progress.say(format!("{}: validated; fetching the certificate", job.spec.name_list()));
    let finalized = past_bad_nonces!(order.finalize_csr(request.der()));
    finalized.map_err(Failure::after_ordering)?;
    let chain = fetch_certificate(&mut order).await;
    // The certificate may exist by now, so this must not set off another order at once.
    let chain = chain.map_err(|failure| Failure { kind: None, ..failure.after_ordering() })?;
    Ok(preferred_chain(job, &account, chain).await)
}

/// The CA counts it against our limits from here on, so a passing outage is waited out.
async fn fetch_certificate(order: &mut Order) -> Result<String, Failure> {
    let mut pauses = (0..7).map(|step| Duration::from_secs(1 << step));
    loop {
        match (past_bad_nonces!(order.poll_certificate(&POLLING)), pauses.next()) {
            (Err(failure), Some(pause)) if failure.cause == Cause::Unreachable && !failure.is(UNFINISHED) => {
                tokio::time::sleep(pause).await
            }
            (outcome, _) => return outcome,
        }
    }
}

async fn place(job: Job<'_>, directory: &str, mut replaces: Option<&str>) -> Result<(Account, Order), Failure> {
    let identifiers: Vec<_> = job
        .spec
        .names
        .iter()
        .map(|name| name.host.ip().map_or_else(|| Identifier::Dns(name.to_string()), Identifier::Ip))
        .collect();
    let (mut account, mut is_fresh) = (account::open(job, directory, None).await?, false);
    loop {
        let mut request = NewOrder::new(&identifiers);
        if let Some((authority, serial)) = replaces.and_then(|id| id.split_once('.')) {
            request = request.replaces(CertificateIdentifier {
                authority_key_identifier: authority.to_owned().into(),
                serial: serial.to_owned().into(),
            });
        }
        if let Some(profile) = &job.spec.terms.profile {
            check_profile(&account, profile)?;
            request = request.profile(profile);
        }
        let error = match account.new_order(&request).await {
            Ok(order) => return Ok((account, order)),
            Err(error) => error,
        };
        let is_about_replacing =
            matches!(error, instant_acme::Error::Unsupported(_)) || error.to_string().contains("replaces field");
        match Failure::from(error) {
            failure if !is_fresh && failure.is_about_the_account() => {
                (account, is_fresh) = (account::open(job, directory, Some(account.id())).await?, true)
            }
            // It may be replaced already, or have been another account's.
            failure if replaces.is_some() && (is_about_replacing || !failure.blames_ca) => replaces = None,
            failure => return Err(failure),
        }
    }
}

fn check_profile(account: &Account, wanted: &str) -> Result<(), Failure> {
    let mut offered: Vec<_> = account.profiles().map(|profile| profile.name).collect();
    if offered.contains(&wanted) {
        return Ok(());
    }
    offered.sort_unstable();
    let fix = if offered.is_empty() {
        "remove ACME_CERT_PROFILE".into()
    } else {
        format!("set ACME_CERT_PROFILE to one of {}", offered.join(", "))
    };
    Err(Failure::new(Cause::Refused, format!("the CA has no profile {wanted:?}"), fix))
}

/// The default chain is kept when no other leads to the wanted root.
async fn preferred_chain(job: Job<'_>, account: &Account, default: String) -> String {
    let Some(wanted) = &job.spec.terms.preferred_chain else { return default };
    let leads_there =
        |chain: &str| top_issuer(chain).is_some_and(|issuer| issuer.to_lowercase().contains(&wanted.to_lowercase()));
    if leads_there(&default) {
        return default;
    }
    for url in OVERHEARD.with(|overheard| std::mem::take(&mut overheard.borrow_mut().alternates)).into_iter().take(8) {
        // This is instant-acme's only signed GET of any address. It fails to read an order, and we overhear the chain.
        let _ = past_bad_nonces!(account.order(url.clone()));
        let chain = OVERHEARD.with(|overheard| String::from_utf8_lossy(&overheard.borrow().last_body).into_owned());
        if leads_there(&chain) {
            return chain;
        }
    }
    tracing::warn!(
        "{}: the CA has no chain to ACME_PREFERRED_CHAIN={wanted:?}, so its default chain is used; correct or remove that setting",
        job.spec.name_list()
    );
    default
}

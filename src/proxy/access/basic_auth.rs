//! Basic authentication: `auth_basic`, and the users of its `auth_basic_user_file`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, PathBuf};
use std::sync::Arc;

use http::HeaderValue;
use http::header::WWW_AUTHENTICATE;
use tokio::task::spawn_blocking;

use crate::config::parse_passwords;
use crate::model::{Passwords, UserFile};
use crate::proxy::early_exit::EarlyExit;
use crate::proxy::exchange::Exchange;
use crate::proxy::log::{error_log, failure};
use crate::proxy::refusal::Refusal;
use crate::proxy::response::body::content::Reply;
use crate::proxy::response::pages;
use crate::routing::Password;

/// `None` where no password is asked for, as when the realm's variables come to `off`.
pub fn asked_realm<'a>(
    exchange: &Exchange,
    password: Option<Password<'a>>,
) -> Result<Option<(String, Password<'a>)>, Refusal> {
    let Some(password) = password else {
        return Ok(None);
    };
    let realm = exchange
        .evaluation
        .for_guard(|| exchange.expand(password.realm));
    if exchange.evaluation.has_failed() {
        return Err(Refusal::Internal);
    }
    Ok((realm != b"off").then(|| (String::from_utf8_lossy(&realm).into_owned(), password)))
}

pub async fn check(exchange: &mut Exchange, realm: &str, file: &UserFile) -> Result<(), EarlyExit> {
    let users = users(exchange, file).await?;
    let site = exchange.site().map(|site| &site.pattern);
    let network = exchange.client().network();
    let checker = &exchange.context().passwords;
    if let Some((user, password)) = exchange.request.credentials()
        && checker.check(&users, &user, password, site, network).await
    {
        exchange.authorization.mark_password_verified();
        return Ok(());
    }
    error_log::wrong_password(exchange, &users);
    Err(EarlyExit::Status(challenge(exchange, realm)?.into()))
}

fn challenge(exchange: &Exchange, realm: &str) -> Result<Reply, Refusal> {
    let realm = realm.replace(
        |letter: char| letter.is_control() || "\"\\".contains(letter),
        "",
    );
    let value = HeaderValue::try_from(format!("Basic realm=\"{realm}\""));
    let value = value.map_err(|_| Refusal::Internal)?;
    let mut reply = pages::refusal(exchange, Refusal::Unauthorized);
    reply.headers_mut().insert(WWW_AUTHENTICATE, value);
    Ok(reply)
}

/// The file's path may have variables.
async fn users(exchange: &Exchange, file: &UserFile) -> Result<Arc<Passwords>, Refusal> {
    let path = match file {
        UserFile::Unnamed => return Err(Refusal::Closed),
        UserFile::Read(users) if users.0.is_empty() => return Err(Refusal::Closed),
        UserFile::Read(users) => return Ok(users.clone()),
        UserFile::Computed(_) if exchange.request.credentials().is_none() => {
            return Ok(Arc::default());
        }
        UserFile::Computed(path) => exchange.evaluation.for_guard(|| exchange.expand(path)),
    };
    if exchange.evaluation.has_failed() {
        return Err(Refusal::Internal);
    }
    let path = PathBuf::from(OsString::from_vec(path));
    // A visitor must not choose a file of their own.
    if path.components().any(|part| part == Component::ParentDir) {
        return Err(Refusal::Forbidden);
    }
    let path = exchange.shared().config_folder.join(path);
    let read =
        spawn_blocking(move || crate::disk::read_text(&path).map(|text| parse_passwords(&text).0));
    let users = read.await.map_err(|_| Refusal::Internal)?;
    users.map(Arc::new).map_err(|error| {
        let cause = format!(
            "the file that its auth_basic_user_file comes to cannot be read ({error}); create it"
        );
        failure::warn(exchange, "403 Forbidden", None, &cause);
        Refusal::Forbidden
    })
}

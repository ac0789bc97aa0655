//! Logging out. It ends all of a user's sessions, on every site, and then that at the provider.

use http::StatusCode;

use super::answer::{Answer, LOGOUT_PATH};
use super::cookies::Cookie;
use super::flow::HINT;
use super::service::Logins;
use super::session::Session;
use super::visit::Visit;

impl Logins {
    pub fn log_out(&self, visit: &Visit) -> Answer {
        let logged_out = Answer {
            title: Some("Logged out"),
            ..Answer::page(StatusCode::OK, "You have logged out.").with_link("Log in", "/")
        };
        let Some(session) = self.session(visit) else {
            let text = "You are not logged in at this site.".into();
            return Answer { text, ..logged_out }.with_cookies(Session::deleting_cookies(visit));
        };
        if !is_meant(visit) {
            let text = format!("You are logged in as {}.", session.visitor.user());
            return Answer {
                title: Some("Log out?"),
                ..Answer::page(StatusCode::OK, text).with_link("Log out", LOGOUT_PATH)
            };
        }
        tracing::info!("{:?} has logged out", session.visitor.user());
        let now = self.clock.now().max(session.began);
        self.end_sessions(session.visitor.subject, now);
        let hint = visit.cookie(Cookie::Hint);
        let id_token = hint.and_then(|hint| self.key.unseal::<String>(&visit.context(HINT), hint));
        let answer = match self.provider.logout_url(id_token.as_deref()) {
            Some(url) => Answer::redirect(StatusCode::SEE_OTHER, url),
            None => logged_out,
        };
        answer.with_cookies(Session::deleting_cookies(visit))
    }
}

/// Neither another site's link, nor an image, nor a browser's prefetching logs anybody out.
fn is_meant(visit: &Visit) -> bool {
    matches!(
        visit.header("sec-fetch-site"),
        None | Some("same-origin" | "none")
    ) && matches!(
        visit.header("sec-fetch-dest"),
        None | Some("document" | "empty")
    ) && visit.header("sec-purpose").is_none()
}

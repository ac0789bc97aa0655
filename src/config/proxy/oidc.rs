//! The settings of the provider that visitors log in at.

use std::time::Duration;

use crate::config::settings::reader::Reader;
use crate::config::settings::table as s;
use crate::model::{Diagnostic, LoginRule, Principal, RedirectUri, Secret};

/// Providers at which everybody can get an account, by the start of their issuer.
const OPEN_TO_ALL: [&str; 17] = [
    "accounts.google.com/",
    "api.login.yahoo.com/",
    "appleid.apple.com/",
    "codeberg.org/",
    "discord.com/",
    "gitea.com/",
    "gitlab.com/",
    "huggingface.co/",
    "id.twitch.tv/",
    "login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad/",
    "login.microsoftonline.com/common/",
    "login.microsoftonline.com/consumers/",
    "login.microsoftonline.com/organizations/",
    "orcid.org/",
    "slack.com/",
    "www.facebook.com/",
    "www.linkedin.com/",
];

#[derive(Debug, Clone)]
pub struct OidcConfig {
    pub issuer: String,
    pub client_id: String,
    pub client_secret: Option<Secret>,
    pub redirect_uri: Option<RedirectUri>,
    /// Empty for the usual ones.
    pub scopes: Vec<String>,
    pub groups_claim: String,
    pub audiences: Vec<String>,
    pub session: Duration,
    pub cookie_key: Option<Secret>,
}

impl OidcConfig {
    /// `None` also after a mistake, so that the sites with a login stay shut.
    pub fn read(reader: &mut Reader) -> Option<Self> {
        let issuer = reader.strictly(&s::GANGPLANK_OIDC_ISSUER).ok()?;
        let Some(issuer) = issuer else {
            let all = s::SETTINGS.iter().copied();
            let unused = Vec::from_iter(all.filter(|info| info.section == "Login"));
            reader.report_unused(&unused, "set GANGPLANK_OIDC_ISSUER");
            return None;
        };
        let client_id = reader.or_default(&s::GANGPLANK_OIDC_CLIENT_ID);
        if client_id.is_none() {
            reader.refuse_non_fatally(
                "GANGPLANK_OIDC_ISSUER needs GANGPLANK_OIDC_CLIENT_ID".into(),
                "register a client with the provider, and set its id and secret",
            );
        }
        let client_secret = reader.strictly(&s::GANGPLANK_OIDC_CLIENT_SECRET);
        let redirect_uri = reader.strictly(&s::GANGPLANK_OIDC_REDIRECT_URI);
        let cookie_key = reader.strictly(&s::GANGPLANK_OIDC_COOKIE_KEY);
        let session = reader.strictly(&s::GANGPLANK_OIDC_SESSION).ok()?;
        if session.is_zero() {
            reader.refuse_non_fatally(
                "GANGPLANK_OIDC_SESSION is 0, so nobody can log in".into(),
                "expected a time such as 8h or 30d",
            );
            return None;
        }
        Some(Self {
            issuer: issuer.0,
            client_id: client_id?,
            client_secret: client_secret.ok()?,
            redirect_uri: redirect_uri.ok()?,
            scopes: reader.or_default(&s::GANGPLANK_OIDC_SCOPES).0,
            groups_claim: reader.or_default(&s::GANGPLANK_OIDC_GROUPS_CLAIM),
            audiences: reader.or_default(&s::GANGPLANK_OIDC_AUDIENCES).0,
            session,
            cookie_key: cookie_key.ok()?.map(|key| key.0),
        })
    }

    fn is_open_to_all(&self) -> bool {
        let (_, address) = self.issuer.split_once("://").unwrap_or_default();
        let address = format!("{}/", address.to_ascii_lowercase());
        OPEN_TO_ALL.iter().any(|start| address.starts_with(start))
    }
}

/// What is wrong with the `setting` of `subject` under this provider.
pub fn check_login(
    oidc: Option<&OidcConfig>,
    subject: &str,
    setting: &str,
    rule: &LoginRule,
) -> Option<Diagnostic> {
    let Some(oidc) = oidc else {
        return Some(Diagnostic::error(
            subject,
            format!("{setting} has no provider to log in at, so nobody gets in by it"),
            "set GANGPLANK_OIDC_ISSUER, GANGPLANK_OIDC_CLIENT_ID and GANGPLANK_OIDC_CLIENT_SECRET \
             on the proxy",
        ));
    };
    (rule.principals.contains(&Principal::Any) && oidc.is_open_to_all()).then(|| {
        let problem = format!(
            "{setting}=any admits the whole world, because everybody can sign up at {}",
            oidc.issuer
        );
        let fix = "list the addresses, @domain or group:NAME that may enter";
        Diagnostic::warning(subject, problem, fix)
    })
}

#[cfg(test)]
mod tests {
    use crate::config::proxy::config::ProxyConfig;

    fn problems(pairs: &[(&str, &str)]) -> String {
        let warnings = ProxyConfig::from_pairs(pairs).unwrap().warnings;
        warnings.iter().map(ToString::to_string).collect()
    }

    #[test]
    fn any_draws_a_warning_only_where_everybody_can_sign_up() {
        for (issuer, login, is_warned) in [
            ("https://accounts.google.com", "any", true),
            ("https://GitLab.com/", "any", true),
            (
                "https://login.microsoftonline.com/consumers/v2.0",
                "any",
                true,
            ),
            ("https://accounts.google.com", "@example.com", false),
            ("https://gitlab.com.example.com", "any", false),
            ("https://login.microsoftonline.com/0000/v2.0", "any", false),
        ] {
            let said = problems(&[
                ("GANGPLANK_OIDC_ISSUER", issuer),
                ("GANGPLANK_OIDC_CLIENT_ID", "a"),
                ("VIRTUAL_LOGIN", login),
            ]);
            assert_eq!(
                said.contains("admits the whole world"),
                is_warned,
                "{issuer}"
            );
        }
    }

    #[test]
    fn a_mistake_about_logins_or_bans_is_reported_and_does_not_stop_the_proxy() {
        for (name, value, said) in [
            (
                "GANGPLANK_OIDC_ISSUER",
                "id.example",
                "expected an address such as",
            ),
            (
                "GANGPLANK_OIDC_ISSUER",
                "https://id.example",
                "needs GANGPLANK_OIDC_CLIENT_ID",
            ),
            (
                "GANGPLANK_OIDC_CLIENT_ID",
                "a",
                "no effect; set GANGPLANK_OIDC_ISSUER",
            ),
            (
                "GANGPLANK_OIDC_CLIENT_SECRET_FILE",
                "/none",
                "cannot be read",
            ),
            ("GANGPLANK_ADMIN_LOGIN", "any", "has no provider"),
            ("GANGPLANK_AUTO_BAN", "often", "expected true or false"),
            (
                "GANGPLANK_AUTO_BAN_TIME",
                "1h",
                "no effect; set GANGPLANK_AUTO_BAN=true",
            ),
            (
                "GANGPLANK_CROWDSEC_URL",
                "http://crowdsec:8080",
                "cscli bouncers add",
            ),
            ("VIRTUAL_DENY", "country:DE", "name it in GANGPLANK_GEOIP"),
        ] {
            let problems = problems(&[(name, value)]);
            assert!(problems.contains(said), "{name}: {problems}");
        }
    }
}

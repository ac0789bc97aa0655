//! The `basicauth` and `forwardauth` middlewares.

use std::path::PathBuf;
use std::sync::Arc;

use http::HeaderName;

use super::options::{Flaw, Options, Report};
use crate::config::syntax::htpasswd::parse_passwords;
use crate::model::{FieldName, Passwords, Pattern, Protocol, Url};

const DOLLARS: &str = "write NAME:HASH from \"htpasswd -nB\", with each $ doubled in a Compose \
    file and nowhere else";

#[derive(Debug, Clone, PartialEq)]
pub struct BasicAuth {
    pub users: Arc<Passwords>,
    pub users_file: Option<PathBuf>,
    pub realm: String,
    /// The backend does not get `Authorization`.
    pub removes_header: bool,
    /// The backend gets the user's name in it.
    pub user_header: Option<FieldName>,
}

impl BasicAuth {
    pub fn read(options: &mut Options, report: &mut Report) -> Result<Self, Flaw> {
        let (users, unreadable) = parse_passwords(&options.list("users").join("\n"));
        let users_file = options.text("usersfile");
        let label = &options.at("users").label;
        if users.0.is_empty() && users_file.is_none() {
            return Err(Flaw::new(
                format!("{label} has no user with a hash that can be read"),
                DOLLARS,
            ));
        }
        if let Some(number) = unreadable.first() {
            report.warn(
                format!("{label} has an entry {number} that cannot be read"),
                DOLLARS,
            );
        }
        let user_header = options.text("headerfield").map(|name| {
            let field = FieldName::parse(&name);
            field.ok_or_else(|| options.invalid("headerfield", &name, "expected a header's name"))
        });
        Ok(Self {
            user_header: user_header.transpose()?,
            users: users.into(),
            users_file: users_file.map(|path| PathBuf::from("/").join(path)),
            realm: options.text("realm").unwrap_or_else(|| "traefik".into()),
            removes_header: options.flag("removeheader")?,
        })
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct ForwardAuth {
    pub address: String,
    /// Those of the answer that the backend gets.
    pub response_headers: Vec<HeaderName>,
    pub response_pattern: Option<Pattern>,
    /// Those of the client's that the service gets. Empty is all.
    pub request_headers: Vec<HeaderName>,
    pub keeps_method: bool,
    /// It is told the scheme and host that a trusted proxy or an earlier middleware has stated.
    pub trusts_forwarded: bool,
    pub is_verified: bool,
}

impl ForwardAuth {
    pub fn read(options: &mut Options) -> Result<Self, Flaw> {
        let address = options.required("address")?;
        let url = Url::parse(&address, Protocol::Tcp);
        let is_web = |url: &Url| matches!(url.protocol, Protocol::Http | Protocol::Https);
        if url.filter(is_web).and_then(|url| url.server()).is_none() {
            // It may hold a password or a token.
            let shown = if address.contains(['@', '?']) {
                "…"
            } else {
                &address
            };
            let fix = "expected an http:// or https:// URL without a user";
            return Err(options.invalid("address", shown, fix));
        }
        let regex = "authresponseheadersregex";
        let pattern = options
            .text(regex)
            .map(|source| options.pattern(regex, &format!("(?i){source}")));
        // Its cookies and its answer always reach the visitor as they are.
        options.skip_each(&[
            "addauthcookiestoresponse",
            "preservelocationheader",
            "maxresponsebodysize",
            "maxbodysize",
        ]);
        if options.flag("forwardbody")? {
            return Err(options.invalid(
                "forwardbody",
                "true",
                "remove it: the service gets no body",
            ));
        }
        Ok(Self {
            address,
            response_pattern: pattern.transpose()?,
            response_headers: header_names(options, "authresponseheaders")?,
            request_headers: header_names(options, "authrequestheaders")?,
            trusts_forwarded: options.flag("trustforwardheader")?,
            keeps_method: options.flag("preserverequestmethod")?,
            is_verified: !options.flag("tls.insecureskipverify")?,
        })
    }
}

fn header_names(options: &mut Options, name: &str) -> Result<Vec<HeaderName>, Flaw> {
    let written = options.list(name);
    let parse = |text: &String| {
        let header = text.parse();
        header.map_err(|_| {
            options.invalid(name, text, "expected headers' names, separated by commas")
        })
    };
    written.iter().map(parse).collect()
}

//! Glewlwyd as the provider of logins. It has the client `gangplank`, and the users ann and bob.

use std::process::Command;

use serde_json::{Value, json};

use crate::chromium::Chromium;
use crate::replica::serve;
use crate::support::*;
use crate::unpacked;

pub const CLIENT_SECRET: &str = "open-sesame";
const PASSWORD: &str = "correct-horse";

pub struct Glewlwyd {
    pub issuer: String,
    port: u16,
    jar: String,
    /// After this a session is refreshed. Each refresh token works once.
    access_seconds: u32,
    process: Option<Process>,
}

impl Glewlwyd {
    /// It listens on `port`, and browsers find it at `url`.
    pub fn start(
        stack: &Stack,
        port: u16,
        url: &str,
        redirect_uri: &str,
        access_seconds: u32,
    ) -> Self {
        let schema = unpacked("usr/share/doc/glewlwyd/database/init.sqlite3.sql.gz");
        let pages = unpacked("usr/share/glewlwyd/webapp");
        let page_settings = unpacked("etc/glewlwyd/config-2.7.json/config.json");
        // Its links to libraries are relative to /usr/share.
        let script = format!(
            r#"zcat {schema} | sqlite3 glewlwyd.db
            openssl genrsa -out key.pem 2048 && openssl rsa -in key.pem -pubout -out public.pem
            cp -r {pages} pages && rm pages/config.json && cp {page_settings} pages/
            for link in $(find pages -type l); do
              target=/usr/share/$(readlink $link | sed 's|\.\./||g') && rm $link
              [ ! -e $target ] || cp $target $link
            done"#
        );
        shell(stack.as_ref(), &script);
        stack.write("glewlwyd.conf", configuration(stack, port, url));
        let mut command = Command::new(unpacked("usr/bin/glewlwyd"));
        command
            .arg("--config-file")
            .arg(stack.path("glewlwyd.conf"));
        let provider = Self {
            issuer: format!("{url}/api/oidc"),
            port,
            jar: stack.path("glewlwyd.jar").display().to_string(),
            access_seconds,
            process: Some(serve(stack, port, &mut command)),
        };
        provider.administer(
            "POST",
            "auth/",
            json!({"username": "admin", "password": "password"}),
        );
        provider.add_openid_connect(stack);
        provider.add_people_and_client(redirect_uri);
        provider
    }

    fn add_openid_connect(&self, stack: &Stack) {
        let read = |name| std::fs::read_to_string(stack.path(name)).unwrap();
        let verified = json!({
            "name": "email_verified", "user-property": "verified", "type": "boolean", "mandatory": true,
            "boolean-value-true": "yes", "boolean-value-false": "no",
        });
        let groups = json!({"name": "groups", "user-property": "groups", "type": "string", "mandatory": true});
        let username = json!({"name": "preferred_username", "user-property": "username", "type": "string", "mandatory": true});
        let parameters = json!({
            "iss": self.issuer, "jwt-type": "rsa", "jwt-key-size": "256", "jwks-show": true,
            "key": read("key.pem"), "cert": read("public.pem"),
            "access-token-duration": self.access_seconds, "refresh-token-duration": 3600, "code-duration": 600,
            "refresh-token-rolling": true, "refresh-token-one-use": "always",
            "auth-type-code-enabled": true, "auth-type-refresh-enabled": true, "auth-type-id-token-enabled": true,
            "auth-type-password-enabled": true, "auth-type-token-enabled": false, "auth-type-none-enabled": false,
            "auth-type-client-enabled": false, "allow-non-oidc": true, "subject-type": "public",
            "pkce-allowed": true, "pkce-required": true, "oauth-as-iss-id": true,
            "front-channel-logout-allowed": true, "back-channel-logout-allowed": true,
            "session-management-allowed": true, "session-cookie-name": "sid", "session-cookie-expiration": 3600,
            "allowed-scope": ["openid"], "name-claim": "mandatory", "email-claim": "mandatory",
            "claims": [verified, groups, username],
        });
        let plugin =
            json!({"module": "oidc", "name": "oidc", "enabled": true, "parameters": parameters});
        self.administer("POST", "mod/plugin/", plugin);
    }

    fn add_people_and_client(&self, redirect_uri: &str) {
        let property = |multiple| json!({"multiple": multiple, "read": true, "write": true, "profile-read": true});
        let format = json!({"groups": property(true), "verified": property(false)});
        let parameters = json!({"use-glewlwyd-connection": true, "data-format": format});
        let users = json!({"module": "database", "name": "database", "order_rank": 0, "parameters": parameters});
        self.administer("PUT", "mod/user/database", users);
        self.administer("PUT", "mod/user/database/reset", json!({}));
        let scope = json!({"display_name": "Open ID", "password_required": true, "password_max_age": 0, "scheme": {}});
        self.administer("PUT", "scope/openid", scope);
        self.administer("POST", "user/", person("ann", "yes", &["staff", "admins"]));
        self.administer("POST", "user/", person("bob", "no", &["guests"]));
        let client = json!({
            "client_id": "gangplank", "name": "Gangplank", "enabled": true, "confidential": true,
            "client_secret": CLIENT_SECRET, "token_endpoint_auth_method": ["client_secret_basic"],
            "redirect_uri": [redirect_uri], "authorization_type": ["code", "refresh_token", "password"], "scope": [],
        });
        self.administer("POST", "client/", client);
    }

    #[track_caller]
    fn administer(&self, method: &str, path: &str, body: Value) {
        let url = format!("http://127.0.0.1:{}/api/{path}", self.port);
        let body = body.to_string();
        let reply = curl(
            "127.0.0.1",
            &[
                "-X", method, "-b", &self.jar, "-c", &self.jar, "--json", &body, &url,
            ],
        );
        assert_eq!(reply.status, 200, "{path}: {}", reply.body);
    }

    pub fn set_groups_of_ann(&self, groups: &[&str]) {
        let mut ann = person("ann", "yes", groups);
        ann.as_object_mut().unwrap().remove("password");
        self.administer("PUT", "user/ann", ann);
    }

    /// As a script gets one. Its audience is its scope.
    pub fn access_token(&self, user: &str) -> String {
        let url = format!("http://127.0.0.1:{}/api/oidc/token", self.port);
        let form = format!("grant_type=password&scope=openid&username={user}&password={PASSWORD}");
        let reply = curl(
            "127.0.0.1",
            &[
                "-u",
                &format!("gangplank:{CLIENT_SECRET}"),
                "-d",
                &form,
                &url,
            ],
        );
        reply.seen()["access_token"].as_str().unwrap().into()
    }

    /// What a proxy needs to use it.
    pub fn variables(&self) -> String {
        format!(
            "GANGPLANK_OIDC_ISSUER={} GANGPLANK_OIDC_CLIENT_ID=gangplank \
             GANGPLANK_OIDC_CLIENT_SECRET={CLIENT_SECRET}",
            self.issuer
        )
    }

    pub fn stop(&mut self) {
        self.process = None;
    }
}

impl Chromium {
    /// On Glewlwyd's page.
    pub fn log_in_as(&self, user: &str) {
        self.type_into("//input[@id='username']", user);
        self.type_into("//input[@id='password']", PASSWORD);
        self.click("//button[@id='loginbut']");
        self.go_on();
    }

    /// Glewlwyd asks a user whom it knows already, for each new login.
    pub fn go_on(&self) {
        self.click("//button[contains(., 'Continue')]");
    }
}

fn person(name: &str, verified: &str, groups: &[&str]) -> Value {
    json!({
        "username": name, "name": name.to_uppercase(), "password": PASSWORD, "enabled": true,
        "email": format!("{name}@example.com"), "verified": verified, "groups": groups,
        "scope": ["openid", "g_profile"],
    })
}

fn configuration(stack: &Stack, port: u16, url: &str) -> String {
    let folder = stack.as_ref().display();
    let modules = unpacked("usr/lib/glewlwyd");
    let types = [
        ("html", "text/html"),
        ("css", "text/css"),
        ("js", "text/javascript"),
        ("json", "application/json"),
    ];
    let types =
        types.map(|(ending, kind)| format!(r#"{{extension=".{ending}"; mime_type="{kind}"}}"#));
    format!(
        r#"port={port}; bind_address="127.0.0.1"; external_url="{url}"; login_url="login.html"
        api_prefix="api"; log_mode="console"; log_level="INFO"; cookie_secure=0; hash_algorithm="SHA512"
        admin_scope="g_admin"; profile_scope="g_profile"; static_files_path="{folder}/pages/"
        user_module_path="{modules}/user"; client_module_path="{modules}/client"
        user_auth_scheme_module_path="{modules}/scheme"; plugin_module_path="{modules}/plugin"
        database={{type="sqlite3"; path="{folder}/glewlwyd.db"}}
        static_files_mime_types=({})"#,
        types.join(",")
    )
}

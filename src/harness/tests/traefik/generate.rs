//! Routers, middlewares and requests that a seed chooses.

use std::collections::HashSet;

use fastrand::Rng;

use super::in_full;

pub const HOSTS: usize = 16;
const PATHS: [&str; 7] = ["/a", "/a/", "/a/b", "/ab", "/b/12", "/b/12/c", "/"];

/// Each is the options of one middleware, one to a line. `AUTH` is the authorizer's address.
pub const MIDDLEWARES: [&str; 30] = [
    "redirectscheme.scheme=https",
    "redirectscheme.scheme=https\nredirectscheme.port=8443\nredirectscheme.permanent=true",
    "redirectregex.regex=^https?://([^/]+)/a/(.*)\nredirectregex.replacement=https://new.${1}/${2}",
    "redirectregex.regex=/b/(?P<id>[0-9]+)$\nredirectregex.replacement=/c/$id/\n\
     redirectregex.permanent=true",
    "stripprefix.prefixes=/a/b, /a",
    "stripprefix.prefixes=/b/,/ab\nstripprefix.forceslash=true",
    "addprefix.prefix=/slash/",
    "stripprefixregex.regex=/[a-z]/[0-9]+,^/ab",
    "addprefix.prefix=/added",
    "replacepath.path=/replaced",
    "replacepathregex.regex=^/([ab])/?(.*)\nreplacepathregex.replacement=/$2/from/$1",
    "headers.customrequestheaders.X-Added=yes\nheaders.customrequestheaders.X-Pick=",
    "headers.customrequestheaders.X-Forwarded-Proto=https",
    "headers.customresponseheaders.X-Frame-Options=café\nheaders.customresponseheaders.X-Own=",
    "headers.framedeny=true\nheaders.browserxssfilter=true\nheaders.referrerpolicy=same-origin",
    "headers.stsseconds=60\nheaders.stsincludesubdomains=true\nheaders.stspreload=true",
    "headers.stsseconds=5\nheaders.forcestsheader=true\n\
     headers.contentsecuritypolicy=default-src 'self'",
    "headers.accesscontrolalloworiginlist=https://a.example,https://b.example\n\
     headers.accesscontrolallowmethods=GET,PUT\nheaders.accesscontrolmaxage=100\n\
     headers.addvaryheader=true",
    "headers.accesscontrolalloworiginlist=*\nheaders.accesscontrolallowcredentials=true\n\
     headers.accesscontrolexposeheaders=X-Own",
    "basicauth.users=USERS",
    "basicauth.users=USERS\nbasicauth.realm=inner\nbasicauth.headerfield=X-User",
    "forwardauth.address=AUTH\nforwardauth.authresponseheaders=Remote-User",
    "ipallowlist.sourcerange=127.0.0.1/32, 10.0.0.0/8",
    "forwardauth.address=AUTH\nforwardauth.trustforwardheader=true",
    "ipwhitelist.sourcerange=127.0.0.2",
    "ipallowlist.sourcerange=127.0.0.1\nipallowlist.rejectstatuscode=404",
    "compress=true",
    "buffering.maxrequestbodybytes=3",
    "retry.attempts=3",
    "errors.status=401-404,500\nerrors.service=pages@docker\nerrors.query=/page/{status}",
];

pub struct Generator {
    pub rng: Rng,
    /// Traefik breaks a tie by chance.
    priorities: HashSet<usize>,
}

/// The labels of one container.
#[derive(Default)]
pub struct Labels {
    pub for_both: Vec<String>,
    /// They say which rules are Traefik 2's, which the proxy sees by itself.
    pub for_traefik: Vec<String>,
}

#[derive(Debug)]
pub struct Request {
    pub is_tls: bool,
    pub client: &'static str,
    pub method: &'static str,
    pub host: String,
    pub target: String,
    pub headers: Vec<&'static str>,
    pub body: &'static str,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            priorities: HashSet::new(),
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// `host` is the number of the one that its routers are mostly for.
    pub fn container(&mut self, name: &str, host: usize) -> Labels {
        let mut labels = Labels::default();
        for index in 0..self.rng.usize(1..4) {
            self.router(&format!("{name}-{index}"), host, &mut labels);
        }
        if self.rng.u8(..5) == 0 {
            labels
                .for_both
                .push(format!("S.{name}.loadbalancer.passhostheader=false"));
        }
        labels.for_both = labels
            .for_both
            .iter()
            .map(|label| self.in_any_case(&in_full(label)))
            .collect();
        labels
    }

    /// The name of a router or a middleware is the user's own, and stays.
    fn in_any_case(&mut self, label: &str) -> String {
        let (name, value) = label.split_once('=').unwrap();
        let shout = |(index, part): (usize, &str)| match index > 3 && self.rng.u8(..4) == 0 {
            true => part.to_uppercase(),
            false => part.to_owned(),
        };
        format!(
            "{}={value}",
            Vec::from_iter(name.split('.').enumerate().map(shout)).join(".")
        )
    }

    fn router(&mut self, name: &str, host: usize, labels: &mut Labels) {
        let is_v2 = self.rng.u8(..3) == 0;
        let mut rule = self.rule(host, is_v2);
        let mut options = Vec::new();
        if self.rng.u8(..4) == 0 {
            let priority = std::iter::repeat_with(|| self.rng.usize(1..400))
                .find(|one| !self.priorities.contains(one));
            self.priorities.extend(priority);
            options.push(format!("priority={}", priority.unwrap()));
        } else {
            while !self.priorities.insert(rule.len()) {
                rule.insert(rule.len() - 1, ' ');
            }
        }
        options.push(format!("rule={rule}"));
        let placement = [
            "",
            "entrypoints=web",
            "tls=true",
            "entrypoints=websecure tls=true",
            "entrypoints=web",
        ];
        options.extend(self.pick(&placement).split_whitespace().map(str::to_owned));
        let mut middlewares: Vec<_> = (0..self.pick(&[0, 1, 1, 2, 3, 4]))
            .map(|_| self.middleware())
            .collect();
        // It is last, because under Traefik no later password can be right.
        if self.rng.u8(..12) == 0 {
            middlewares.push(format!("{name}-last"));
            let options = ["users=USERS", "removeheader=true"];
            labels
                .for_both
                .extend(options.map(|option| format!("M.{name}-last.basicauth.{option}")));
        }
        if !middlewares.is_empty() {
            options.push(format!("middlewares={}", middlewares.join(", ")));
        }
        labels
            .for_both
            .extend(options.iter().map(|option| format!("R.{name}.{option}")));
        labels
            .for_traefik
            .extend(is_v2.then(|| in_full(&format!("R.{name}.rulesyntax=v2"))));
    }

    /// The container `shared` and the file each define all, and chains of them.
    fn middleware(&mut self) -> String {
        let name = self.pick(&["m", "m", "m", "m", "m", "chain"]);
        let provider = self.pick(&["", "@docker", "@file"]);
        format!("{name}{}{provider}", self.rng.usize(..MIDDLEWARES.len()))
    }

    fn rule(&mut self, host: usize, is_v2: bool) -> String {
        let other = self.rng.usize(..HOSTS);
        let hosts = match (self.rng.u8(..14), is_v2) {
            (0, false) => format!("HostRegexp(`^(w|h){host}\\.test$`)"),
            (0, true) => format!("HostRegexp(`{{kind:[wh]}}{host}.test`)"),
            (1, false) => format!("(Host(`h{host}.test`) || Host(\"H{other}.test\"))"),
            (1, true) => format!("Host(`h{host}.test`, `h{other}.test`)"),
            (2, false) => format!("(HostRegexp(`{host}\\.test`) && !Host(`h{host}.test`))"),
            (2, true) => format!("HostRegexp(`{{any}}.h{host}.test`, `w{host}.test`)"),
            (3, false) => format!("Host(`*.h{host}.test`)"),
            _ => format!("Host(`h{host}.test`)"),
        };
        match self.rng.u8(..40) {
            0 => format!("{} && Method(`POST`)", self.condition(0, is_v2)),
            1..12 => hosts,
            12..16 => format!(
                "{hosts} && {} || {hosts} && {}",
                self.condition(1, is_v2),
                self.condition(0, is_v2)
            ),
            _ => format!("{hosts} && {}", self.condition(2, is_v2)),
        }
    }

    fn condition(&mut self, depth: u8, is_v2: bool) -> String {
        match self.rng.u8(..8) {
            0 if depth > 0 => format!(
                "({} || {})",
                self.condition(depth - 1, is_v2),
                self.condition(depth - 1, is_v2)
            ),
            1 if depth > 0 => format!(
                "({}&&{})",
                self.condition(depth - 1, is_v2),
                self.condition(depth - 1, is_v2)
            ),
            2 if depth > 0 => format!("!({})", self.condition(depth - 1, is_v2)),
            3 | 4 => format!(
                "{}(`{}`)",
                self.pick(&["Path", "PathPrefix", "pathprefix"]),
                self.pick(&PATHS)
            ),
            _ if is_v2 => self
                .pick(&[
                    "Path(`/b/{id:[0-9]{2}}`, `/ab`)",
                    "PathPrefix(`/{first}/b`, `/b/{id}/`)",
                    "Method(`POST`, `PUT`)",
                    "Headers(`X-Pick`, `one`)",
                    "HeadersRegexp(`X-Pick`, `^t`)",
                    "Query(`q=1`, `r=a b`)",
                    "Query(`q={n:[0-9]+}`)",
                    "ClientIP(`127.0.0.2`, `10.0.0.0/8`)",
                ])
                .into(),
            _ => self
                .pick(&[
                    "PathRegexp(`^/b/[0-9]{2}$`)",
                    "PathRegexp(`b`)",
                    "Method(`POST`)",
                    "!Method(`get`)",
                    "Header(`X-Pick`, `one`)",
                    "HeaderRegexp(`x-pick`, `^t`)",
                    "Header(`X-Forwarded-Proto`, `https`)",
                    "HeaderRegexp(`X-Real-Ip`, `2$`)",
                    "Query(`q`, `1`)",
                    "Query(`q`)",
                    "QueryRegexp(`r`, `a.b`)",
                    "ClientIP(`127.0.0.2/31`)",
                ])
                .into(),
        }
    }

    pub fn request(&mut self) -> Request {
        let prefix = self.pick(&["h", "h", "h", "h", "h", "H", "w", "x.h"]);
        let port = self.pick(&["", "", "", ":8080"]);
        let path = match self.rng.u8(..6) {
            0 => self.pick(&[
                "/a/x%2Fy",
                "//a/./b",
                "/x/../a/%62",
                "/a/%7e%c3%a4%20",
                "/a../b",
                "/a/status-404",
                "/status-500",
            ]),
            _ => self.pick(&PATHS),
        };
        let query = self.pick(&["", "", "?q=1", "?q=2&q=1&r=a+b", "?q", "?r=a%20b"]);
        let method = self.pick(&["GET", "GET", "GET", "POST", "OPTIONS", "HEAD"]);
        let mut headers = vec![
            "X-Pick: one",
            "X-Pick: two",
            "Authorization: Basic YW5uOnNlY3JldA==",
            "Cookie: session=valid",
            self.pick(&["Origin: https://b.example", "Origin: https://c.example"]),
            "Access-Control-Request-Method: PUT",
            self.pick(&[
                "X-Forwarded-Proto: https",
                "X-Forwarded-Prefix: /forged",
                "X-Forwarded-For: 10.0.0.1",
                "X-Real-Ip: 10.0.0.2",
            ]),
        ];
        headers.retain(|_| self.rng.bool());
        Request {
            is_tls: self.rng.u8(..4) == 0,
            client: self.pick(&["127.0.0.1", "127.0.0.1", "127.0.0.2"]),
            method,
            host: format!("{prefix}{}.test{port}", self.rng.usize(..HOSTS)),
            target: format!("{path}{query}"),
            headers,
            body: if method == "POST" {
                self.pick(&["ab", "abcdef"])
            } else {
                ""
            },
        }
    }
}

//! The paths that scanners try on every server.

/// No site serves these to anybody, so asking is a probe whatever the answer. Many sites answer
/// every path with their front page.
const SECRETS: [&str; 14] = [
    ".aws",
    ".docker",
    ".ds_store",
    ".env",
    ".git",
    ".git-credentials",
    ".hg",
    ".htaccess",
    ".htpasswd",
    ".npmrc",
    ".ssh",
    ".svn",
    ".vscode",
    "wp-config.php",
];

/// These belong to applications, so asking is a probe only where there is no such thing.
const APPLICATIONS: [&str; 26] = [
    "_ignition",
    "_profiler",
    "actuator",
    "adminer.php",
    "administrator",
    "boaform",
    "cgi-bin",
    "config.php",
    "eval-stdin.php",
    "geoserver",
    "hnap1",
    "info.php",
    "myadmin",
    "owa",
    "passwd",
    "phpinfo.php",
    "phpmyadmin",
    "phpunit",
    "pma",
    "server-status",
    "shell.php",
    "solr",
    "wlwmanifest.xml",
    "wp-admin",
    "wp-login.php",
    "xmlrpc.php",
];

/// `path` is normalised. `is_absent` says that nothing was found there.
pub fn is_probe(path: &[u8], is_absent: bool) -> bool {
    let mut segments = path.split(|byte| *byte == b'/').skip(1);
    if !is_absent {
        // Further down, a forge or an editor shows such files on purpose.
        return segments.next().is_some_and(is_secret);
    }
    segments.any(|segment| {
        let is_named = |name: &&str| segment.eq_ignore_ascii_case(name.as_bytes());
        is_secret(segment) || APPLICATIONS.iter().any(is_named)
    })
}

/// Also with a further ending, as in `.env.production` and `wp-config.php.bak`.
fn is_secret(segment: &[u8]) -> bool {
    SECRETS.iter().any(|name| {
        let split = segment.split_at_checked(name.len());
        split.is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(name.as_bytes())
                && matches!(rest.first(), None | Some(b'.' | b'~' | b'_'))
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_an_application_serves_is_no_probe_unless_it_is_a_secret() {
        for (path, where_served, where_absent) in [
            ("/.env", true, true),
            ("/.ENV.production", true, true),
            ("/.git/config", true, true),
            ("/wp-config.php.bak", true, true),
            ("/ann/shop/src/main/.env", false, true),
            ("/wp-login.php", false, true),
            ("/blog/wp-admin/install.php", false, true),
            ("/phpMyAdmin/", false, true),
            ("/.github/logo.png", false, false),
            ("/.well-known/security.txt", false, false),
            ("/ann/shop.git/info/refs", false, false),
            ("/favicon.ico", false, false),
            ("/", false, false),
        ] {
            let verdicts = [false, true].map(|is_absent| is_probe(path.as_bytes(), is_absent));
            assert_eq!(verdicts, [where_served, where_absent], "{path}");
        }
    }
}

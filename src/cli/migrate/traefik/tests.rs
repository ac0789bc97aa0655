//! From Traefik's flags, variables and files to the service that is printed.

use std::path::Path;

use serde_json::{Value, json};

use super::replacement::{finish, translate};
use super::static_config::{from_flags, from_variables, is_traefik};
use crate::cli::migrate::nginx::files::{Entry, Files};
use crate::config::{Labels, keep_site_settings, parse_static};
use crate::discovery::{ContainerDetails, Mount, Published};
use crate::model::{Container, Networking};

fn details(name: &str, labels: &[(&str, &str)]) -> ContainerDetails {
    ContainerDetails {
        container: Container {
            id: name.into(),
            name: name.into(),
            settings: keep_site_settings([], labels.iter().copied()),
            networking: Networking::Host,
            lowest_port: Some(80),
            ..Container::default()
        },
        ..ContainerDetails::default()
    }
}

fn traefik(flags: &str) -> ContainerDetails {
    let mount = |(source, target): (&str, &str)| Mount {
        source: source.into(),
        target: target.into(),
        is_volume: !source.starts_with('/'),
        is_writable: true,
    };
    let published = |(outer, inner)| Published {
        address: String::new(),
        outer,
        inner,
        udp: false,
    };
    let socket = "/var/run/docker.sock";
    ContainerDetails {
        command: ["/entrypoint.sh"]
            .into_iter()
            .chain(flags.split_whitespace())
            .map(Into::into)
            .collect(),
        image: "traefik:v3.1".into(),
        mounts: [
            (socket, socket),
            ("acme", "/acme"),
            ("/srv/rules", "/rules"),
            ("/srv/logs", "/logs"),
        ]
        .map(mount)
        .into(),
        published: [(80, 8000), (443, 8443), (8080, 8080)]
            .map(published)
            .into(),
        ..details(
            "traefik",
            &[
                ("traefik.enable", "true"),
                (
                    "traefik.http.middlewares.login.basicauth.users",
                    "ann:{PLAIN}hidden",
                ),
                ("traefik.http.middlewares.www.redirectregex.regex", "^(.*)$"),
            ],
        )
    }
}

/// The service, and the findings.
fn migrate(labels: &Labels, containers: &[ContainerDetails], files: &Files) -> (Value, String) {
    let replacement = finish(translate(labels, &containers[0]), containers, files);
    assert!(
        !replacement.service.contains("hidden"),
        "{}",
        replacement.service
    );
    let document: Value = serde_saphyr::from_str(&replacement.service).unwrap();
    let findings = replacement
        .findings
        .iter()
        .map(|finding| format!("{finding}\n"));
    (document["services"]["proxy"].clone(), findings.collect())
}

const FLAGS: &str = "--api.insecure --providers.docker --providers.docker.exposedByDefault=false
    --entryPoints.in.address=:8000 --entryPoints.in.http.redirections.entryPoint.to=:443
    --entrypoints.secure.address :8443 --entrypoints.secure.http.tls.domains[0].main=a.test
    --certificatesresolvers.le.acme.email=a@example.com
    --certificatesresolvers.le.acme.storage=/acme/acme.json
    --certificatesresolvers.le.acme.tlschallenge=true";

#[test]
fn flags_become_settings_with_the_ports_files_and_labels_that_are_needed() {
    let old = [traefik(FLAGS)];
    assert!(
        is_traefik(&old[0])
            && !is_traefik(&ContainerDetails {
                image: "traefik/whoami".into(),
                ..details("a", &[])
            })
    );
    let (service, findings) = migrate(&from_flags(&old[0]), &old, &Files::default());

    let entry_points = json!({
        "in": {"address": ":8000", "http.redirections.entrypoint.to": ":443"},
        "secure": {"address": ":8443", "http.tls.domains[0].main": "a.test"},
    });
    assert_eq!(
        service["environment"],
        json!({
            "ACME_CHALLENGE": "TLS-ALPN-01",
            "DEFAULT_EMAIL": "a@example.com",
            "GANGPLANK_TRAEFIK_ACME": "/acme/acme.json",
            "GANGPLANK_TRAEFIK_ENTRYPOINTS": entry_points.to_string(),
            "GANGPLANK_TRAEFIK_LABELS": "true",
            "HTTP_PORT": "8000",
            "HTTPS_PORT": "8443",
        })
    );
    assert_eq!(service["ports"], json!(["443:8443", "80:8000"]));
    let volumes = [
        "acme:/acme:ro",
        "/var/run/docker.sock:/var/run/docker.sock:ro",
        "gangplank-certs:/etc/nginx/certs",
    ];
    assert_eq!(service["volumes"], json!(volumes));
    assert_eq!(
        service["labels"]["traefik.http.middlewares.www.redirectregex.regex"],
        "^(.*)$$"
    );
    assert_eq!(findings.lines().count(), 1, "{findings}");
    assert!(
        findings.contains("api.insecure is not carried over; set GANGPLANK_ADMIN"),
        "{findings}"
    );
}

#[test]
fn a_file_and_variables_say_the_same_as_flags() {
    let mut old = [traefik(FLAGS)];
    for (name, value) in from_flags(&old[0]) {
        let name = name.replace("[0]", ".0").replace('.', "_").to_uppercase();
        old[0].environment.insert(format!("TRAEFIK_{name}"), value);
    }
    let file = "
api: {insecure: true}
providers:
  docker: {exposedByDefault: false}
entryPoints:
  in: {address: ':8000', http: {redirections: {entryPoint: {to: ':443'}}}}
  secure: {address: ':8443', http: {tls: {domains: [{main: a.test}]}}}
certificatesResolvers:
  le:
    acme: {email: a@example.com, storage: acme/acme.json, tlsChallenge: {}}";
    let of_file = parse_static(Path::new("traefik.yml"), file, "").unwrap();
    let [by_flags, by_variables, by_file] = [from_flags(&old[0]), from_variables(&old[0]), of_file]
        .map(|labels| migrate(&labels, &old, &Files::default()));
    assert_eq!(by_variables, by_flags);
    assert_eq!(by_file, by_flags);
}

#[test]
fn what_would_break_is_found_and_secrets_are_not_printed() {
    let mut old = traefik(
        "--providers.docker.constraints=Label(`zone`,`a`)||Label(`zone`,`b`)
        --providers.file.directory=/rules
        --providers.redis.endpoints=redis:6379 --entrypoints.lan.address=10.0.0.2:81
        --certificatesresolvers.le.acme.dnschallenge.provider=cloudflare",
    );
    old.environment
        .insert("CF_DNS_API_TOKEN".into(), "hidden".into());
    old.environment.insert("KEY".into(), "hidden".into());
    let app = details(
        "app",
        &[
            ("traefik.http.routers.a.middlewares", "geo@file"),
            (
                "traefik.http.middlewares.own.basicauth.usersfile",
                "/rules/users",
            ),
        ],
    );
    let mut files = Files::default();
    let rules = "http: {middlewares: {geo: {plugin: {geoblock: {key: '{{ env \"KEY\" }}'}}}}}";
    files.insert(Path::new("/rules/geo.yml"), Entry::text(rules));
    let (service, findings) = migrate(&from_flags(&old), &[old, app], &files);

    let settings = &service["environment"];
    assert_eq!(
        settings["ACMESH_DNS_API_CONFIG"],
        r#"{"DNS_API":"cloudflare"}"#
    );
    assert_eq!(
        settings["CF_Token"],
        "${CF_DNS_API_TOKEN:?copy it from the old container}"
    );
    assert_eq!(settings["KEY"], "${KEY:?copy it from the old container}");
    assert_eq!(settings["GANGPLANK_TRAEFIK_EXPOSED_BY_DEFAULT"], "true");
    assert_eq!(settings["GANGPLANK_TRAEFIK_USERS_FILES"], "/rules/users");
    for text in [
        "set DOCKER_CONTAINER_FILTERS",
        "has providers.redis.endpoints, which Gangplank does not read",
        "has its entry point lan on 10.0.0.2 only",
        "has /acme.json in no volume",
        "app: router a is closed, because Gangplank has no middleware like",
    ] {
        assert!(findings.contains(text), "no {text:?} in\n{findings}");
    }
}

#[test]
fn what_holds_for_one_resolver_or_entry_point_is_not_made_to_hold_for_all() {
    let resolver = "--certificatesresolvers";
    let mut old = traefik(&format!(
        "--providers.docker --entrypoints.web.address=:8000 --entrypoints.lan.address=:81
        --entrypoints.lan.forwardedheaders.insecure --entrypoints.lan.proxyprotocol.insecure
        {resolver}.a.acme.dnschallenge.provider=cloudflare
        {resolver}.b.acme.dnschallenge.provider=desec
        {resolver}.c.acme.httpchallenge.entrypoint=web"
    ));
    old.environment
        .insert("CF_DNS_API_TOKEN_FILE".into(), "/rules/token".into());
    old.container.service = Some("edge_traefik".into());
    let unasked = details(
        "app",
        &[
            ("traefik.http.routers.a.tls", "true"),
            ("traefik.http.routers.a.rule", "Host(`a.com`)"),
        ],
    );
    let (service, findings) = migrate(&from_flags(&old), &[old, unasked], &Files::default());

    let settings = &service["environment"];
    assert_eq!(
        settings["ACMESH_DNS_API_CONFIG"],
        r#"{"CF_Token_FILE":"/rules/token","DNS_API":"cloudflare"}"#
    );
    assert!(
        service["volumes"]
            .to_string()
            .contains("/srv/rules:/rules:ro")
    );
    for setting in [
        "TRUST_DOWNSTREAM_PROXY",
        "ENABLE_PROXY_PROTOCOL",
        "ACME_CHALLENGE",
    ] {
        assert!(settings[setting].is_null(), "{setting}");
        assert!(findings.contains(&format!("set {setting}=")), "{findings}");
    }
    for text in [
        "the resolver b at desec, and only cloudflare is carried over",
        "is a task of the Swarm service edge_traefik",
        "may serve a.com from acme.json, but no router asks for that certificate",
    ] {
        assert!(findings.contains(text), "no {text:?} in\n{findings}");
    }
}

#[test]
fn routers_are_on_an_only_entry_point_and_no_label_shows_its_secret() {
    let mut old = traefik(
        "--providers.docker --entrypoints.main.address=:9000
        --entrypoints.main.http.middlewares=a --entrypoints.main.http.middlewares=b",
    );
    let labels = [
        ("a.plugin.bouncer.lapi", "hidden"),
        (
            "b.headers.customrequestheaders.Proxy-Authorization",
            "hidden",
        ),
        ("c.forwardauth.address", "http://ann:hidden@auth/"),
        ("d.forwardauth.address", "http://auth/?token=hidden"),
    ];
    let named = |name| format!("traefik.http.middlewares.{name}");
    let labels = labels.map(|(name, value)| (named(name), value.into()));
    old.container.settings.traefik.extend(labels);
    let (service, findings) = migrate(&from_flags(&old), &[old], &Files::default());

    assert!(!findings.contains("hidden"), "{findings}");
    assert_eq!(
        service["environment"]["GANGPLANK_TRAEFIK_ENTRYPOINTS"],
        r#"{"main":{"address":":9000","asdefault":"true","http.middlewares":"a,b"}}"#
    );
}

#[test]
fn an_entry_point_that_is_no_default_does_not_become_one() {
    let old = [traefik(
        "--entrypoints.lan.address=:81 --entrypoints.lan.asdefault --entrypoints.out.address=:82",
    )];
    let (service, _) = migrate(&from_flags(&old[0]), &old, &Files::default());
    let entry_points = service["environment"]["GANGPLANK_TRAEFIK_ENTRYPOINTS"].to_string();
    assert_eq!(entry_points.matches("asdefault").count(), 1);
}

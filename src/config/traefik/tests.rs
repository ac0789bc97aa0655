//! Rules, documents and settings, without a proxy.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::document::parse_dynamic;
use super::exposing::default_rule;
use super::rule::{Rule, Syntax};
use crate::config::{ContainerConfig, ProxyConfig, keep_site_settings};
use crate::model::{ComposeService, Container};

fn proxy(settings: &[(&str, &str)]) -> Result<ProxyConfig, String> {
    let settings = [&[("GANGPLANK_TRAEFIK_LABELS", "true")], settings].concat();
    ProxyConfig::from_pairs(&settings).map_err(|errors| errors[0].to_string())
}

fn read(
    proxy: &ProxyConfig,
    variables: &[(&str, &str)],
    labels: &[(&str, &str)],
) -> ContainerConfig {
    let labels = labels.iter().copied().chain([("Traefik.Enable", "True")]);
    let container = Container {
        name: "app".into(),
        settings: keep_site_settings(variables.iter().copied(), labels),
        lowest_port: Some(80),
        ..Container::default()
    };
    ContainerConfig::parse_with(&container, proxy.traefik.as_ref())
}

#[test]
fn a_rule_that_cannot_be_read_says_what_to_change() {
    let deep = format!("{}Host(`a`){}", "(".repeat(40), ")".repeat(40));
    for (rule, advice) in [
        ("Host:a.test", "expected a matcher such as"),
        (
            "Host('a.test')",
            "expected a value in backticks before \"'a.test')\"",
        ),
        ("Host(`a.test`", "expected a comma or ) before \"the end\""),
        ("Host(`a`) & Path(`/`)", "expected && or ||"),
        ("Host(`a`) && ", "expected a matcher"),
        ("Hots(`a`)", "Hots is no matcher"),
        ("HostSNI(`a`)", "HostSNI is no matcher"),
        ("Header(`a`)", "Header does not take"),
        ("PathPrefix(`api`)", "\"api\" is no path"),
        ("PathRegexp(`(`)", "correct the regular expression"),
        ("Path(`/{id`)", "paired braces"),
        ("ClientIP(`lan`)", "\"lan\" is no address"),
        (&deep, "fewer brackets"),
    ] {
        let error = Rule::of_http(rule, Syntax::Either)
            .err()
            .expect(rule)
            .to_string();
        assert!(error.contains(advice), "{rule}: {error}");
    }
}

#[test]
fn a_stated_syntax_decides_what_braces_and_dots_mean() {
    let matcher = |rule, syntax| Rule::of_http(rule, syntax).unwrap().matcher;
    for (rule, like, unlike) in [
        ("Path(`/{id}`)", Syntax::V2, Syntax::V3),
        ("HostRegexp(`{name}.test`)", Syntax::V2, Syntax::V3),
        ("HostRegexp(`a.test`)", Syntax::V3, Syntax::V2),
        (r"HostRegexp(`^\p{L}{1,3}\.test$`)", Syntax::V3, Syntax::V2),
    ] {
        let found = matcher(rule, Syntax::Either);
        assert_eq!(found, matcher(rule, like), "{rule}");
        assert!(
            Rule::of_http(rule, unlike)
                .ok()
                .is_none_or(|other| other.matcher != found),
            "{rule}"
        );
    }
}

#[test]
fn each_router_with_a_resolver_asks_for_its_own_certificates() {
    let entry_points = "websecure: {address: ':443', http: {tls: {certResolver: le}}}";
    let proxy = proxy(&[("GANGPLANK_TRAEFIK_ENTRYPOINTS", entry_points)]).unwrap();
    let config = read(
        &proxy,
        &[("LETSENCRYPT_EMAIL", "a@example.com")],
        &[
            (
                "traefik.http.routers.a.rule",
                "(Host(`a.test`) || Host(`www.a.test`)) && !Host(`not.test`)",
            ),
            ("traefik.http.routers.b.rule", "Host(`b.test`)"),
            ("traefik.http.routers.b.tls.certResolver", "dns"),
            ("traefik.http.routers.b.tls.domains[0].main", "x.test"),
            (
                "traefik.http.routers.b.tls.domains[0].sans",
                "*.x.test, x.test",
            ),
            ("traefik.http.routers.b.tls.domains[1].main", "y.test"),
            (
                "traefik.http.routers.c.rule",
                "Host(`own-certificate.test`)",
            ),
            ("traefik.http.routers.c.tls", "true"),
            ("traefik.http.routers.d.rule", "Host(`plain.test`)"),
            ("traefik.http.routers.d.entrypoints", "web"),
        ],
    );
    let names = config.certificates().map(|request| {
        assert_eq!(request.email.as_ref().unwrap().0, "a@example.com");
        Vec::from_iter(request.names.iter().map(ToString::to_string)).join(" ")
    });
    assert_eq!(
        Vec::from_iter(names),
        ["a.test www.a.test", "x.test *.x.test", "y.test"]
    );
    assert_eq!(config.diagnostics, []);
}

#[test]
fn the_variables_of_a_proxy_with_labels_are_not_those_of_a_site() {
    let variables = [
        ("GANGPLANK_TRAEFIK_LABELS", "true"),
        ("VIRTUAL_ALLOW", "10.0.0.0/8"),
    ];
    let config = read(
        &proxy(&[]).unwrap(),
        &variables,
        &[("traefik.http.middlewares.zip.compress", "true")],
    );
    assert_eq!(config.diagnostics, []);
    assert_eq!(config.access, Default::default());
    assert!(!config.is_routed());
    assert!(config.traefik.unwrap().definitions.middlewares["zip"].is_ok());
}

#[test]
fn settings_that_cannot_be_followed_stop_the_proxy() {
    for (name, value, message) in [
        (
            "ENTRYPOINTS",
            "ssh",
            "it has \"ssh\"; expected entries such as",
        ),
        (
            "ENTRYPOINTS",
            "lan=10.0.0.2:80",
            "it has \"lan=10.0.0.2:80\"",
        ),
        (
            "ENTRYPOINTS",
            "web: {address: ':80', http: {middleware: a}}",
            "know web.http.middleware",
        ),
        (
            "ENTRYPOINTS",
            "web: {address: ':80', http: {redirections: {entryPoint: {to: x}}}}",
            "to=\"x\"",
        ),
        (
            "DEFAULT_RULE",
            "Host(`{{ .Name | upper }}`)",
            "which is not read",
        ),
    ] {
        let error = proxy(&[(&format!("GANGPLANK_TRAEFIK_{name}"), value)]).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
    let off = ProxyConfig::from_pairs(&[("GANGPLANK_TRAEFIK_FILE", "/a.yml")]).unwrap();
    assert_eq!(
        off.warnings[0].problem,
        "GANGPLANK_TRAEFIK_FILE has no effect"
    );
}

#[test]
fn a_default_rule_knows_the_names_of_a_container() {
    let container = Container {
        name: "my_shop-web-1".into(),
        compose: Some(ComposeService {
            project: "my_shop".into(),
            service: "web".into(),
        }),
        ..Container::default()
    };
    for (template, rule) in [
        ("{{ normalize .Name }}", "web-my-shop"),
        ("{{ .ContainerName }}.test", "my_shop-web-1.test"),
        (
            "{{ index .Labels \"com.docker.compose.service\" }}.{{trimPrefix `/` .Name}}",
            "web.web_my_shop",
        ),
    ] {
        assert_eq!(default_rule(template, &container).unwrap(), rule);
    }
}

#[test]
fn yaml_and_toml_come_to_the_same_labels() {
    let parse = |name: &str, text: &str| {
        let mut variable = |name: &str| (name == "DOMAIN").then(|| "a.test".to_owned());
        parse_dynamic(Path::new(name), text, &mut variable).map_err(|error| error.to_string())
    };
    let yaml = "# {{ range }}\nhttp:\n  a: {list: ['x{1,2}', 3], on: true, empty: {}}\n  \
        b: '{{ env \"DOMAIN\" }}'";
    let toml = "[http]\nb = '{{env \"DOMAIN\"}}'\n[http.a]\n\
        list = ['x{1,2}', 3]\non = true\n[http.a.empty]";
    let labels = parse("a.yml", yaml).unwrap();
    assert_eq!(labels["traefik.http.a.list[0]"], "x{1,2}");
    assert_eq!(labels["traefik.http.b"], "a.test");
    assert_eq!(parse("a.toml", toml).unwrap(), labels);
    assert!(
        parse("a.yml", "a: 1\n{{ range $i }}")
            .unwrap_err()
            .contains("Go template in line 2")
    );
    assert!(
        parse("a.yml", "a: {{ env \"X\" }}")
            .unwrap_err()
            .contains("the variable X")
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(2000)
    })]

    #[test]
    fn a_router_of_any_rule_is_served_or_reported(
        rule in r#"(Host|Path|HostRegexp|Query|[(),`"!{}/:\\ =é*]|&&|\|\||a\.b|\(`|`\)){0,12}"#,
    ) {
        static PROXY: std::sync::LazyLock<ProxyConfig> =
            std::sync::LazyLock::new(|| proxy(&[]).unwrap());
        let config = read(&PROXY, &[], &[("traefik.http.routers.a.rule", &rule)]);
        let is_read = config.traefik.unwrap().definitions.routers[0].matcher.is_some();
        prop_assert!(is_read || !config.diagnostics.is_empty());
    }
}

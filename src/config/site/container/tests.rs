use super::*;
use crate::config::settings::hints::keep_site_settings;
use crate::config::site::exposure::PortChoice;
use crate::config::values::numbers::Port;
use crate::model::Inheritable::{Inherit, Set};

fn parse(variables: &[(&str, &str)]) -> ContainerConfig {
    parse_with_labels(variables, &[])
}

fn parse_with_labels(variables: &[(&str, &str)], labels: &[(&str, &str)]) -> ContainerConfig {
    let settings = keep_site_settings(variables.iter().copied(), labels.iter().copied());
    ContainerConfig::parse(&Container {
        name: "web".into(),
        settings,
        ..Container::default()
    })
}

fn hosts(config: &ContainerConfig) -> Vec<String> {
    config
        .exposures
        .iter()
        .map(|exposure| exposure.host.pattern.to_string())
        .collect()
}

fn messages(config: &ContainerConfig) -> String {
    config
        .diagnostics
        .iter()
        .map(|diagnostic| format!("{diagnostic}\n"))
        .collect()
}

#[test]
fn a_list_may_be_typed_in_many_ways() {
    for typed in [
        "a.com,b.com",
        "\"a.com,b.com\"",
        "a.com, b.com",
        "a.com b.com",
        "a.com\nb.com\n",
        "a.com,b.com,",
        "a.com\r\nb.com\r\n",
        "'a.com','b.com'",
        "A.Com.,b.com,a.com",
    ] {
        let config = parse(&[("VIRTUAL_HOST", typed)]);
        assert_eq!(hosts(&config), ["a.com", "b.com"], "{typed:?}");
        assert_eq!(messages(&config), "", "{typed:?}");
    }
}

#[test]
fn every_host_form_is_understood() {
    let forms = [
        "10.0.0.1",
        "[::1]",
        "*.a.com",
        "a.b.*",
        ".a.com",
        r"~^\d{1,3}\.a\.com$",
        "z.com",
    ];
    assert_eq!(hosts(&parse(&[("VIRTUAL_HOST", &forms.join(","))])), forms);
}

#[test]
fn an_address_is_taken_as_its_host_with_a_warning() {
    for typed in ["https://a.com/", "a.com:8443", "http://a.com:80/"] {
        let config = parse(&[("VIRTUAL_HOST", typed)]);
        assert_eq!(hosts(&config), ["a.com"]);
        assert!(messages(&config).contains("is taken as a.com"), "{typed}");
    }
}

#[test]
fn a_bad_name_is_skipped_with_its_fix() {
    for (typed, fix) in [
        ("a.com/app", "VIRTUAL_PATH=/app"),
        (",app.", "unset"),
        ("${HOST}", "unset"),
        ("www..com", "unset"),
        ("a*.com", "first or last part"),
        ("~(", "regular expression"),
    ] {
        let config = parse(&[("VIRTUAL_HOST", &format!("{typed},good.com"))]);
        assert_eq!(hosts(&config), ["good.com"], "{typed}");
        assert!(
            messages(&config).contains(fix),
            "{typed}: {}",
            messages(&config)
        );
    }
}

#[test]
fn an_international_name_is_punycode_for_routing_and_for_the_certificate() {
    let config = parse(&[
        ("VIRTUAL_HOST", "bücher.example"),
        ("LETSENCRYPT_HOST", "bücher.example"),
    ]);
    assert_eq!(hosts(&config), ["xn--bcher-kva.example"]);
    assert_eq!(
        config.certificate.unwrap().names[0].to_string(),
        "xn--bcher-kva.example"
    );
}

#[test]
fn a_name_with_an_underscore_is_routed_but_gets_no_certificate() {
    let config = parse(&[
        ("VIRTUAL_HOST", "my_app.example.com"),
        ("LETSENCRYPT_HOST", "my_app.example.com"),
    ]);
    assert_eq!(hosts(&config), ["my_app.example.com"]);
    assert_eq!(config.certificate, None);
    assert!(messages(&config).contains("underscore"));
}

#[test]
fn a_refused_port_or_path_is_never_replaced_by_a_guess() {
    let port = |text| parse(&[("VIRTUAL_HOST", "a.com"), ("VIRTUAL_PORT", text)]).exposures[0].port;
    assert_eq!(port("'8080'"), PortChoice::Given(8080));
    assert_eq!(port("80,443"), PortChoice::Refused);
    assert_eq!(port(""), PortChoice::Guess);
    assert!(
        parse(&[("VIRTUAL_HOST", "a.com"), ("VIRTUAL_PATH", "api")])
            .exposures
            .is_empty()
    );
    assert!(
        parse(&[
            ("VIRTUAL_HOST", "a.com"),
            ("VIRTUAL_PATH", "~^/a"),
            ("VIRTUAL_DEST", "/")
        ])
        .exposures
        .is_empty()
    );
}

#[test]
fn the_test_flag_is_read_as_the_companion_reads_it_and_an_unclear_one_is_reported() {
    for (value, is_staging, is_reported) in [
        ("true", true, false),
        ("TRUE", true, false),
        ("1", false, true),
        ("ture", false, true),
        ("0", false, false),
    ] {
        let config = parse(&[("LETSENCRYPT_HOST", "a.com"), ("LETSENCRYPT_TEST", value)]);
        assert_eq!(
            config.certificate.as_ref().unwrap().staging,
            is_staging,
            "{value}"
        );
        assert_eq!(
            messages(&config).contains("LETSENCRYPT_TEST"),
            is_reported,
            "{value}"
        );
    }
}

#[test]
fn a_typo_draws_a_hint_and_python_does_not() {
    let config = parse(&[
        ("VIRTUAL_HOST", "a.com"),
        ("VIRTUAL_POST", "80"),
        ("VIRTUAL_ENV", "/venv"),
        ("HTTP_PORT", "3000"),
    ]);
    assert_eq!(
        messages(&config),
        "web: VIRTUAL_POST is not a setting; did you mean VIRTUAL_PORT?\n"
    );
    assert!(messages(&parse(&[("virtual_host", "a.com")])).contains("did you mean VIRTUAL_HOST?"));
    assert_eq!(
        messages(&parse(&[("VIRTUAL_ENV", "/venv"), ("HSTS", "its own")])),
        ""
    );
}

#[test]
fn a_label_wins_over_a_variable_and_acme_over_letsencrypt() {
    let config = parse_with_labels(
        &[
            ("VIRTUAL_HOST", "variable.com"),
            ("LETSENCRYPT_HOST", "old.com"),
            ("ACME_HOST", "new.com"),
        ],
        &[("VIRTUAL_HOST", "label.com")],
    );
    assert_eq!(hosts(&config), ["label.com"]);
    assert_eq!(config.certificate.unwrap().names[0].to_string(), "new.com");
}

#[test]
fn other_variables_are_not_kept() {
    let kept = keep_site_settings(
        [
            ("VIRTUAL_HOST", "a.com"),
            ("DB_PASSWORD", "hunter2"),
            ("VIRTUAL_HOTS", "hunter2"),
        ],
        [],
    );
    assert!(!format!("{kept:?}").contains("hunter2"));
    assert_eq!(kept.variables.len(), 1);
}

#[test]
fn multiports_replaces_the_plain_settings() {
    let yaml = "a.com:\nb.com:\n  external_https_port: 8443\n  \"/\":\n    port: 81\n  /api:\n    \
        port: \"82\"\n    proto: https\n    dest: /\n";
    let json = r#"{"a.com": {}, "b.com": {"external_https_port": "8443",
        "/": {"port": 81}, "/api": {"port": 82, "proto": "https", "dest": "/"}}}"#;
    for document in [yaml, json] {
        let config = parse(&[
            ("VIRTUAL_HOST", "ignored.com"),
            ("VIRTUAL_PORT", "9"),
            ("VIRTUAL_HOST_MULTIPORTS", document),
        ]);
        let found: Vec<_> = config
            .exposures
            .iter()
            .map(|e| {
                (
                    e.host.written.as_str(),
                    e.path.written.as_str(),
                    e.port,
                    e.protocol,
                    e.dest.as_deref(),
                )
            })
            .collect();
        assert_eq!(
            found,
            [
                ("a.com", "/", PortChoice::Guess, Protocol::Http, None),
                ("b.com", "/", PortChoice::Given(81), Protocol::Http, None),
                (
                    "b.com",
                    "/api",
                    PortChoice::Given(82),
                    Protocol::Https,
                    Some("/")
                ),
            ]
        );
        assert_eq!(
            config.exposures[1].site.multiports_https_port,
            Set(Some(Port(8443)))
        );
        assert_eq!(config.exposures[0].site.multiports_https_port, Inherit);
        assert_eq!(messages(&config), "");
    }
}

#[test]
fn a_mistake_in_multiports_is_named_and_the_rest_counts() {
    let config = parse(&[(
        "VIRTUAL_HOST_MULTIPORTS",
        "a.com: {/: {prot: 81}}\nb.com: {/: {port: 82}}\nc.com: 80",
    )]);
    assert_eq!(
        config.exposures.iter().map(|e| e.port).collect::<Vec<_>>(),
        [PortChoice::Refused, PortChoice::Given(82)]
    );
    assert!(
        messages(&config).contains("\"prot\"") && messages(&config).contains("c.com"),
        "{}",
        messages(&config)
    );
    assert!(
        messages(&parse(&[("VIRTUAL_HOST_MULTIPORTS", "a.com: [")]))
            .contains("not valid YAML or JSON")
    );
}

//! Which certificate a site is served with, and which certificates are wanted.

use super::fixtures::{container, plan, plan_for, site_for};
use crate::model::{Authority, HttpsMethod};

#[test]
fn the_certificate_is_the_named_one_or_the_hosts_or_its_parents_or_the_default() {
    for (settings, files, chosen) in [
        (
            "VIRTUAL_HOST=x.a.com",
            &["x.a.com", "a.com", "default"][..],
            Some("x.a.com"),
        ),
        ("VIRTUAL_HOST=x.a.com", &["a.com", "default"], Some("a.com")),
        (
            "VIRTUAL_HOST=y.x.a.com",
            &["a.com", "default"],
            Some("default"),
        ),
        ("VIRTUAL_HOST=a.com", &["com"], None),
        ("VIRTUAL_HOST=*.a.com", &["a.com"], Some("a.com")),
        ("VIRTUAL_HOST=X.A.com", &["X.A.com"], Some("X.A.com")),
        (
            "VIRTUAL_HOST=a.com TRUST_DEFAULT_CERT=false",
            &["default"],
            None,
        ),
        (
            "VIRTUAL_HOST=a.com CERT_NAME=shared",
            &["shared", "a.com"],
            Some("shared"),
        ),
        (
            "VIRTUAL_HOST=a.com CERT_NAME=shared",
            &["a.com", "default"],
            None,
        ),
    ] {
        let plan = plan_for("", vec![container("web", settings)], files);
        assert_eq!(
            plan.table.sites[0].certificate.as_deref(),
            chosen,
            "{settings} with {files:?}"
        );
    }
}

#[test]
fn a_missing_certificate_opens_http_unless_that_is_forbidden() {
    use HttpsMethod::*;
    for (settings, files, method) in [
        ("", &["a.com"][..], Redirect),
        ("", &[], NoRedirect),
        ("HTTPS_METHOD=nohttp", &[], NoRedirect),
        ("HTTPS_METHOD=nohttp", &["a.com"], NoHttp),
        (
            "HTTPS_METHOD=nohttp ENABLE_HTTP_ON_MISSING_CERT=false",
            &[],
            NoHttp,
        ),
        ("ENABLE_HTTP_ON_MISSING_CERT=false", &[], Redirect),
        ("HTTPS_METHOD=nohttps", &["a.com"], NoHttps),
    ] {
        for (proxy, own) in [(settings, ""), ("", settings)] {
            let plan = plan_for(
                proxy,
                vec![container("web", &format!("VIRTUAL_HOST=a.com {own}"))],
                files,
            );
            assert_eq!(
                plan.table.sites[0].policy.https_method, method,
                "{settings} with {files:?}"
            );
            assert_eq!(site_for(&plan, 80, "a.com").is_some(), method != NoHttp);
            assert_eq!(site_for(&plan, 443, "a.com").is_some(), method != NoHttps);
        }
    }
}

#[test]
fn replicas_and_reordered_lists_share_one_certificate() {
    let plan = plan(&[
        "LETSENCRYPT_HOST=a.com,b.com",
        "LETSENCRYPT_HOST=a.com,b.com",
        "LETSENCRYPT_HOST=b.com,a.com",
        "LETSENCRYPT_HOST=c.com,a.com",
    ]);
    let wanted: Vec<_> = plan
        .certificates
        .iter()
        .map(|spec| {
            (
                spec.name_list(),
                Vec::from_iter(spec.links.iter().map(String::as_str)),
            )
        })
        .collect();
    assert_eq!(
        wanted,
        [
            ("a.com, b.com".into(), vec!["a.com", "b.com"]),
            ("c.com, a.com".into(), vec!["c.com"])
        ]
    );
}

#[test]
fn the_ca_follows_from_the_name_and_the_settings() {
    let acme = |directory: &str, staging| Authority::Acme {
        directory: directory.into(),
        staging,
    };
    let staging = acme(
        "https://acme-staging-v02.api.letsencrypt.org/directory",
        true,
    );
    for (proxy, own, authority, folder) in [
        (
            "",
            "LETSENCRYPT_HOST=a.com",
            acme("https://acme-v02.api.letsencrypt.org/directory", false),
            "a.com",
        ),
        (
            "",
            "LETSENCRYPT_HOST=*.a.com LETSENCRYPT_TEST=true \
             ACMESH_DNS_API_CONFIG={\"DNS_API\":\"dgon\",\"DO_API_KEY\":\"k\"}",
            staging.clone(),
            "_test_wildcard_a.com",
        ),
        (
            "ACME_CA_URI=https://ca/dir",
            "LETSENCRYPT_HOST=a.com LETSENCRYPT_TEST=True",
            staging,
            "_test_a.com",
        ),
        (
            "GANGPLANK_ACME_STAGING_URI=local",
            "LETSENCRYPT_HOST=a.com LETSENCRYPT_TEST=true",
            Authority::Local,
            "_test_a.com",
        ),
        (
            "",
            "LETSENCRYPT_HOST=a.localhost LETSENCRYPT_TEST=true",
            Authority::Local,
            "a.localhost",
        ),
        (
            "ACME_CA_URI=https://ca/dir",
            "LETSENCRYPT_HOST=a.test",
            acme("https://ca/dir", false),
            "a.test",
        ),
        (
            "ACME_CA_URI=https://ca/dir",
            "LETSENCRYPT_HOST=a.com ACME_CA_URI=local",
            Authority::Local,
            "a.com",
        ),
    ] {
        let spec = &plan_for(proxy, vec![container("web", own)], &[]).certificates[0];
        assert_eq!(
            (&spec.authority, spec.folder().as_str()),
            (&authority, folder),
            "{proxy} {own}"
        );
    }
    assert_eq!(
        plan(&["LETSENCRYPT_HOST=a.com,a.test"]).certificates.len(),
        2
    );
}

#[test]
fn a_wildcard_needs_dns_costs_no_other_name_and_always_gets_a_link() {
    let dns = r#"ACMESH_DNS_API_CONFIG={"DNS_API":"dgon","DO_API_KEY":"k"}"#;
    let wanted = |containers: &[&str]| {
        let describe = |spec: &crate::model::CertificateSpec| {
            format!(
                "{} {} {:?}",
                spec.name_list(),
                spec.options.dns.is_some(),
                spec.links
            )
        };
        plan(containers)
            .certificates
            .iter()
            .map(describe)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        wanted(&["LETSENCRYPT_HOST=a.com,*.a.com"]),
        [r#"a.com false {"a.com"}"#]
    );
    assert_eq!(
        wanted(&[
            "LETSENCRYPT_HOST=a.com",
            &format!("LETSENCRYPT_HOST=a.com,*.a.com {dns}")
        ]),
        [r#"a.com, *.a.com true {"a.com"}"#]
    );
    assert_eq!(
        wanted(&[
            "LETSENCRYPT_HOST=a.com",
            &format!("LETSENCRYPT_HOST=*.a.com {dns}")
        ])[1],
        r#"*.a.com true {"wildcard_a.com"}"#
    );
}

#[test]
fn traefiks_entry_point_and_its_default_store_ask_for_a_wildcard_that_no_router_does() {
    let tls = r#"{"tls":{"certResolver":"le","domains":[{"main":"*.a.test"}]}}"#;
    let entry_points = format!(r#"{{"websecure":{{"address":"https","http":{tls}}}}}"#);
    let generated = [
        (
            "traefik.tls.stores.default.defaultGeneratedCert.resolver",
            "le",
        ),
        (
            "traefik.tls.stores.default.defaultGeneratedCert.domain.main",
            "*.a.test",
        ),
    ];
    for (entry_points, more) in [(entry_points.as_str(), &[][..]), ("a=1", &generated)] {
        let labels = [
            ("traefik.enable", "true"),
            ("traefik.http.routers.a.rule", "Host(`one.a.test`)"),
            ("traefik.http.routers.a.tls", "true"),
        ];
        let app = crate::model::Container {
            settings: crate::config::keep_site_settings([], [&labels, more].concat()),
            ..container("app", "")
        };
        let proxy = format!(
            "GANGPLANK_TRAEFIK_LABELS=true ACME_CA_URI=local \
             GANGPLANK_TRAEFIK_ENTRYPOINTS={entry_points}"
        );
        let plan = plan_for(&proxy, vec![app], &[]);
        let wanted = Vec::from_iter(plan.certificates.iter().map(|spec| spec.name_list()));
        assert_eq!(wanted, ["*.a.test", "default.traefik.internal"]);
    }
}

//! Traefik's routers among our other settings.

use crate::harness::stack::Stack;

use super::USERS;

#[test]
fn a_host_has_routers_and_a_virtual_host_and_a_catch_all_takes_from_neither() {
    let stack = Stack::new();
    stack.app("site", "VIRTUAL_HOST=a.test HTTPS_METHOD=noredirect");
    stack.app(
        "docs",
        "VIRTUAL_HOST=b.test VIRTUAL_PATH=/docs HTTPS_METHOD=noredirect",
    );
    stack.app(
        "pattern",
        "VIRTUAL_HOST=~^z[0-9]\\.test$ HTTPS_METHOD=noredirect",
    );
    stack.routed(
        "api",
        "R.api.rule=Host(`a.test`) && PathPrefix(`/api`) || Host(`b.test`) \
        || Host(`c.test`) && Path(`/`)",
    );
    stack.routed(
        "rest",
        "R.rest.rule=HostRegexp(`{host:.+}`)\nR.rest.priority=1",
    );
    let proxy = stack.traefik_proxy("");

    for (url, name) in [
        ("a.test/", "site"),
        ("a.test/api", "api"),
        ("b.test/", "api"),
        ("b.test/docs", "docs"),
        ("c.test/other", "rest"),
        ("z1.test/", "pattern"),
        ("other.test/", "rest"),
    ] {
        assert_eq!(proxy.outcome(&[&format!("http://{url}")]), name, "{url}");
    }
}

#[test]
fn the_guards_of_the_operator_and_of_variables_come_before_any_router() {
    let stack = Stack::new();
    stack.write("nginx/htpasswd/file.test", USERS);
    stack.write(
        "nginx/vhost.d/snippet.test_location",
        "add_header X-Own yes; if ($arg_a) { set $b 1; }",
    );
    stack.routed("file", "R.file.rule=Host(`file.test`)");
    stack.routed(
        "snippet",
        "R.snippet.rule=Host(`snippet.test`)\nR.snippet.middlewares=login
        M.login.basicauth.users=USERS",
    );
    stack
        .labelled("variable", "R.variable.rule=Host(`variable.test`)")
        .env("VIRTUAL_ALLOW=10.0.0.0/8")
        .app();
    let proxy = stack.traefik_proxy("VIRTUAL_DENY=127.0.0.2");

    assert_eq!(proxy.outcome(&["http://file.test/"]), "401");
    assert_eq!(proxy.outcome(&["http://ann:secret@file.test/"]), "file");
    assert_eq!(
        proxy.outcome(&["--interface", "127.0.0.2", "http://ann:secret@file.test/"]),
        "403"
    );
    assert_eq!(proxy.outcome(&["http://variable.test/"]), "403");
    assert_eq!(proxy.outcome(&["http://snippet.test/?a=1"]), "401");
    assert_eq!(
        proxy
            .fetch("http://ann:secret@snippet.test/")
            .header("x-own"),
        "yes"
    );
}

#[test]
fn a_guard_stays_on_a_router_when_its_own_container_has_gone() {
    let stack = Stack::new();
    let site = stack.app(
        "site",
        &format!("VIRTUAL_HOST=a.test HTTPS_METHOD=noredirect VIRTUAL_BASIC_AUTH={USERS}"),
    );
    stack.routed("api", "R.api.rule=Host(`a.test`) && PathPrefix(`/api`)");
    let proxy = stack.traefik_proxy("");
    let outcomes = || {
        proxy.reload();
        ["http://a.test/api", "http://ann:secret@a.test/api"].map(|url| proxy.outcome(&[url]))
    };

    assert_eq!(outcomes(), ["401", "api"]);
    stack.stop(&site);
    assert_eq!(outcomes(), ["401", "api"]);
    stack.forget("site");
    assert_eq!(outcomes(), ["401", "api"]);
}

#[test]
fn entry_points_have_other_names_other_ports_and_redirections() {
    let stack = Stack::new();
    let [plain, secure] = [(); 2].map(|()| stack.port());
    stack.routed(
        "app",
        "R.public.rule=Host(`a.test`)
        R.public.entrypoints=public
        R.metrics.rule=Host(`a.test`) && Path(`/metrics`)
        R.metrics.entrypoints=Metrics
        R.federation.rule=Host(`b.test`)
        R.federation.entrypoints=federation
        R.federation.tls=true",
    );
    let listed = stack.traefik_proxy(&format!(
        "GANGPLANK_TRAEFIK_ENTRYPOINTS=public=https,metrics={plain},federation={secure}"
    ));
    for (url, outcome) in [
        ("https://a.test/".into(), "app"),
        ("http://a.test/metrics".into(), "404"),
        (format!("http://a.test:{plain}/metrics"), "app"),
        (format!("http://a.test:{plain}/"), "404"),
        (format!("http://c.test:{plain}/metrics"), "503"),
        (format!("https://b.test:{secure}/"), "app"),
        ("https://b.test/".into(), "404"),
    ] {
        assert_eq!(listed.outcome(&[&url]), outcome, "{url}");
    }

    let described = "GANGPLANK_TRAEFIK_ENTRYPOINTS=
web:
  address: http
  http: {redirections: {entryPoint: {to: ':443'}}}
public: {address: https, http: {tls: {}}}";
    let proxy = stack.launch("proxy", super::ON).env(described).proxy();
    assert_eq!(
        proxy.fetch("http://a.test/x?y").redirect(),
        (301, "https://a.test/x?y")
    );
    assert_eq!(proxy.outcome(&["https://a.test/"]), "app");
}

#[test]
fn https_method_redirects_only_where_it_is_stated_and_there_is_https() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.a.rule=Host(`a.test`)\nR.a.tls=true\nR.b.rule=Host(`b.test`)",
    );
    let outcomes = |variables| {
        let proxy = stack.traefik_proxy(variables);
        let hsts = proxy
            .fetch("https://a.test/")
            .header("strict-transport-security")
            .to_owned();
        [
            proxy.outcome(&["http://a.test/"]),
            proxy.outcome(&["http://b.test/"]),
            hsts,
        ]
    };
    assert_eq!(outcomes(""), ["404", "app", ""]);
    assert_eq!(
        outcomes("HTTPS_METHOD=redirect"),
        ["301", "app", "max-age=31536000"]
    );
}

#[test]
fn explain_names_the_router_its_middlewares_and_its_problems() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.api.rule=Host(`a.test`) && PathPrefix(`/api`)
        R.api.middlewares=strip,login
        R.rest.rule=Host(`a.test`)
        R.rest.middlewares=missing
        M.strip.stripprefix.prefixes=/api
        M.login.basicauth.users=USERS",
    );
    let proxy = stack.traefik_proxy("");

    let explanation = proxy.explain("http://a.test/api/users");
    for line in [
        "Router       api, for Host(`a.test`) && PathPrefix(`/api`), through strip@docker, \
         login@docker, to app@docker (app)",
        "Rule         the backend gets the path /users",
        "Access       a password is needed for \"traefik\", else 401",
        "Backend      app",
    ] {
        assert!(explanation.contains(line), "{explanation}");
    }
    let explanation = proxy.explain("http://a.test/");
    assert!(explanation.contains("Result       503"), "{explanation}");
}

#[test]
fn a_regular_expression_gets_the_wildcard_of_the_name_that_is_asked_for() {
    let stack = Stack::new();
    let authority = crate::harness::fixtures::pki::Authority::new(&stack, "own");
    authority.install(&stack, "a.test", "*.a.test");
    stack.routed("app", "R.a.rule=HostRegexp(`^r.+`)\nR.a.tls=true");
    let proxy = stack.traefik_proxy("");
    assert_ne!(proxy.served("r1.a.test"), proxy.served("r1.b.test"));
    let trusting = ["--cacert", &authority.root, "https://r1.a.test/"];
    assert_eq!(proxy.outcome(&trusting), "app");
}

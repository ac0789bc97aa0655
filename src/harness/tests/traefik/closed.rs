//! What is exposed, and what a mistake in the labels closes.

use crate::harness::stack::Stack;

#[test]
fn labels_are_read_only_when_the_proxy_and_the_container_ask_for_it() {
    let stack = Stack::new();
    stack.routed("asked", "R.a.rule=Host(`asked.test`)");
    stack
        .launch("silent", "")
        .label("traefik.http.routers.s.rule=Host(`silent.test`)")
        .app();
    stack.routed(
        "refused",
        "traefik.enable=false\nR.r.rule=Host(`refused.test`)",
    );
    stack.app("bare_one", "");
    let outcomes = |variables: &str| {
        let proxy = stack.proxy(variables);
        let hosts = ["asked.test", "silent.test", "refused.test", "bare-one"];
        (
            hosts.map(|host| proxy.outcome(&[&format!("http://{host}/")])),
            proxy.log(),
        )
    };

    assert_eq!(outcomes("").0, ["503"; 4]);
    let (enabled, log) = outcomes(super::ON);
    assert_eq!(enabled, ["asked", "503", "503", "503"]);
    assert!(
        log.contains("silent: has Traefik's labels, but is not exposed; add the label"),
        "{log}"
    );
    let by_default = outcomes(&format!(
        "{} GANGPLANK_TRAEFIK_EXPOSED_BY_DEFAULT=true",
        super::ON
    ));
    assert_eq!(by_default.0, ["asked", "silent", "503", "bare_one"]);
}

#[test]
fn a_router_that_lacks_anything_is_closed_and_says_why() {
    let cases = [
        (
            "R.N.middlewares=nowhere",
            "nothing defines its middleware nowhere@docker",
        ),
        (
            "R.N.middlewares=auth@file",
            "name that in GANGPLANK_TRAEFIK_FILE",
        ),
        ("R.N.middlewares=loginn", "did you mean login?"),
        ("R.N.middlewares=login@file", "did you mean login@docker?"),
        (
            "R.N.middlewares=N\nM.N.plugin.geoblock.allow=CH",
            "no middleware like traefik.http.middlewares.N.plugin",
        ),
        (
            "R.N.middlewares=N\nM.N.digestauth.users=a:b:c",
            "no middleware like traefik.http.middlewares.N.digestauth",
        ),
        (
            "R.N.middlewares=N\nM.N.ipallowlist.sourcerange=127.0.0.1\nM.N.ipallowlist.deny=x",
            "know traefik.http.middlewares.N.ipallowlist.deny",
        ),
        (
            "R.N.middlewares=N\nM.N.ipallowlist.sourcerange=lan",
            "sourcerange=\"lan\" is not valid",
        ),
        (
            "R.N.middlewares=N\nM.N.ipallowlist.sourcerange=127.0.0.1
            M.N.ipallowlist.ipstrategy.depth=1",
            "GANGPLANK_TRUSTED_PROXIES",
        ),
        (
            "R.N.middlewares=N\nM.N.basicauth.users=ann:$$apr1$$a$$hidden",
            "each $ doubled",
        ),
        (
            "R.N.middlewares=N\nM.N.basicauth.usersfile=/etc/shadow",
            "add it to GANGPLANK_TRAEFIK_USERS_FILES",
        ),
        (
            "R.N.middlewares=N\nM.N.forwardauth.address=http://127.0.0.1:1/",
            "own loopback",
        ),
        (
            "R.N.middlewares=N\nM.N.chain.middlewares=N,N",
            "see whether a chain names itself",
        ),
        (
            "R.N.middlewares=N\nM.N.compress=true\nM.N.basicauth.users=USERS",
            "not of exactly one kind",
        ),
        (
            "R.N.middleware=login",
            "know traefik.http.routers.N.middleware;",
        ),
        (
            "traefik.http.router.N.middlewares=login",
            "know traefik.http.router.N.middlewares;",
        ),
        (
            "R.N.service=nowhere",
            "nothing defines its service nowhere@docker",
        ),
        ("R.N.service=api@internal", "set GANGPLANK_ADMIN"),
        (
            "S.N.loadbalancer.server.url=http://127.0.0.1:1",
            "which a container may not",
        ),
        (
            "S.N.loadbalancer.server.port=${PORT}",
            "check your .env file",
        ),
        (
            "S.N-1.loadbalancer.server.port=1\nS.N-2.loadbalancer.server.port=2",
            "which service it is for",
        ),
        (
            "R.N-2.rule=Host(`N.test`) && Path(/admin)\nR.N-2.middlewares=login",
            "what router N-2 should guard",
        ),
    ];
    let stack = Stack::new();
    stack.routed(
        "sound",
        "R.sound.rule=Host(`sound.test`)\nM.login.basicauth.users=USERS",
    );
    let named = |index: usize, text: &str| {
        text.replace(".N", &format!(".case{index}"))
            .replace("=N", &format!("=case{index}"))
            .replace(",N", &format!(",case{index}"))
            .replace("`N", &format!("`case{index}"))
            .replace(" N-", &format!(" case{index}-"))
    };
    for (index, (labels, _)) in cases.iter().enumerate() {
        stack.routed(
            &format!("case{index}"),
            &named(index, &format!("R.N.rule=Host(`N.test`)\n{labels}")),
        );
    }
    let proxy = stack.traefik_proxy("");

    assert_eq!(proxy.outcome(&["http://sound.test/"]), "sound");
    let log = proxy.log();
    for (index, (labels, message)) in cases.iter().enumerate() {
        assert_eq!(
            proxy.outcome(&[&format!("http://case{index}.test/")]),
            "503",
            "{labels}"
        );
        let report = log
            .lines()
            .find(|line| line.contains(&format!("case{index}: router case{index} is closed")));
        assert!(
            report.is_some_and(|line| line.contains(&named(index, message))),
            "{labels}: {report:?}"
        );
    }
    assert!(!log.contains("hidden"), "{log}");
}

#[test]
fn a_closed_router_keeps_its_requests_from_the_one_below_it() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.all.rule=Host(`a.test`)
        R.admin.rule=Host(`a.test`) && PathPrefix(`/admin`)
        R.admin.middlewares=login",
    );
    let proxy = stack.traefik_proxy("");
    assert_eq!(proxy.outcome(&["http://a.test/"]), "app");
    for path in ["/admin", "//admin", "/x/../%61dmin"] {
        assert_eq!(
            proxy.outcome(&[&format!("http://a.test{path}")]),
            "503",
            "{path}"
        );
    }
    let climbing = proxy.fetch("http://a.test/admin/..%2Fx");
    assert_eq!(climbing.seen()["target"], "/x");

    stack.routed("guard", "M.login.basicauth.users=USERS");
    proxy.await_status("http://a.test/admin", 401);
    assert_eq!(
        proxy.outcome(&["--user", "ann:secret", "http://a.test/admin"]),
        "app"
    );
    stack.forget("guard");
    proxy.await_status("http://a.test/admin", 503);
}

#[test]
fn another_container_cannot_change_a_middleware() {
    let stack = Stack::new();
    stack.routed(
        "owner",
        "R.owner.rule=Host(`owner.test`)\nR.owner.middlewares=login\nM.login.basicauth.users=USERS",
    );
    stack.routed(
        "user",
        "R.user.rule=Host(`user.test`)\nR.user.middlewares=login",
    );
    let proxy = stack.traefik_proxy("");
    assert_eq!(proxy.outcome(&["http://user.test/"]), "401");

    stack.routed("other", "M.login.compress=true");
    proxy.await_status("http://user.test/", 503);
    assert_eq!(proxy.outcome(&["http://owner.test/"]), "401");
    proxy.assert_logged("other and owner define its middleware login@docker differently");
}

#[test]
fn labels_that_do_nothing_are_reported_and_harm_nothing() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.app.rule=Host(`a.test`) || Host(`app.`)
        R.app.entrypoints=web,lan
        R.app.middlewares=old
        M.old.headers.sslredirect=true
        S.app.loadbalancer.server.prot=81
        traefik.frontend.rule=Host:a.test
        traefik.constraint-label=public",
    );
    stack.routed(
        "internal",
        "R.internal.rule=Host(`b.test`)\nR.internal.entrypoints=lan",
    );
    let proxy = stack.traefik_proxy("");

    assert_eq!(proxy.outcome(&["http://a.test/"]), "app");
    assert_eq!(proxy.outcome(&["http://b.test/"]), "503");
    for text in [
        "router app does not serve \"app.\", because that is no host name; this looks like a",
        "router app lacks a port, because the entry point lan is not known",
        "router internal is not served, because the entry point lan is not known; add lan=http",
        "traefik.http.middlewares.old.headers.sslredirect has no effect",
        "traefik.http.services.app.loadbalancer.server.prot has no effect",
        "traefik.frontend.rule has no effect; it is for Traefik 1",
        "traefik.constraint-label has no effect",
    ] {
        proxy.assert_logged(text);
    }
}

#[test]
fn a_router_without_tls_is_no_way_round_the_guard_of_one_with_it() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.plain.rule=Host(`a.test`) && PathPrefix(`/`)
        R.plain.entrypoints=web,websecure
        R.secure.rule=Host(`a.test`)
        R.secure.tls=true
        R.secure.middlewares=login
        M.login.basicauth.users=USERS
        R.assumed.rule=Host(`b.test`)
        R.assumed.entrypoints=https",
    );
    let proxy = stack.traefik_proxy("");
    let outcomes = [
        "http://a.test/",
        "https://a.test/",
        "http://b.test/",
        "https://b.test/",
    ];
    assert_eq!(
        outcomes.map(|url| proxy.outcome(&[url])),
        ["app", "401", "404", "app"]
    );
}

//! Compose projects with Traefik's labels, first behind real Traefik and then behind the proxy.

use serde_json::{Value, json};

use crate::support::*;

/// One service with these labels, on the stack's network.
fn project(stack: &Stack, name: &str, labels: &[&str], mut more: Value) -> Project {
    let own = [stack.label(), "traefik.enable=true".into()];
    let service = json!({
        "image": base_image(),
        "command": ["/app"],
        "labels": Vec::from_iter(labels.iter().map(ToString::to_string).chain(own)),
        "environment": [format!("NAME={name}"), "BOOT_MS=1000"],
        "volumes": [
            format!("{}:/app:ro", backend_binary().display()),
            format!("{}:/journal", stack.path("journal").display()),
        ],
    });
    more.as_object_mut()
        .unwrap()
        .extend(service.as_object().unwrap().clone());
    let networks = json!({"default": {"name": stack.id, "external": true}});
    let file = format!("{name}/compose.yaml");
    stack.write(
        &file,
        json!({"services": {name: more}, "networks": networks}).to_string(),
    );
    let project = Project::new(Project::PROGRAMS[1], stack.path(&file), &[]);
    project.compose("up --detach");
    project
}

/// With its own certificates from Pebble, a file of middlewares, and one in its own labels.
fn traefik(stack: &Stack, pebble: &Pebble) -> Container {
    let (label, id) = stack
        .label()
        .split_once('=')
        .map(|(a, b)| (a.to_owned(), b.to_owned()))
        .unwrap();
    stack.write("acme/.keep", "");
    stack.write(
        "traefik/rules.yml",
        "http: {middlewares: {safe: {headers: {frameDeny: true}}}}",
    );
    stack.write(
        "traefik/traefik.yml",
        format!(
            "
global: {{checkNewVersion: false, sendAnonymousUsage: false}}
api: {{}}
entryPoints:
  in: {{address: ':80', http: {{redirections: {{entryPoint: {{to: tls-in}}}}}}}}
  tls-in: {{address: ':443', http: {{tls: {{certResolver: ca}}}}}}
providers:
  docker: {{exposedByDefault: false, constraints: 'Label(`{label}`, `{id}`)'}}
  file: {{filename: /etc/traefik/rules.yml}}
certificatesResolvers:
  ca:
    acme:
      email: ops@example.com
      storage: /acme/acme.json
      caServer: {}
      keyType: EC256
      httpChallenge: {{entryPoint: in}}
",
            Pebble::DIRECTORY
        ),
    );
    let launch = stack
        .launch("traefik", "LEGO_CA_CERTIFICATES=/pebble.pem")
        .with("--label=traefik.enable=true")
        .with("--label=traefik.http.routers.dashboard.entrypoints=in")
        .with("--label=traefik.http.routers.dashboard.service=api@internal")
        .with("--label=traefik.http.services.dashboard.loadbalancer.server.port=8080")
        .with("--label=traefik.http.middlewares.api.stripprefix.prefixes=/api")
        .mount(
            format!("{REPOSITORY}/target/conda/bin/traefik"),
            "/usr/local/bin/traefik:ro",
        )
        .mount("/var/run/docker.sock", "/var/run/docker.sock:ro")
        .mount(&pebble.bundle, "/pebble.pem:ro")
        .mount(stack.path("traefik"), "/etc/traefik:ro")
        .mount(stack.path("acme"), "/acme");
    let traefik = launch.command(&["traefik"]);
    pebble.dns("set-default-ipv4", json!({"ip": traefik.address()}));
    traefik
}

/// What a client and the application see.
fn answer(address: &str, root: &str, url: &str) -> Value {
    let reply = curl(
        address,
        &["--cacert", root, "--write-out", "%{stderr}%{certs}", url],
    );
    let seen: Value = serde_json::from_str(&reply.body).unwrap_or_default();
    let headers =
        ["host", "x-forwarded-proto", "x-forwarded-prefix"].map(|name| &seen["headers"][name]);
    let serial = reply
        .error
        .lines()
        .find(|line| line.starts_with("Serial Number"));
    let of_response = ["location", "x-frame-options", "x-name"].map(|name| reply.header(name));
    json!([reply.status, of_response, seen["target"], headers, serial])
}

#[test]
fn a_running_traefik_is_replaced_with_its_certificates_and_its_account() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let old = traefik(&stack, &pebble);
    let _web = project(
        &stack,
        "web",
        &[
            "traefik.http.routers.web.rule=Host(`shop.example.com`)||Host(`www.shop.example.com`)",
            "traefik.http.routers.web.middlewares=safe@file",
            "traefik.http.services.web.loadbalancer.server.port=80",
        ],
        json!({}),
    );
    let _api = project(
        &stack,
        "api",
        &[
            "traefik.http.routers.api.rule=Host(`api.example.com`) && PathPrefix(`/api`)",
            "traefik.http.routers.api.entrypoints=tls-in",
            "traefik.http.routers.api.middlewares=api",
            "traefik.http.services.api.loadbalancer.server.port=80",
        ],
        json!({}),
    );
    let urls = [
        "https://shop.example.com/",
        "https://www.shop.example.com/",
        "https://api.example.com/api/a%2Fb",
        "https://api.example.com/other",
        "http://shop.example.com/a?b",
    ];
    let answers = |address: &str| urls.map(|url| answer(address, &pebble.root, url));
    let statuses =
        |answers: &[Value; 5]| answers.each_ref().map(|answer| answer[0].as_u64().unwrap());
    wait_for("Traefik's certificates", || {
        let log = old.logs();
        assert!(!log.contains("Unable to obtain"), "{log}");
        statuses(&answers(&old.address())) == [200, 200, 200, 404, 301]
    });
    let theirs = answers(&old.address());
    assert!(theirs[0][4].is_string(), "{theirs:?}");
    let orders = pebble.orders();

    let runner = stack
        .launch("runner", "")
        .mount(stack.path("new"), "/new")
        .proxy_running(&["sleep", "300"]);
    let printed = runner.exec("gangplank migrate --write /new");
    assert!(
        printed.contains(&format!("replaces {}", old.name)) && !printed.contains("Fix first"),
        "{printed}"
    );
    old.docker("stop --time 1");
    let (_project, proxy) = crate::migrate::start_written_with(&stack, json!({}), &[]);
    pebble.dns("set-default-ipv4", json!({"ip": proxy.ip()}));

    proxy.await_trusted(&pebble.root, "shop.example.com");
    proxy.await_reply(&["--cacert", &pebble.root, urls[2]], |reply| {
        reply.status == 200
    });
    assert_eq!(answers(&proxy.ip().to_string()), theirs);
    assert_eq!(pebble.orders(), orders);

    proxy.exec("/gangplank certs renew --force api.example.com");
    assert_eq!([pebble.orders(), pebble.accounts()], [orders + 1, 1]);
    proxy.wait_for_log("took over the account in /acme/acme.json");
}

#[test]
fn a_labelled_project_is_redeployed_without_losing_a_request() {
    let stack = Stack::new();
    let ca = Authority::new(&stack, "ca");
    ca.install(&stack, "a.test", "a.test");
    let proxy = stack.proxy("GANGPLANK_TRAEFIK_LABELS=true DISABLE_ACCESS_LOGS=true");
    let labels = [
        "traefik.http.routers.web.rule=Host(`a.test`)",
        "traefik.http.routers.web.tls=true",
        "traefik.http.routers.web.middlewares=own",
        "traefik.http.middlewares.own.headers.framedeny=true",
    ];
    // Without a label for it, the lowest of the TCP ports is the one.
    let project = project(
        &stack,
        "web",
        &labels,
        json!({"expose": ["9000", "53/udp", "80"]}),
    );
    proxy.await_status("https://a.test/", 200);

    let load = Load::start((proxy.ip(), 443), "a.test", &ca.root);
    for step in [
        "up -d --force-recreate",
        "up -d --scale web=2",
        "restart",
        "up -d --scale web=1",
    ] {
        project.compose(step);
        load.await_answers("web");
    }
    load.assert_nothing_lost_or_doubled(|| stack.journal());
}

#[test]
fn a_container_is_reached_on_the_network_that_it_names_and_doctor_knows_its_labels() {
    let stack = Stack::new();
    let second = stack.network("second", &["--internal"]);
    let labelled = |name: &str, labels: &[&str]| {
        let launch = stack.launch(name, "").with("--label=traefik.enable=true");
        labels.iter().fold(launch, |launch, label| {
            launch.with(format!("--label=traefik.{label}"))
        })
    };
    let network = format!("docker.network={second}");
    let app = labelled(
        "app",
        &[
            "http.routers.a.rule=Host(`a.example.com`)",
            "http.routers.a.tls=true",
            &network,
        ],
    )
    .app();
    labelled(
        "wrong",
        &[
            "http.routers.b.rule=Host(`b.test`)",
            "http.services.b.loadbalancer.server.port=81",
        ],
    )
    .app();
    let unaware = stack.launch("unaware", "").proxy();
    let proxy = stack.proxy("GANGPLANK_TRAEFIK_LABELS=true");
    for container in [&app.name, &proxy.name] {
        docker(&["network", "connect", &second, container]);
    }

    let there = app.inspect(&format!(
        "{{{{(index .NetworkSettings.Networks {second:?}).IPAddress}}}}"
    ));
    proxy.wait_for_log(&format!("({there}:80)"));
    proxy.await_app("https://a.example.com/", "app");
    let findings = proxy.try_exec("gangplank doctor").1;
    for text in [
        "a.example.com\n  has no certificate of its own",
        "set traefik.http.services.b.loadbalancer.server.port=80",
    ] {
        assert!(findings.contains(text), "no {text:?} in {findings}");
    }
    let status: Value = serde_json::from_str(&proxy.exec("gangplank status --json")).unwrap();
    let route = &status["sites"][0]["routes"][0];
    assert_eq!(
        [&route["path"], &route["backends"][0]["name"]],
        ["Host(`a.example.com`)", &app.name]
    );
    assert!(
        unaware
            .try_exec("gangplank doctor")
            .1
            .contains("set GANGPLANK_TRAEFIK_LABELS=true")
    );
}

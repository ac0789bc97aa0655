//! `gangplank migrate --write` beside real nginx: the service that it writes must give the same
//! answers. There is no docker-gen here, so each test writes what a modified template would have
//! generated.

mod nginx_image;

use std::collections::BTreeMap;
use std::io::Write;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;
use nginx_image::{NGINX_CONF, NginxImage};

const HEAD: &str = r#"
    map $http_x_forwarded_proto $proxy_x_forwarded_proto { default $http_x_forwarded_proto;
      '' $scheme; }
    map $http_x_forwarded_host $proxy_x_forwarded_host { default $http_x_forwarded_host; '' $host; }
    map $http_x_forwarded_port $proxy_x_forwarded_port { default $http_x_forwarded_port;
      '' $server_port; }
    map $proxy_x_forwarded_proto $proxy_x_forwarded_ssl { default off; https on; }
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_set_header Host $http_host;
    proxy_set_header X-Real-IP $remote_addr;
    proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    proxy_set_header X-Forwarded-Host $proxy_x_forwarded_host;
    proxy_set_header X-Forwarded-Proto $proxy_x_forwarded_proto;
    proxy_set_header X-Forwarded-Ssl $proxy_x_forwarded_ssl;
    proxy_set_header X-Forwarded-Port $proxy_x_forwarded_port;
    proxy_set_header X-Original-URI $request_uri;
    server { server_name _; listen 80; return 503; }"#;

/// The steps that make it look like nginx-proxy's image.
const ALL_IN_ONE: &str = r#"
RUN printf '#!/bin/sh\nexec nginx -g "daemon off;"' > /bin/forego && chmod +x /bin/forego
ENV NGINX_PROXY_VERSION=1.7
CMD ["forego", "start", "-r"]
"#;

/// A container that runs the command, with the stack's `new/` at `/new`.
fn runner(stack: &Stack) -> Container {
    stack
        .launch("runner", "")
        .mount(stack.path("new"), "/new")
        .proxy_running(&["sleep", "300"])
}

/// Starts the written service with Compose. Only the image and the test's confinement are added.
fn start_written(stack: &Stack, variables: &[(&str, &str)]) -> (Project, Proxy) {
    let confinement = json!({
        "DOCKER_CONTAINER_FILTERS": format!("label={}", stack.label()),
        "ACME_CA_URI": "local",
    });
    start_written_with(stack, confinement, variables)
}

/// `environment` is added to the service's own.
pub fn start_written_with(
    stack: &Stack,
    environment: Value,
    variables: &[(&str, &str)],
) -> (Project, Proxy) {
    let container = Container {
        name: format!("{}-proxy", stack.id),
        network: stack.id.clone(),
    };
    let service = json!({
        "image": base_image(),
        "container_name": container.name,
        "command": ["/gangplank"],
        "labels": [stack.label()],
        "dns": ["127.0.0.1"],
        "environment": environment,
        "volumes": [format!("{BINARY}:/gangplank:ro")],
    });
    stack.write(
        "test.yaml",
        json!({"services": {"proxy": service}}).to_string(),
    );
    let files = format!(
        "{}:{}",
        stack.path("new/compose.yaml").display(),
        stack.path("test.yaml").display()
    );
    let project = Project::new(Project::PROGRAMS[1], files, variables);
    project.compose("up --detach");
    (project, Proxy::ready(container))
}

/// What a client and the application see, apart from each server's own pages and framing.
fn answer(address: &str, request: &[&str]) -> Value {
    let reply = curl(address, request);
    let is_chosen = |name: &str| {
        name.starts_with("x-") || ["location", "strict-transport-security"].contains(&name)
    };
    let headers: BTreeMap<_, _> = reply
        .headers
        .iter()
        .filter(|(name, _)| is_chosen(name))
        .cloned()
        .collect();
    let body = match serde_json::from_str::<Value>(&reply.body) {
        Ok(seen) => json!([seen["method"], seen["target"], seen["headers"]]),
        Err(_) if reply.body.contains("<html") || reply.status >= 300 => Value::Null,
        Err(_) => reply.body.as_str().into(),
    };
    json!({"status": reply.status, "headers": headers, "body": body})
}

/// Each request is curl's arguments, with the status that shows that nginx is set up as the test
/// means it.
#[track_caller]
fn assert_same_answers(nginx: &Container, proxy: &Proxy, requests: &[(&str, u16)]) {
    for (request, status) in requests {
        let arguments: Vec<_> = request.split(' ').collect();
        let theirs = answer(&nginx.address(), &arguments);
        assert_eq!(theirs["status"], *status, "nginx, {request}");
        assert_eq!(
            answer(&proxy.ip().to_string(), &arguments),
            theirs,
            "{request}"
        );
    }
}

fn listing(stack: &Stack, folder: &str) -> String {
    run(Command::new("sh")
        .args(["-c", "find . -type f | sort | xargs cksum"])
        .current_dir(stack.path(folder)))
}

#[test]
fn three_containers_with_a_modified_template_become_one_service_with_the_same_answers() {
    let image = NginxImage::build("", &[]);
    let stack = Stack::new();
    let a = stack.app("a", "VIRTUAL_HOST=a.test").address();
    let b = stack
        .app("b", "VIRTUAL_HOST=b.test UPLOAD_LIMIT=3")
        .address();
    let unlisted = stack.app("unlisted", "").address();
    stack.app("private", "VIRTUAL_HOST=private.test");
    stack.write("old/vhost.d/a.test", "add_header X-Own mine;");
    stack.write("old/nginx.tmpl", "{{ .Env.UPLOAD_LIMIT }}");
    stack.write("old/certs/.keep", "");
    Authority::new(&stack, "ca").issue(stack.path("old/certs/a.test"), "a.test", "DNS:a.test");
    let shared =
        "add_header X-Frame-Options DENY always; location = /ping { return 200 'pong; $host'; }
                  location /admin { deny all; }";
    let in_location = "proxy_hide_header X-Name;";
    let generated = format!(
        "{HEAD}
        map $http_user_agent $client_kind {{ default person; ~bot robot; }}
        proxy_set_header X-Kind $client_kind;
        upstream a.test-upstream {{ server {a}:80; }}
        upstream b.test-upstream {{ server {b}:80; }}
        server {{ server_name a.test; listen 80; return 301 https://$host$request_uri; }}
        server {{ server_name a.test; listen 443 ssl; {shared}
            ssl_certificate /etc/nginx/certs/a.test.crt; \
              ssl_certificate_key /etc/nginx/certs/a.test.key;
            add_header Strict-Transport-Security 'max-age=60; preload' always;
            include /etc/nginx/vhost.d/a.test;
            location /api/ {{ proxy_pass http://b.test-upstream/v2/; }}
            location / {{ proxy_pass http://a.test-upstream; {in_location} }} }}
        server {{ server_name b.test www.b.test; listen 80; {shared} client_max_body_size 3;
            location / {{ proxy_pass http://b.test-upstream; {in_location} }} }}
        server {{ server_name unlisted.test; listen 80; \
          location / {{ proxy_pass http://{unlisted}:80; }} }}"
    );
    stack.write("old/conf.d/default.conf", generated);
    let volumes = ["conf.d", "vhost.d", "certs"]
        .map(|name| format!("--volume=@old/{name}:/etc/nginx/{name}"));
    let nginx = image.start(&stack, &volumes.each_ref().map(String::as_str));
    let from_nginx = format!("--volumes-from={}", nginx.name);
    let generator = stack
        .launch("gen", "")
        .with(&from_nginx)
        .mount(stack.path("old/nginx.tmpl"), "/t/nginx.tmpl");
    let generator = generator.mount("/var/run/docker.sock", "/tmp/docker.sock:ro");
    let idle = format!(
        "sleep 300; : docker-gen -notify-sighup {} /t/nginx.tmpl /etc/nginx/conf.d/default.conf",
        nginx.name
    );
    let generator = generator.command(&["sh", "-c", &idle]);
    let companion = stack
        .launch("acme", "COMPANION_VERSION=2 DEFAULT_EMAIL=you@example.com")
        .with(&from_nginx);
    let companion = companion.command(&["sleep", "300"]);
    let runner = runner(&stack);

    let before = listing(&stack, "old");
    let printed = runner.exec("gangplank migrate");
    assert!(printed.contains(&format!(
        "replaces {} and {} and {}.",
        nginx.name, generator.name, companion.name
    )));
    assert!(
        printed.contains("# Fix first: /t/nginx.tmpl: is not read, and does what"),
        "{printed}"
    );
    let report = runner.exec("gangplank migrate --write /new");
    assert!(
        !report.contains("Fix first") && report.contains("reads UPLOAD_LIMIT"),
        "{report}"
    );
    assert!(
        runner
            .try_exec("gangplank migrate --write /new")
            .1
            .contains("exists, so nothing was written")
    );
    assert_eq!(listing(&stack, "old"), before);
    assert!(!listing(&stack, "new").contains(".key"));

    let (_project, proxy) = start_written(&stack, &[]);
    let requests = [
        ("https://a.test/x?y --user-agent bot", 200),
        ("https://a.test/api/items", 200),
        ("https://a.test/ping", 200),
        ("https://a.test/admin", 403),
        ("https://a.test/ --data 1234", 200),
        ("http://b.test/ --data 1234", 413),
        ("http://b.test/ --data 123", 200),
        ("http://www.b.test/", 200),
        ("http://b.test/admin", 403),
        ("http://unlisted.test/", 200),
        ("http://unknown.test/", 503),
    ];
    assert_same_answers(&nginx, &proxy, &requests);
    assert_eq!(proxy.get("http://private.test/").status, 503);
    assert_eq!(
        proxy.get("http://a.test/x?y").redirect(),
        (301, "https://a.test/x?y")
    );
    stack.app("later", "VIRTUAL_HOST=later.test");
    assert_eq!(
        proxy.await_status("http://later.test/ping", 200).body,
        "pong; later.test"
    );
}

#[test]
fn a_derived_images_files_and_its_own_nginx_conf_are_carried_over() {
    let files = [
        (
            "own.conf",
            &*NGINX_CONF.replace(
                "http {",
                "http { add_header X-Main yes; include mime.types;",
            ),
        ),
        ("limit.conf", "client_max_body_size 3;"),
        (
            "a.test",
            "include /opt/rules/*.conf; location /static/ { root /srv; }",
        ),
        ("rule.conf", "location /old { return 302 /new; }"),
        ("page.txt", "baked"),
        ("mime.types", "types { text/x-baked txt; }"),
    ];
    let steps = "COPY own.conf /etc/nginx/nginx.conf\nCOPY mime.types /etc/nginx/mime.types\nCOPY \
                 limit.conf /etc/nginx/conf.d/\nCOPY a.test /etc/nginx/vhost.d/\nCOPY rule.conf \
                 /opt/rules/\nCOPY page.txt /srv/static/\nRUN true || apk add fail2ban";
    let image = NginxImage::build(&format!("{ALL_IN_ONE}{steps}"), &files);
    let stack = Stack::new();
    let a = stack.app("a", "VIRTUAL_HOST=a.test").address();
    let generated = format!(
        "{HEAD} upstream a.test {{ server {a}:80; }}
        server {{ server_name a.test; listen 80; include /etc/nginx/vhost.d/a.test;
            location / {{ proxy_pass http://a.test; }} }}"
    );
    stack.write("old/default.conf", generated);
    let options = [
        "--volume=@old/default.conf:/etc/nginx/conf.d/default.conf",
        "--volume=@old/logs:/var/log/nginx",
        "--volume=/var/run/docker.sock:/tmp/docker.sock:ro",
    ];
    let nginx = image.start(&stack, &options);
    let runner = runner(&stack);

    let printed = runner.exec("gangplank migrate");
    for lost in [
        "/etc/nginx/nginx.conf",
        "/opt/rules/rule.conf",
        "/srv/static/page.txt",
    ] {
        assert!(
            printed.contains(&format!("# Fix first: {lost}: is part of the old image")),
            "{printed}"
        );
    }
    let report = runner.exec("gangplank migrate --write /new");
    assert!(
        !report.contains("Fix first") && report.contains("adds the packages fail2ban"),
        "{report}"
    );
    let compose = std::fs::read_to_string(stack.path("new/compose.yaml")).unwrap();
    assert!(
        compose.contains("/old/logs:/var/log/nginx\"")
            && compose.contains("./nginx.conf:/etc/nginx/nginx.conf")
    );

    let (_project, proxy) = start_written(&stack, &[]);
    let requests = [
        ("http://a.test/", 200),
        ("http://a.test/ --data 1234", 413),
        ("http://a.test/old", 302),
        ("http://a.test/static/page.txt", 200),
    ];
    assert_same_answers(&nginx, &proxy, &requests);
    assert_eq!(
        proxy
            .get("http://a.test/static/page.txt")
            .header("content-type"),
        "text/x-baked"
    );
}

#[test]
fn an_idle_docker_gen_a_volume_with_two_uses_and_a_dns_scripts_keys_are_understood() {
    let image = NginxImage::build(ALL_IN_ONE, &[]);
    let stack = Stack::new();
    let a = stack.app("a", "VIRTUAL_HOST=a.test").address();
    let generated = format!(
        "{HEAD} upstream a.test {{ server {a}:80; }}
        server {{ server_name a.test; listen 80; include /etc/nginx/vhost.d/default;
            location / {{ proxy_pass http://a.test; }} }}"
    );
    stack.write("old/conf.d/default.conf", generated);
    stack.write(
        "old/both/default",
        "location = /page { root /usr/share/nginx/html; try_files /index.html =404; }",
    );
    stack.write("old/both/index.html", "<p>It's a page.</p>");
    stack.write(
        "old/dns_mine.sh",
        "dns_mine_add() { send $Mine_User $Mine_Secret; }",
    );
    let options = [
        "--volume=@old/conf.d:/etc/nginx/conf.d",
        "--volume=@old/certs:/etc/nginx/certs",
        "--volume=@old/both:/etc/nginx/vhost.d",
        "--volume=@old/both:/usr/share/nginx/html",
        "--volume=/var/run/docker.sock:/tmp/docker.sock:ro",
    ];
    let nginx = image.start(&stack, &options);
    let from_nginx = format!("--volumes-from={}", nginx.name);
    let generator =
        stack
            .launch("gen", "")
            .with(&from_nginx)
            .command(&["sh", "-c", "sleep 300; : docker-gen"]);
    let companion = stack.launch(
        "acme",
        "COMPANION_VERSION=2 Mine_User=me Mine_Secret=hush UNRELATED=1",
    );
    let companion = companion
        .with(&from_nginx)
        .dns_api(&json!({"DNS_API": "dns_mine"}));
    companion
        .mount(stack.path("old/dns_mine.sh"), "/app/dnsapi/dns_mine.sh")
        .command(&["sleep", "300"]);

    let report = runner(&stack).exec("gangplank migrate --write /new");
    assert!(
        !report.contains("Fix first") && report.contains(&generator.name),
        "{report}"
    );
    let compose = std::fs::read_to_string(stack.path("new/compose.yaml")).unwrap();
    assert!(
        compose.contains("image: gangplank-full")
            && !compose.contains("hush")
            && !compose.contains("UNRELATED")
    );

    let variables = [
        ("ACMESH_DNS_API_CONFIG", "DNS_API: dns_mine"),
        ("Mine_User", "me"),
        ("Mine_Secret", "again"),
    ];
    let (_project, proxy) = start_written(&stack, &variables);
    assert_eq!(proxy.exec("echo $Mine_User $Mine_Secret"), "me again");
    assert_same_answers(
        &nginx,
        &proxy,
        &[("http://a.test/", 200), ("http://a.test/page", 200)],
    );
    proxy.exec("/gangplank check");
}

#[test]
fn a_templates_guards_hold_when_all_of_the_configuration_is_one_read_only_mount() {
    let image = NginxImage::build(ALL_IN_ONE, &[]);
    let stack = Stack::new();
    let a = stack
        .app("a", "VIRTUAL_HOST=bound.test,port.test,glob.test")
        .address();
    let shared =
        format!("location /admin {{ deny all; }} location / {{ proxy_pass http://{a}:80; }}");
    let generated = format!(
        "{}
        server {{ server_name bound.test; listen 127.0.0.1:80; {shared} }}
        server {{ server_name port.test; listen 80; return 403; }}
        server {{ server_name port.test; listen 8081; {shared} }}
        server {{ server_name glob.test; listen 80; include /etc/nginx/vhost.d/glob.test*; \
          {shared} }}",
        HEAD.replace("X-Real-IP $remote_addr", "X-Real-IP hidden")
    );
    stack.write("old/nginx.conf", NGINX_CONF);
    stack.write("old/conf.d/default.conf", generated);
    stack.write("old/certs/.keep", "");
    stack.write("old/vhost.d/glob.test.headers", "add_header X-Own mine;");
    stack.write("old/vhost.d/later.test", "add_header X-Own later;");
    let options = [
        "--volume=@old:/etc/nginx:ro",
        "--volume=/var/run/docker.sock:/tmp/docker.sock:ro",
    ];
    let nginx = image.start(&stack, &options);

    let report = runner(&stack).exec("gangplank migrate --write /new");
    assert!(
        !report.contains("Fix first") && report.contains("mounted in parts"),
        "{report}"
    );
    let (_project, proxy) = start_written(&stack, &[]);
    assert!(!stack.path("old/proxy.conf").exists());
    let requests = [
        ("http://glob.test/", 200),
        ("http://port.test/", 403),
        ("http://glob.test/admin", 403),
    ];
    assert_same_answers(&nginx, &proxy, &requests);
    let raw_answer = |host: &str, port: u16| {
        let mut connection = std::net::TcpStream::connect((proxy.ip(), port)).unwrap();
        connection
            .write_all(format!("GET / HTTP/1.0\r\nHost: {host}\r\n\r\n").as_bytes())
            .unwrap();
        std::io::read_to_string(connection).unwrap_or_default()
    };
    assert!(raw_answer("port.test", 8081).contains(" 200 OK"));
    assert_eq!(raw_answer("bound.test", 80), "");
    stack.app("later", "VIRTUAL_HOST=later.test");
    proxy.await_status("http://later.test/", 200);
    assert_eq!(proxy.get("http://later.test/admin").status, 403);
}

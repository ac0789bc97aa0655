//! `GANGPLANK_HOSTS` against a second real dockerd, and Podman's socket.

use crate::support::*;

const SITE: &str = "--env=VIRTUAL_HOST=a.test";
const TOKEN: &str = "0123456789abcdef0123456789abcdef";

/// The binary on this machine, with a certificate for `a.test`.
struct Edge<'a> {
    stack: &'a Stack,
    process: Process,
    http_port: u16,
    https_port: u16,
    root: String,
}

impl<'a> Edge<'a> {
    fn start(stack: &'a Stack, variables: &[(&str, &str)]) -> Self {
        let authority = Authority::new(stack, "sites");
        authority.install(stack, "a.test", "a.test");
        let http_port = free_port();
        let https_port = free_port();
        let mut command = stack.native_command(http_port);
        command
            .env("HTTPS_PORT", https_port.to_string())
            .env("HTTPS_METHOD", "noredirect")
            .env("DISABLE_ACCESS_LOGS", "true")
            .envs(variables.iter().copied());
        Self {
            stack,
            process: stack.start_native(&mut command),
            http_port,
            https_port,
            root: authority.root,
        }
    }

    fn answerer(&self, host: &str) -> String {
        let reply = curl(
            "127.0.0.1",
            &[&format!("http://{host}:{}/", self.http_port)],
        );
        reply.header("x-name").into()
    }

    #[track_caller]
    fn await_app(&self, host: &str, name: &str) {
        wait_for(name, || self.answerer(host) == name);
    }

    fn load(&self) -> Load {
        Load::start(([127, 0, 0, 1], self.https_port), "a.test", &self.root)
    }

    fn command(&self, words: &str) -> String {
        try_run(self.stack.native_command(1).args(words.split(' '))).1
    }
}

/// Its API is on port 2376, for the client whose files are in the stack's `clients/b`.
fn engine_with_mutual_tls(stack: &Stack) -> SecondEngine<'_> {
    let authority = Authority::new(stack, "engines");
    let (certificate, key) = authority.issue(stack.path("client"), "client", "DNS:client");
    for (name, source) in [
        ("ca", &authority.root),
        ("cert", &certificate),
        ("key", &key),
    ] {
        stack.write(
            &format!("clients/b/{name}.pem"),
            std::fs::read(source).unwrap(),
        );
    }
    SecondEngine::docker(stack, |address| {
        let (certificate, key) = authority.issue(stack.path("b"), "b", &format!("IP:{address}"));
        vec![
            format!("--host=tcp://{address}:2376"),
            "--tlsverify".into(),
            format!("--tlscacert={}", authority.root),
            format!("--tlscert={certificate}"),
            format!("--tlskey={key}"),
        ]
    })
}

#[test]
fn a_site_spans_two_engines_through_deploys_and_outlasts_a_partition() {
    let stack = Stack::new();
    let engine = engine_with_mutual_tls(&stack);
    engine.app("far", &format!("{SITE} --publish=80"));
    engine.app("alone", "--env=VIRTUAL_HOST=b.test --publish=80");
    let near = stack.app("near", "VIRTUAL_HOST=a.test");
    let hosts = format!("b=tcp://{}:2376", engine.address);
    let clients = stack.path("clients").display().to_string();
    let edge = Edge::start(
        &stack,
        &[("GANGPLANK_HOSTS", &hosts), ("DOCKER_CERT_PATH", &clients)],
    );
    edge.await_app("b.test", "alone");

    let load = edge.load();
    load.await_answers("near");
    load.await_answers("far");
    near.docker("stop");
    engine.run("stop far");
    engine.app("next", &format!("{SITE} --publish=80 --env=BOOT_MS=1000"));
    load.await_answers("next");
    near.docker("start");
    load.await_answers("near");
    load.assert_nothing_lost_or_doubled(|| stack.journal());
    let explanation = edge.command("explain http://b.test/");
    assert!(
        explanation.contains("by a port of the host b"),
        "{explanation}"
    );

    let wants_restart = "--env=LETSENCRYPT_HOST=mail.test --env=ACME_RESTART_CONTAINER=true";
    engine.app("mail", wants_restart);
    edge.process.wait_for_log("restarted container");

    engine.cut_off();
    edge.process
        .wait_for_log("Docker on host b: cannot be reached");
    edge.process.wait_for_log(", unhealthy)");
    assert!((0..10).all(|_| edge.answerer("a.test") == "near"));
    stack.app("newcomer", "VIRTUAL_HOST=c.test");
    edge.await_app("c.test", "newcomer");
    assert!(edge.command("status").contains("alone@b"));
    engine.app("meanwhile", "--env=VIRTUAL_HOST=d.test --publish=80");
    engine.mend();
    edge.await_app("d.test", "meanwhile");
    edge.await_app("a.test", "next");
    assert!(
        edge.command("drain next@b")
            .contains("gets no new requests")
    );
}

#[test]
fn a_host_is_never_asked_in_the_clear_unless_the_operator_says_so() {
    let stack = Stack::new();
    let engine = SecondEngine::docker(&stack, |address| {
        vec![format!("--host=tcp://{address}:2375"), "--tls=false".into()]
    });
    engine.app("hidden", SITE);
    engine.app(
        "shy",
        "--env=VIRTUAL_HOST=b.test --publish=127.0.0.1:8080:80",
    );
    engine.app(
        "open",
        "--env=VIRTUAL_HOST=c.test --env=VIRTUAL_ALLOW=private --publish=8081:80",
    );
    let start = |options: &str| {
        let hosts = format!("b=tcp://{}:2375?{options}", engine.address);
        Edge::start(&stack, &[("GANGPLANK_HOSTS", &hosts), ("HOME", "/nowhere")])
    };

    let edge = start("");
    edge.process.wait_for_log("add ?certs=FOLDER");
    assert!(!edge.process.logs().contains("c.test"));
    drop(edge);

    let edge = start("insecure=true");
    edge.await_app("c.test", "open");
    let findings = edge.command("doctor");
    for expected in [
        "is asked in the clear",
        "a.test is unreachable: its host does not publish port 80",
        "b.test is unreachable: its host publishes port 80 on loopback or a bridge only",
        "port 8081 is open on every address of the host b",
    ] {
        assert!(findings.contains(expected), "{findings}");
    }
    drop(edge);

    start(&format!("insecure=true&routable={}", engine.containers)).await_app("a.test", "hidden");
}

#[test]
fn an_agent_serves_a_proxy_without_docker_and_a_relayed_port_does_not_count_as_listening() {
    let stack = Stack::new();
    // Docker's own relay then takes every connection to a published port.
    let engine = SecondEngine::docker(&stack, |_| vec!["--iptables=false".into()]);
    engine.run(&format!(
        "run --detach --name=agent --publish=2380:2380 --volume={BINARY}:/gangplank:ro \
         --volume={}:/tmp/docker.sock --env=GANGPLANK_AGENT=tcp://0.0.0.0:2380 \
         --env=GANGPLANK_AGENT_TOKEN={TOKEN} {} /gangplank agent",
        engine.socket().display(),
        base_image()
    ));
    engine.app("old", &format!("{SITE} --publish=80"));
    stack.write("token", format!("\u{feff}{TOKEN}\r\n"));
    let agent = format!("agent://{}:2380", engine.address);
    let hosts = format!(
        "b={agent}?token_file={},wrong={agent}",
        stack.path("token").display()
    );
    let edge = Edge::start(
        &stack,
        &[
            ("GANGPLANK_HOSTS", &hosts),
            ("GANGPLANK_AGENT_TOKEN", &TOKEN.replace('0', "1")),
            ("DOCKER_HOST", "unix:///nowhere.sock"),
        ],
    );
    edge.await_app("a.test", "old");
    assert_eq!(edge.command("health"), "healthy");
    edge.process
        .wait_for_log("agent on host wrong: cannot be reached");

    let load = edge.load();
    engine.run("stop old");
    engine.app("new", &format!("{SITE} --publish=80 --env=BOOT_MS=1500"));
    load.await_answers("new");
    engine.run("stop agent");
    edge.process
        .wait_for_log("agent on host b: cannot be reached");
    load.assert_nothing_lost_or_doubled(|| stack.journal());
}

#[test]
fn podmans_containers_drain_as_dockers_do() {
    let stack = Stack::new();
    let podman = SecondEngine::podman(&stack);
    // Through this API, Podman 4.3 gives a container no time to stop unless it is told to.
    let site = format!("{SITE} --stop-timeout=10 --env=LINGER_MS=5000");
    podman.app("old", &site);
    let edge = Edge::start(&stack, &[("DOCKER_HOST", &podman.url())]);
    edge.await_app("a.test", "old");

    let load = edge.load();
    podman.run("kill --signal=HUP old");
    load.await_answers("old");
    podman.run("stop old");
    assert!(edge.process.logs().contains(", draining)"));
    podman.run("rm old");
    podman.app("new", &site);
    load.await_answers("new");
    podman.run("restart -t 10 new");
    load.assert_nothing_lost_or_doubled(|| stack.journal());
    assert!(!edge.process.logs().contains("ERROR"));
}

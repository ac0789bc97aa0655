//! The examples for joined networks, several hosts, and TCP and UDP.

use crate::front::{APP_IMAGE, Front, IMAGE, take_turn};
use crate::support::image::remove_image;
use crate::support::*;

#[test]
fn compose_down_removes_a_network_that_the_proxy_had_joined() {
    let _turn = take_turn();
    for program in Project::PROGRAMS {
        let front = Front::up(
            program,
            "examples/join-networks/compose.yaml",
            &unique_name(),
        );
        let file = "examples/join-networks/blog/compose.yaml";
        let blog = Project::new(program, file, &[("APP_IMAGE", APP_IMAGE)]);
        for _ in 0..3 {
            blog.compose("up -d");
            assert_eq!(
                front.await_https("blog.localhost", "/").header("x-name"),
                "app"
            );
            assert_eq!(
                front
                    .project
                    .compose("exec -T proxy gangplank doctor --json"),
                "[]"
            );
            blog.compose("down");
            let filter = format!("--filter=name={}", blog.name);
            assert_eq!(docker(&["network", "ls", "--quiet", &filter]), "");
        }
    }
}

#[test]
fn the_proxy_of_one_host_serves_the_application_of_the_other() {
    let _turn = take_turn();
    let stack = Stack::new();
    let engine = SecondEngine::docker(&stack, |_| Vec::new());
    engine.load(IMAGE);
    engine.load(APP_IMAGE);
    let both = [
        ("SECOND_HOST", engine.address.as_str()),
        ("AGENT_TOKEN", "0123456789abcdef0123456789abcdef"),
    ];
    let url = engine.url();
    let own = [
        ("DOCKER_HOST", url.as_str()),
        ("DOCKER_SOCKET", url.trim_start_matches("unix://")),
        ("GANGPLANK_IMAGE", IMAGE),
        ("APP_IMAGE", APP_IMAGE),
    ];
    let program = Project::PROGRAMS[1];
    let file = "examples/several-hosts/second-host.yaml";
    let second = Project::new(program, file, &[&both[..], &own].concat());
    second.compose("up -d");
    let front = Front::up_with(program, "examples/several-hosts/compose.yaml", "", &both);
    assert_eq!(
        front.await_https("app.localhost", "/").header("x-name"),
        "app"
    );
}

/// The echo server stands in for each image. `tests/docker/streams.rs` has the real programs.
#[test]
fn the_tcp_and_udp_example_publishes_each_port_that_it_asks_for() {
    let _turn = take_turn();
    let image = "gangplank-test-servers";
    let folder = tempfile::tempdir().unwrap();
    let start = r#"["sh", "-c", "[ $0 != caddy ] || export TLS=1; exec /app"]"#;
    let recipe = format!("FROM {APP_IMAGE}\nENV PORTS=443,1883,5432\nENTRYPOINT {start}\n");
    std::fs::write(folder.path().join("Dockerfile"), recipe).unwrap();
    remove_image(image);
    shell(
        folder.path(),
        &format!("docker build --quiet --tag {image} ."),
    );
    let [database, broker, dns] = [(); 3].map(|()| format!("127.0.0.1:{}", free_port()));
    let images = ["POSTGRES_IMAGE", "MQTT_IMAGE", "DNS_IMAGE", "OWN_TLS_IMAGE"];
    let mut variables = images.map(|name| (name, image)).to_vec();
    variables.push(("PUBLISH_POSTGRES", &database));
    variables.push(("PUBLISH_MQTT", &broker));
    variables.push(("PUBLISH_DNS", &dns));
    let front = Front::up_with(
        Project::PROGRAMS[0],
        "examples/tcp-udp/compose.yaml",
        "",
        &variables,
    );

    let broker = format!("https://{}/", broker.replace("127.0.0.1", "mqtt.localhost"));
    for arguments in [
        &[format!("http://{database}/").as_str()][..],
        &["--cacert", front.root(), &broker],
        &[&format!("https://own.localhost:{}/", front.https_port)],
    ] {
        wait_for(&format!("{arguments:?}"), || {
            curl("127.0.0.1", arguments).status == 200
        });
    }
    let findings = front.project.compose("exec -T proxy gangplank doctor");
    assert!(!findings.contains("does not publish"), "{findings}");
    assert!(
        front
            .project
            .compose("exec -T proxy gangplank status")
            .contains("udp:53")
    );
    drop(front);
    remove_image(image);
}

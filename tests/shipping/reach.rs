//! The examples for joined networks and for several hosts.

use crate::front::{APP_IMAGE, Front, IMAGE, take_turn};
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

//! Replacing the proxy of the Compose files that have `gangplank ports`.

use std::collections::HashSet;

use crate::front::{Front, take_turn};
use crate::support::*;

#[test]
fn ten_replacements_of_the_proxy_under_load_lose_no_request_and_double_no_post() {
    let _turn = take_turn();
    for program in Project::PROGRAMS {
        let network = unique_name();
        let front = Front::up(program, "compose/lossless.yaml", &network);
        let stack = Stack::new();
        let site = "VIRTUAL_HOST=a.localhost LETSENCRYPT_HOST=a.localhost";
        stack.launch("web", site).network(&network).app();
        front.await_https("a.localhost", "/");
        assert_eq!(
            front
                .project
                .compose("exec -T proxy gangplank doctor --json"),
            "[]"
        );

        let address = ([127, 0, 0, 1], front.https_port).into();
        let load = Load::new(address, "a.localhost", front.root(), true);
        let mut proxies = HashSet::new();
        for _ in 0..10 {
            front.compose("up -d --force-recreate proxy");
            load.await_answers("web");
            proxies.insert(front.project.compose("ps -q proxy"));
        }
        assert_eq!(proxies.len(), 10);
        load.assert_nothing_lost_or_doubled(|| stack.journal());
    }
}

#[test]
fn the_upgrade_example_serves_before_and_after() {
    let _turn = take_turn();
    let front = Front::up(
        Project::PROGRAMS[1],
        "examples/lossless-upgrade/compose.yaml",
        "",
    );
    assert_eq!(front.await_https("app.localhost", "/").status, 200);
    front.compose("stop proxy");
    std::thread::scope(|scope| {
        let url = format!("https://app.localhost:{}/", front.https_port);
        let visitor = scope.spawn(move || curl("127.0.0.1", &[&url]));
        front.compose("up -d --force-recreate proxy");
        assert_eq!(visitor.join().unwrap().status, 200);
    });
}

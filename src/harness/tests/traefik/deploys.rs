//! Containers with Traefik's labels come and go.

use std::thread::scope;

use crate::harness::stack::Stack;
use crate::harness::wait_for;

const LABELS: &str = "R.app.rule=Host(`a.test`)\nS.app.loadbalancer.passhostheader=true";

#[test]
fn a_request_waits_for_the_successor_and_meets_its_middlewares() {
    let stack = Stack::new();
    let stripping = |prefix| {
        format!("{LABELS}\nR.app.middlewares=strip\nM.strip.stripprefix.prefixes={prefix}")
    };
    let old = stack.routed("old", &stripping("/a"));
    let proxy = stack.traefik_proxy("");
    assert_eq!(proxy.fetch("http://a.test/a/b/c").seen()["target"], "/b/c");

    stack.stop(&old);
    let reply = scope(|threads| {
        let waiting = threads.spawn(|| proxy.fetch("http://a.test/a/b/c"));
        wait_for("a held request", || {
            proxy.shared.routes.load().upstreams[0].waiting() == 1
        });
        stack.routed("new", &stripping("/a/b"));
        waiting.join().unwrap()
    });
    assert_eq!(reply.header("x-name"), "new");
    assert_eq!(reply.seen()["target"], "/c");
    assert_eq!(reply.seen()["headers"]["x-forwarded-prefix"], "/a/b");
}

#[test]
fn replicas_share_a_router_and_the_stricter_of_two_holds() {
    let stack = Stack::new();
    stack.routed(
        "guarded",
        &format!("{LABELS}\nR.app.middlewares=login\nM.login.basicauth.users=USERS"),
    );
    stack.routed("open", LABELS);
    let proxy = stack.traefik_proxy("");

    assert_eq!(proxy.outcome(&["http://a.test/"]), "401");
    assert_eq!(
        proxy.answerers("http://ann:secret@a.test/", 2),
        ["guarded", "open"]
    );
    proxy.assert_logged("open: router app for a.test differs from that of guarded");
    stack.forget("guarded");
    proxy.await_app("http://a.test/", "open");
}

#[test]
fn stacks_that_were_copied_from_one_example_keep_their_own_requests() {
    let stack = Stack::new();
    for name in ["one", "two"] {
        stack.routed(
            name,
            &format!(
                "R.web.rule=Host(`{name}.test`)
            R.web.middlewares=own
            M.own.headers.customresponseheaders.X-Stack={name}
            S.web.loadbalancer.passhostheader=true"
            ),
        );
    }
    let proxy = stack.traefik_proxy("");
    for name in ["one", "two"] {
        let url = format!("http://{name}.test/");
        assert_eq!(proxy.answerers(&url, 2), [name, name]);
        assert_eq!(proxy.fetch(&url).header("x-stack"), name);
    }
}

#[test]
fn the_routers_of_a_container_that_has_gone_yield_to_those_of_its_successor() {
    let stack = Stack::new();
    let service = |name: &str, labels: &str| {
        let labels = format!("{labels}\nS.web.loadbalancer.passhostheader=true");
        stack.labelled(name, &labels).of_service("web").app()
    };
    let old = service(
        "old",
        "R.old.rule=Host(`a.test`) && PathPrefix(`/setup`)\nR.moved.rule=Host(`b.test`)",
    );
    let proxy = stack.traefik_proxy("");
    stack.stop(&old);
    service(
        "new",
        "R.new.rule=Host(`a.test`)\nR.new.middlewares=login\nM.login.basicauth.users=USERS",
    );

    proxy.await_status("http://a.test/", 401);
    let outcomes = ["http://a.test/setup", "http://b.test/"].map(|url| proxy.outcome(&[url]));
    assert_eq!(outcomes, ["401", "503"]);
}

#[test]
fn another_application_takes_a_routers_requests_only_with_its_rule_and_its_guards() {
    let guarded = "R.web.middlewares=login\nM.login.basicauth.users=USERS";
    for (blue, green, is_held) in [
        ("", "R.green.rule=Host(`a.test`) && Path(`/a`)", false),
        ("", "R.green.rule=Host(`a.test`)", true),
        ("", "R.green.rule=HostRegexp(`.+`) && Path(`/a`)", true),
        (guarded, "R.green.rule=Host(`a.test`) && Path(`/a`)", true),
        (guarded, "R.web.rule=Host(`a.test`)", true),
    ] {
        let stack = Stack::new();
        let labels = "R.web.rule=Host(`a.test`) && Path(`/a`)\nR.web.priority=100";
        let old = stack.routed("blue", &format!("{labels}\n{blue}"));
        stack.routed("green", green);
        stack.stop(&old);
        let explanation = stack.traefik_proxy("").explain("http://a.test/a");
        assert_eq!(explanation.contains("(blue)"), is_held, "{explanation}");
    }
}

//! Which ports and passthrough hosts containers get, and which they are refused.

use super::fixtures::*;
use crate::model::{Client, Networking};
use crate::routing::Plan;

const PASSTHROUGH: &str = "VIRTUAL_PROTO=passthrough VIRTUAL_HOST";
const USERS: &str = "ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=";

fn served(plan: &Plan) -> String {
    let names = plan.table.all_streams().map(|stream| stream.name.as_str());
    Vec::from_iter(names).join(" ")
}

#[track_caller]
fn assert_reported(plan: &Plan, text: &str) {
    let all = Vec::from_iter(plan.diagnostics.iter().map(ToString::to_string));
    assert!(all.iter().any(|one| one.contains(text)), "{text}: {all:?}");
}

#[test]
fn containers_share_a_port_and_a_bad_entry_costs_only_itself() {
    let plan = plan(&[
        "VIRTUAL_TCP=5432:5432,oops,7000-7001:8000-8001,5432:1 VIRTUAL_UDP=53:53,54:54/tls",
        "VIRTUAL_TCP='5432:6432'",
    ]);
    assert_eq!(served(&plan), "udp:53 tcp:5432 tcp:7000 tcp:7001");
    let backends = |name: &str| {
        let spec = plan.table.upstreams.iter().find(|spec| spec.host == name);
        let members = spec.unwrap().members.iter();
        Vec::from_iter(members.map(|member| member.endpoint.address.unwrap().port()))
    };
    assert_eq!(backends("tcp:5432"), [5432, 6432]);
    assert_eq!(backends("tcp:7001"), [8001]);
    assert_reported(&plan, "VIRTUAL_TCP=\"oops\" is not valid");
    assert_reported(&plan, "listen on each port once");
    assert_reported(&plan, "move it to VIRTUAL_TCP");
}

#[test]
fn a_container_gets_none_of_the_proxys_own_ports() {
    let block = "stream { server { listen 2222; proxy_pass 10.0.0.9:22; } }";
    for (wanted, owner) in [
        ("VIRTUAL_TCP=80:80", "for HTTP or HTTPS"),
        ("VIRTUAL_TCP=443:443", "for HTTP or HTTPS"),
        ("VIRTUAL_UDP=443:443", "for HTTP or HTTPS"),
        ("VIRTUAL_TCP=8443:443", "for HTTP or HTTPS"),
        ("VIRTUAL_TCP=9090:80", "GANGPLANK_ADMIN"),
        ("VIRTUAL_TCP=2222:22", "ssh.conf"),
    ] {
        let plan = plan_with_settings_and_files(
            "GANGPLANK_ADMIN=127.0.0.1:9090",
            &[wanted, "VIRTUAL_HOST=a.test EXTERNAL_HTTPS_PORT=8443"],
            &[("toplevel.conf.d/ssh.conf", block)],
        );
        let mut streams = plan.table.all_streams();
        assert!(
            streams.all(|stream| stream.upstream().is_none()),
            "{wanted}"
        );
        assert_reported(&plan, owner);
    }
}

#[test]
fn a_stream_never_leads_back_to_the_proxy() {
    for (settings, is_cut) in [
        ("VIRTUAL_TCP=5432:5432", true),
        ("VIRTUAL_TCP=1:2,2:1", true),
        ("VIRTUAL_TCP=9000:9090", true),
        ("VIRTUAL_HOST=a.test VIRTUAL_PROTO=passthrough", true),
        ("VIRTUAL_TCP=15432:5432", false),
        ("VIRTUAL_UDP=9000:9090", false),
    ] {
        let mut on_host = container("near", settings);
        on_host.networking = Networking::Host;
        let plan = plan_for("GANGPLANK_ADMIN=127.0.0.1:9090", vec![on_host], &[]);
        let address = plan.table.upstreams[0].members[0].endpoint.address;
        assert_eq!(address.is_none(), is_cut, "{settings}");
        assert_eq!(plan.diagnostics.is_empty(), !is_cut, "{settings}");
    }
}

#[test]
fn no_container_turns_a_served_or_guarded_host_into_a_passthrough() {
    let login = format!("VIRTUAL_BASIC_AUTH={USERS}");
    let block = "server { server_name a.test; return 403; }";
    let by_path = "location /admin { deny all; }";
    for (host, other, file, reason) in [
        (
            "a.test",
            "VIRTUAL_HOST=a.test",
            None,
            "serves it for another",
        ),
        (
            "a.test",
            "VIRTUAL_HOST=A.test VIRTUAL_PATH=/x",
            None,
            "serves it for another",
        ),
        (
            "a.test",
            "VIRTUAL_HOST=b.test VIRTUAL_ALIASES=a.test",
            None,
            "serves it for another",
        ),
        (
            "a.test",
            "",
            Some(("conf.d/a.conf", block)),
            "serves it for another",
        ),
        (
            "x.a.test",
            &format!("VIRTUAL_HOST=*.a.test {login}"),
            None,
            "from *.a.test",
        ),
        (
            "a.test",
            "VIRTUAL_HOST=.a.test VIRTUAL_ALLOW=private",
            None,
            "from .a.test",
        ),
        (
            "*.x.a.test",
            &format!("VIRTUAL_HOST=*.a.test {login}"),
            None,
            "from *.a.test",
        ),
        (
            "*.a.test",
            &format!("VIRTUAL_HOST=~^admin {login}"),
            None,
            "from ~^admin",
        ),
        (
            "*.a.test",
            &format!("VIRTUAL_HOST=admin.* {login}"),
            None,
            "from admin.*",
        ),
        ("a.test", "", Some(("htpasswd/a.test", USERS)), "a password"),
        (
            "a.test",
            "",
            Some(("vhost.d/a.test", by_path)),
            "single paths",
        ),
        (
            "a.test",
            "",
            Some(("vhost.d/default", "if ($http_x) { return 403; }")),
            "single paths",
        ),
        (&format!("a.test {login}"), "", None, "a password"),
        (
            "a.test SSL_VERIFY_CLIENT=on",
            "",
            None,
            "cannot be honoured",
        ),
        (
            "a.test VIRTUAL_ALLOW=nonsense",
            "",
            None,
            "cannot be honoured",
        ),
        ("a.test VIRTUAL_PATH=/x", "", None, "cannot see paths"),
    ] {
        let plan = plan_with_files(&[&format!("{PASSTHROUGH}={host}"), other], file.as_slice());
        assert_eq!(served(&plan), "", "{host} beside {other}");
        assert_reported(&plan, reason);
    }
}

#[test]
fn a_passthrough_takes_only_the_names_that_no_nearer_site_has() {
    let guarded = format!("VIRTUAL_HOST=admin.a.test VIRTUAL_BASIC_AUTH={USERS}");
    let plan = plan(&[
        &format!("{PASSTHROUGH}=*.a.test,x.b.test"),
        &guarded,
        "VIRTUAL_HOST=*.b.test",
    ]);
    assert_eq!(plan.diagnostics, []);
    for (name, is_passed) in [
        ("www.a.test", true),
        ("admin.a.test", false),
        ("x.b.test", true),
        ("y.b.test", false),
        ("", false),
    ] {
        assert_eq!(
            plan.table.passthrough(443, name).is_some(),
            is_passed,
            "{name}"
        );
    }
}

#[test]
fn the_address_rules_of_variables_files_and_replicas_all_hold() {
    let ours = "VIRTUAL_TCP=25:25 VIRTUAL_HOST=a.test VIRTUAL_PROTO=passthrough";
    let denying = [("vhost.d/a.test", "deny 192.0.2.1;")];
    for (proxy, own, replica, files, admitted) in [
        ("", "", "", &[][..], [true, true]),
        ("", "VIRTUAL_ALLOW=private", "", &[], [false, false]),
        ("", "", "VIRTUAL_DENY=192.0.2.0/24", &[], [false, false]),
        ("", "NETWORK_ACCESS=internal", "", &[], [false, false]),
        ("VIRTUAL_ALLOW=private", "", "", &[], [false, false]),
        ("", "", "", &denying, [true, false]),
    ] {
        let containers = [own, replica].map(|more| format!("{ours} {more}"));
        let plan = plan_with_settings_and_files(proxy, &[&containers[0], &containers[1]], files);
        let admits = |address: &str| {
            let client = Client::new(address.parse().unwrap(), &[]);
            Vec::from_iter(plan.table.all_streams().map(|stream| stream.admits(client)))
        };
        assert_eq!(admits("192.0.2.1"), admitted, "{proxy} {own} {replica}");
        assert_eq!(admits("10.1.1.1"), [true, true]);
    }
}

#[test]
fn a_login_closes_a_port_unless_it_is_that_of_the_containers_web_site() {
    let login = format!("VIRTUAL_BASIC_AUTH={USERS}");
    for (proxy, own, expected) in [
        ("", login.as_str(), ""),
        (&login, "", ""),
        ("", "SSL_VERIFY_CLIENT=on", ""),
        ("", "VIRTUAL_DENY=nonsense", ""),
        (&login, "VIRTUAL_BASIC_AUTH=off", "tcp:2222"),
        ("", &format!("VIRTUAL_HOST=git.test {login}"), "tcp:2222"),
        (
            &login,
            "VIRTUAL_HOST=git.test VIRTUAL_PROTO=passthrough",
            "",
        ),
    ] {
        let settings = format!("VIRTUAL_TCP=2222:22 {own}");
        let plan = plan_with_settings_and_files(proxy, &[&settings], &[]);
        assert_eq!(served(&plan), expected, "{proxy} {own}");
        assert_eq!(plan.diagnostics.is_empty(), !expected.is_empty());
    }
}

#[test]
fn a_setting_that_a_stream_has_no_use_for_is_reported() {
    for (settings, report) in [
        (
            "VIRTUAL_TCP=1:1 VIRTUAL_RATE_LIMIT=1r/s",
            "VIRTUAL_RATE_LIMIT has no effect",
        ),
        (
            "VIRTUAL_UDP=1:1 VIRTUAL_HEALTH_PATH=/",
            "VIRTUAL_HEALTH_PATH has no effect",
        ),
        ("VIRTUAL_TCP=1:1 CERT_NAME=a", "CERT_NAME has no effect"),
        (
            "VIRTUAL_UDP=1:1 VIRTUAL_PROXY_PROTOCOL=v2",
            "VIRTUAL_PROXY_PROTOCOL has no effect",
        ),
        ("VIRTUAL_TCP=1:1/tls", "has no certificate"),
        ("VIRTUAL_TPC=1:1", "did you mean VIRTUAL_TCP"),
        (
            &format!("{PASSTHROUGH}=a.test HSTS=off"),
            "HSTS has no effect",
        ),
        (
            &format!("{PASSTHROUGH}=a.test HTTPS_METHOD=noredirect"),
            "noredirect has no effect",
        ),
    ] {
        assert_reported(&plan(&[settings]), report);
    }
}

#[test]
fn a_passthrough_takes_neither_a_stream_blocks_port_nor_a_guarded_passthroughs_names() {
    let block = [(
        "toplevel.conf.d/a.conf",
        "stream { server { listen 2222; proxy_pass a:22; } }",
    )];
    for (host, other, left, reason) in [
        ("a.test EXTERNAL_HTTPS_PORT=2222", "", "", "port 2222"),
        ("a.test EXTERNAL_HTTP_PORT=2222", "", "", "port 2222"),
        ("*.a.z.test", "*.z.test", " *.z.test", "from *.z.test"),
        ("admin.test", "~^adm", " ~^adm", "from ~^adm"),
    ] {
        let guarded = format!("{PASSTHROUGH}={other} VIRTUAL_ALLOW=private");
        let plan = plan_with_files(&[&format!("{PASSTHROUGH}={host}"), &guarded], &block);
        assert_eq!(served(&plan), format!("tcp:2222{left}"), "{host}");
        assert_reported(&plan, reason);
    }
}

#[test]
fn no_container_on_a_tls_port_lowers_what_another_demands_of_clients() {
    let new_ca = || {
        rcgen::generate_simple_self_signed(["ca.test".into()])
            .unwrap()
            .cert
            .pem()
    };
    let cas = [new_ca(), new_ca()];
    let files = [
        ("certs/a.test.ca.crt", &*cas[0]),
        ("certs/b.test.ca.crt", &*cas[1]),
    ];
    let on = |host: &str| format!("VIRTUAL_TCP=1:1/tls ACME_HOST={host}");
    for (containers, offered) in [
        ([on("open.test"), on("a.test")], Some("a.test")),
        ([on("a.test,open.test"), on("open.test")], Some("a.test")),
        ([on("a.test"), on("b.test")], None),
        (
            [
                on("open.test"),
                "VIRTUAL_TCP=1:1 SSL_VERIFY_CLIENT=on".into(),
            ],
            None,
        ),
    ] {
        let plan = plan_with_files(&[&containers[0], &containers[1]], &files);
        let names = plan.table.all_streams().next().map(|stream| {
            let hosts = stream.tls_sites.iter().map(|site| site.pattern.to_string());
            Vec::from_iter(hosts).join(" ")
        });
        assert_eq!(names.as_deref(), offered, "{containers:?}");
    }
    let plan = plan_with_files(&[&on("a.test")], &[("vhost.d/a.test", "deny all;")]);
    assert_reported(&plan, "do not guard tcp:1");
}

#[test]
fn keepaliveds_variable_is_no_slip_of_ours() {
    assert_eq!(plan(&["VIRTUAL_IP=10.0.0.5"]).diagnostics, []);
}

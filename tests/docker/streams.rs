//! TCP, UDP and passthrough before real servers, with their own clients.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::*;

fn postgres(stack: &Stack, name: &str) -> Container {
    let script = format!(
        "PATH=$(echo /usr/lib/postgresql/*/bin | cut -d' ' -f1):$PATH
         initdb --no-sync --auth=trust --username=test /tmp/data
         echo 'host all all all trust' >>/tmp/data/pg_hba.conf
         exec postgres -D /tmp/data -k /tmp -h 0.0.0.0 -c cluster_name={name}"
    );
    let launch = stack.launch(name, "VIRTUAL_TCP=15432:5432").host_programs();
    launch
        .with("--user=nobody")
        .command(&["sh", "-ec", &script])
}

#[test]
fn postgresql_takes_a_large_copy_and_finishes_a_transaction_while_it_is_replaced() {
    let stack = Stack::new();
    let proxy = stack.proxy("GANGPLANK_ADMIN=127.0.0.1:9090");
    let old = postgres(&stack, "old");
    let psql = format!("psql -XAtq -h {} -p 15432 -U test postgres -c", proxy.ip());
    let query = |sql: &str| shell(Path::new("/"), &format!("{psql} \"{sql}\""));
    proxy.wait_for_log("tcp:15432 -> ");
    wait_for("the database", || {
        try_run(Command::new("sh").args(["-c", &format!("{psql} ''")])).0
    });
    query("create table numbers (n int)");
    let copy = format!(
        "seq 2000000 | {psql} 'copy numbers from stdin'; {psql} 'copy numbers to stdout' | cksum"
    );
    assert_eq!(
        shell(Path::new("/"), &copy),
        shell(Path::new("/"), "seq 2000000 | cksum")
    );

    let mut session = Command::new("sh");
    session.args(["-c", psql.trim_end_matches(" -c")]);
    let mut session = session
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut statements = session.stdin.take().unwrap();
    writeln!(statements, "begin;").unwrap();
    let in_transaction = "select count(*) from pg_stat_activity where state like 'idle in%'";
    wait_for("the transaction", || query(in_transaction) == "1");
    postgres(&stack, "new").wait_for_log("ready to accept connections");
    old.docker("kill --signal=TERM");
    proxy.wait_for_log("draining");
    assert_eq!(query("show cluster_name"), "new");
    writeln!(statements, "show cluster_name; commit;").unwrap();
    drop(statements);
    assert_eq!(session.wait_with_output().unwrap().stdout, b"old\n");

    let metrics = proxy.exec("wget -qO- http://127.0.0.1:9090/metrics");
    let received = r#"gangplank_stream_bytes_total{stream="tcp:15432",direction="received"} 1"#;
    assert!(metrics.contains(received), "{metrics}");
    stack.write("metrics", metrics + "\n");
    shell(&stack.path(""), "promtool check metrics <metrics");
    assert!(proxy.exec("gangplank status").contains("tcp:15432"));
    let (_, findings) = proxy.try_exec("gangplank doctor");
    assert!(
        findings.contains("add \"15432:15432\" to its ports"),
        "{findings}"
    );
    assert!(!findings.contains("looks like a database"), "{findings}");
}

#[test]
fn a_name_server_answers_over_udp_and_tcp_on_a_published_port() {
    let stack = Stack::new();
    stack.write(
        "dns/named.conf",
        r#"options { directory "/tmp"; recursion no; dnssec-validation no; pid-file none; };
           controls {}; zone "zone.test" { type primary; file "/dns/zone"; };"#,
    );
    stack.write(
        "dns/zone",
        "$TTL 60\n@ SOA ns admin 1 60 60 60 60\n@ NS ns\nns A 192.0.2.53\n",
    );
    let network = stack.network("front", &[]);
    let launch = stack
        .launch("dns", "VIRTUAL_UDP=53:53 VIRTUAL_TCP=53:53")
        .network(&network);
    let launch = launch.host_programs().mount(stack.path("dns"), "/dns:ro");
    launch
        .command(&["named", "-g", "-c", "/dns/named.conf"])
        .wait_for_log(" running");
    let port = free_port();
    let launch = stack.launch("proxy", "").network(&network);
    let proxy = launch
        .with(format!("--publish=127.0.0.1:{port}:53/udp"))
        .proxy();

    let dig = |server: &str| {
        shell(
            Path::new("/"),
            &format!("dig +short +tries=1 {server} ns.zone.test"),
        )
    };
    assert_eq!(dig(&format!("@127.0.0.1 -p {port}")), "192.0.2.53");
    assert_eq!(dig(&format!("@{} +tcp", proxy.ip())), "192.0.2.53");
    let (_, findings) = proxy.try_exec("gangplank doctor");
    assert!(findings.contains("does not publish port 53,"), "{findings}");
    assert!(!findings.contains("53/udp"), "{findings}");
}

#[test]
fn an_mqtt_broker_without_tls_is_reached_over_tls_with_a_certificate_of_the_proxys() {
    let stack = Stack::new();
    stack.write(
        "broker.conf",
        "listener 1883\nallow_anonymous true\nuser root\n",
    );
    stack
        .launch(
            "broker",
            "VIRTUAL_TCP=8883:1883/tls LETSENCRYPT_HOST=mqtt.test",
        )
        .host_programs()
        .mount(stack.path("broker.conf"), "/broker.conf:ro")
        .command(&["mosquitto", "-c", "/broker.conf"]);
    let launch = stack.launch("proxy", "ACME_CA_URI=local");
    let proxy = launch.with("--network-alias=mqtt.test").proxy();
    stack.write("root.pem", proxy.exec("gangplank root-ca"));
    let launch = stack.launch("device", "").host_programs();
    let device = launch
        .mount(stack.path("root.pem"), "/root.pem:ro")
        .command(&["sleep", "1h"]);

    let broker = "-h mqtt.test -p 8883 --cafile /root.pem -t kitchen";
    let publish = format!("mosquitto_pub {broker} --qos 1 --retain -m '21 degrees'");
    wait_for("the certificate", || device.try_exec(&publish).0);
    assert_eq!(
        device.exec(&format!("mosquitto_sub {broker} -C 1 -W 30")),
        "21 degrees"
    );
    proxy.wait_for_line(&["mqtt.test ", "\"TCP 8883\" 200"]);
    assert!(
        proxy
            .exec("gangplank explain tcp:8883")
            .contains("mqtt.test, for mqtt.test")
    );
}

#[test]
fn nginx_keeps_its_own_certificate_and_learns_the_client_from_either_proxy_protocol() {
    let stack = Stack::new();
    let authority = Authority::new(&stack, "authority");
    authority.issue(stack.path("own"), "own", "DNS:v1.test,DNS:v2.test");
    stack.write(
        "own.conf",
        "daemon off; user root; pid /tmp/pid; events {} http { access_log off;
           client_body_temp_path /tmp/a; proxy_temp_path /tmp/b; fastcgi_temp_path /tmp/c;
           uwsgi_temp_path /tmp/d; scgi_temp_path /tmp/e;
           server { listen 443 ssl http2 proxy_protocol; return 200 $proxy_protocol_addr;
             ssl_certificate /test/own.crt; ssl_certificate_key /test/own.key; } }",
    );
    let proxy = stack.proxy("");
    let client = proxy.connect(80).local_addr().unwrap().ip().to_string();
    for version in ["v1", "v2"] {
        let variables = format!(
            "VIRTUAL_HOST={version}.test VIRTUAL_PROTO=passthrough VIRTUAL_PROXY_PROTOCOL={version}"
        );
        let launch = stack.launch(version, &variables).host_programs();
        let launch = launch.mount(stack.path(""), "/test:ro");
        launch.command(&["nginx", "-e", "stderr", "-c", "/test/own.conf"]);
        assert_eq!(
            proxy
                .await_trusted(&authority.root, &format!("{version}.test"))
                .body,
            client
        );
    }
}

//! Listening sockets that outlive the proxy: those of `gangplank ports`, and systemd's.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::OwnedFd;
use std::process::Command;

use tokio_tungstenite::tungstenite;

use crate::support::*;

const SOCKET: &str = "GANGPLANK_PORTS_SOCKET=/run/gangplank/ports.sock";
const REQUEST: &[u8] = b"POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 0\r\n\r\n";

fn start_holder(stack: &Stack, network: &str) -> Container {
    let launch = stack.launch("ports", SOCKET).network(network);
    let launch = launch.mount(stack.path("run"), "/run/gangplank");
    let holder = launch.proxy_running(&["gangplank", "ports"]);
    holder.wait_for_log("holds the ports");
    holder
}

fn start_proxy(stack: &Stack, name: &str, variables: &str) -> Proxy {
    let launch = stack.launch(
        name,
        &format!("{SOCKET} HTTPS_METHOD=noredirect {variables}"),
    );
    launch.mount(stack.path("run"), "/run/gangplank:ro").proxy()
}

fn connect(address: &str, port: u16) -> TcpStream {
    let stream = TcpStream::connect((address, port)).unwrap();
    stream
        .set_read_timeout(Some(std::time::Duration::from_secs(40)))
        .unwrap();
    stream
}

/// The echo server's answer ends with a brace, and is sent in one piece.
fn response(stream: &mut TcpStream) -> String {
    let mut text = Vec::new();
    let mut piece = [0; 4096];
    while !text.ends_with(b"}") {
        let length = stream.read(&mut piece).unwrap();
        assert_ne!(length, 0, "{}", String::from_utf8_lossy(&text));
        text.extend_from_slice(&piece[..length]);
    }
    String::from_utf8(text).unwrap().to_lowercase()
}

#[test]
fn clients_wait_for_the_next_proxy_which_sees_their_addresses() {
    let stack = Stack::new();
    let authority = Authority::new(&stack, "authority");
    authority.install(&stack, "a.test", "a.test");
    stack.app(
        "web",
        "VIRTUAL_HOST=a.test VIRTUAL_TCP=8080:80 ENABLE_HTTP3=true",
    );
    let holder = start_holder(&stack, &stack.id);
    let address = holder.address();
    let old = start_proxy(&stack, "old", "");
    let mut idle = connect(&address, 80);
    idle.write_all(REQUEST).unwrap();
    response(&mut idle);
    let (mut websocket, _) = tungstenite::client("ws://a.test/", connect(&address, 80)).unwrap();
    let mut stream = connect(&address, 8080);
    stream.write_all(REQUEST).unwrap();
    response(&mut stream);
    assert!(
        old.exec("gangplank explain http://a.test/")
            .contains("held by")
    );
    let (_, findings) = old.try_exec("gangplank doctor");
    assert!(
        findings.contains("-ports") && findings.contains("does not publish port 443"),
        "{findings}"
    );

    old.docker("kill --signal=TERM");
    assert!(websocket.read().is_err());
    assert_eq!([rest_of(idle), rest_of(stream)], ["", ""]);
    assert!(old.docker("wait") == "0" && !old.logs().contains("still busy"));
    let mut waiting = [connect(&address, 80), connect(&address, 8080)];
    waiting
        .iter_mut()
        .for_each(|client| client.write_all(REQUEST).unwrap());
    let https = format!("{address}:443");
    std::thread::scope(|scope| {
        let quic = [https.as_str(), "a.test", &authority.root, "GET a.test / 0"];
        let over_quic = scope.spawn(move || python("http3_client.py", &quic));
        start_proxy(&stack, "new", "");
        let (_, output) = over_quic.join().unwrap();
        assert!(output.contains(r#"":status": "200""#), "{output}");
    });
    let client = waiting[0].local_addr().unwrap().ip();
    assert!(response(&mut waiting[0]).contains(&format!(r#""x-real-ip":"{client}""#)));
    assert!(response(&mut waiting[1]).contains(" 200 ok"));
}

#[test]
fn the_proxy_waits_for_its_holder_follows_a_new_one_and_knows_its_gateway() {
    let stack = Stack::new();
    stack.app("web", "VIRTUAL_HOST=a.test");
    stack.app("inner", "VIRTUAL_HOST=inner.test VIRTUAL_ALLOW=private");
    let launch = stack
        .launch("proxy", SOCKET)
        .mount(stack.path("run"), "/run/gangplank:ro");
    let proxy = launch.proxy_unready();
    proxy.wait_for_log("check that \"gangplank ports\" runs");
    let holder = start_holder(&stack, &stack.network("front", &[]));
    let status = |host: &str| curl(&holder.address(), &[&format!("http://{host}/")]).status;
    assert_eq!([status("a.test"), status("inner.test")], [200, 403]);
    assert_eq!(holder.exec("gangplank health"), "healthy");

    holder.docker("restart");
    wait_for("the new holder's ports", || status("a.test") == 200);
    assert_eq!(status("inner.test"), 403);
}

/// Starts the binary as systemd does. A test that holds the socket stands in for systemd itself.
fn activate(native: &Native, socket: &socket2::Socket) -> Process {
    let proxy = native.command();
    let mut command = Command::new("/bin/sh");
    command.args([
        "-c",
        "LISTEN_FDS=1 LISTEN_PID=$$ exec $0 3<&0 </dev/null",
        BINARY,
    ]);
    command.env_clear().envs(
        proxy
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let log = native.stack.path("activated.log");
    let file = std::fs::File::create(&log).unwrap();
    command
        .stdin(OwnedFd::from(socket.try_clone().unwrap()))
        .stdout(file);
    let process = Process {
        child: command.spawn().unwrap(),
        log,
    };
    process.wait_for_log("Watching docker events");
    process
}

#[test]
fn a_passed_socket_for_both_families_keeps_a_client_between_two_proxies() {
    let native = Native::new();
    // As systemd's sockets, it is for both families.
    let socket = socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::STREAM, None).unwrap();
    let address: SocketAddr = format!("[::ffff:127.0.0.1]:{}", native.http_port)
        .parse()
        .unwrap();
    socket.bind(&address.into()).unwrap();
    socket.listen(16).unwrap();
    let mut old = activate(&native, &socket);
    let mut client = native.connect(REQUEST);
    assert!(response(&mut client).contains(r#""x-real-ip":"127.0.0.1""#));

    run(Command::new("kill").arg(old.child.id().to_string()));
    assert!(old.child.wait().unwrap().success());

    let mut waiting = native.connect(REQUEST);
    let _new = activate(&native, &socket);
    assert!(response(&mut waiting).contains(" 200 ok"));
}

#[test]
fn systemds_own_activation_is_served_and_a_socket_that_nothing_uses_is_reported() {
    let native = Native::new();
    let proxy = native.command();
    let mut command = Command::new("systemd-socket-activate");
    for port in [native.http_port, native.https_port, free_port()] {
        command.arg(format!("--listen=127.0.0.1:{port}"));
    }
    for (name, value) in proxy.get_envs() {
        command.arg(format!(
            "--setenv={}={}",
            name.display(),
            value.unwrap().display()
        ));
    }
    let process = Process::start(command.arg(BINARY), native.stack.path("systemd.log"));
    process.wait_for_log("as 5");
    assert!(response(&mut native.connect(REQUEST)).contains(" 200 ok"));
    native.await_trusted();
    process.wait_for_log("where nothing is served");
    let explanation = run(native.command().args(["explain", "https://a.test/"]));
    assert!(explanation.contains("held by systemd"), "{explanation}");
}

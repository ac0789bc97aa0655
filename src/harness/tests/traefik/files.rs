//! Traefik's dynamic files.

use crate::harness::fixtures::pki::Authority;
use crate::harness::stack::Stack;

use super::{ON, USERS};

#[test]
fn a_folder_is_followed_and_a_broken_file_keeps_its_last_good_contents() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.app.rule=Host(`a.test`)\nR.app.middlewares=all@file",
    );
    stack.write(
        "my rules/chain.yml",
        "http:\n  middlewares:\n    all:\n      chain: {middlewares: [login]}",
    );
    stack.write("my rules/notes.txt", "not: [read");
    let folder = format!(
        "GANGPLANK_TRAEFIK_FILE={}",
        stack.path("my rules").display()
    );
    let proxy = stack.launch("proxy", ON).env(&folder).proxy();
    assert_eq!(proxy.outcome(&["http://a.test/"]), "503");

    stack.write("users", USERS);
    let users = stack.path("users");
    stack.write(
        "my rules/inner/login.toml",
        format!("[http.middlewares.login.basicAuth]\nusersFile = {users:?}"),
    );
    proxy.await_status("http://a.test/", 401);
    assert_eq!(proxy.outcome(&["http://ann:secret@a.test/"]), "app");

    stack.write(
        "my rules/inner/login.toml",
        "[http.middlewares.login.basicAuth]\nusers = hidden",
    );
    proxy
        .await_log("login.toml: is not valid TOML (line 2), so its last good contents stay in use");
    assert_eq!(proxy.outcome(&["http://ann:secret@a.test/"]), "app");
    stack.write("users", "bob:{PLAIN}other");
    proxy.await_app("http://bob:other@a.test/", "app");
    assert!(!proxy.log().contains("hidden") && !proxy.log().contains("notes.txt"));
}

#[test]
fn a_label_may_name_a_users_file_that_the_operator_has_listed() {
    let stack = Stack::new();
    stack.write("users", USERS);
    let users = stack.path("users").display().to_string();
    stack.routed(
        "app",
        &format!(
            "R.app.rule=Host(`a.test`)
        R.app.middlewares=login
        M.login.basicauth.usersfile={users}
        M.login.basicauth.users=bob:{{PLAIN}}other"
        ),
    );
    let proxy = stack.traefik_proxy(&format!("GANGPLANK_TRAEFIK_USERS_FILES={users}"));
    let urls = [
        "http://a.test/",
        "http://ann:secret@a.test/",
        "http://bob:other@a.test/",
    ];
    assert_eq!(urls.map(|url| proxy.outcome(&[url])), ["401", "app", "app"]);
}

#[test]
fn a_file_has_routers_to_servers_outside_docker() {
    let stack = Stack::new();
    let outside = stack.echo("nas", stack.port(), false);
    stack.routed("app", "R.app.rule=Host(`b.test`)\nR.app.service=nas@file");
    stack.write(
        "dynamic.yml",
        format!(
            "
http:
  routers:
    nas: {{rule: 'Host(`a.test`)', service: nas, entryPoints: [websecure], tls: {{}}}}
  services:
    nas:
      loadBalancer:
        passHostHeader: false
        servers:
          - url: http://{}/
",
            outside.address()
        ),
    );
    let proxy = stack.traefik_proxy("");
    assert_eq!(
        proxy.fetch("https://a.test/").seen()["headers"]["host"],
        outside.address()
    );
    assert_eq!(proxy.outcome(&["http://b.test/"]), "nas");
}

#[test]
fn a_file_has_certificates_and_tls_options() {
    let stack = Stack::new();
    let (chain, key) =
        Authority::new(&stack, "own").issue(stack.path("listed"), "listed", "DNS:*.a.test");
    stack.write(
        "dynamic.yml",
        format!(
            "
tls:
  certificates:
    - {{certFile: {chain}, keyFile: {key}}}
    - {{certFile: /nowhere.crt, keyFile: /nowhere.key}}
    - {{certFile: '-----BEGIN hidden', keyFile: '-----BEGIN hidden'}}
  options:
    modern: {{minVersion: VersionTLS13}}
    mutual: {{clientAuth: {{caFiles: [/ca.pem], clientAuthType: RequireAndVerifyClientCert}}}}
"
        ),
    );
    for options in ["default", "modern", "mutual", "missing"] {
        let labels = format!(
            "R.{options}.rule=Host(`{options}.a.test`)\nR.{options}.tls.options={options}@file"
        );
        stack.routed(options, &labels);
    }
    let proxy = stack.traefik_proxy("");

    proxy.fast_forward_until("the listed certificate", || {
        proxy.served("default.a.test") == "listed"
    });
    proxy.assert_logged("/nowhere.crt: is missing");
    proxy.assert_logged("certificates[2] is not served, because it does not name two files");
    assert!(!proxy.log().contains("hidden") && !proxy.log().contains(&format!("{chain}:")));
    let with_tls_12 =
        |host: &str| proxy.outcome(&["--tls-max", "1.2", &format!("https://{host}.a.test/")]);
    assert_eq!(
        ["default", "modern", "mutual", "missing"].map(with_tls_12),
        ["default", "0", "503", "503"]
    );
    assert_eq!(proxy.outcome(&["https://modern.a.test/"]), "modern");
    proxy.assert_logged("asks for client certificates; put the CA in the certificates folder");
}

//! The release archive, made around the debug binary, and the systemd unit in it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use crate::front::{IMAGE, take_turn};
use crate::support::image::{STRIPPED, script};
use crate::support::*;

const DIST: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/dist");
const ARCHITECTURE: &str = if cfg!(target_arch = "aarch64") {
    "arm64"
} else {
    "amd64"
};
const UNIT: &str = "lib/systemd/system/gangplank.service";

/// The archive's contents, as they would lie in `/usr/local`.
fn unpacked() -> &'static Path {
    const FOLDER: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/dist/unpacked");
    static MADE: LazyLock<()> = LazyLock::new(|| {
        drop(take_turn());
        let _ = fs::remove_dir_all(DIST);
        run(script("release/archive")
            .args([ARCHITECTURE, STRIPPED])
            .env("DIST", DIST));
        fs::create_dir(FOLDER).unwrap();
        shell(FOLDER.as_ref(), "tar --strip-components=1 -xf ../*.tar.gz");
    });
    LazyLock::force(&MADE);
    FOLDER.as_ref()
}

fn read(file: &str) -> String {
    let bytes = fs::read(unpacked().join(file)).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The values of all lines `KEY=VALUE` with this key.
fn values<'a>(unit: &'a str, key: &str) -> Vec<&'a str> {
    unit.lines()
        .filter_map(|line| line.strip_prefix(key)?.strip_prefix('='))
        .collect()
}

#[test]
fn the_archive_has_each_file_where_a_system_looks_for_it() {
    let listing = shell(
        unpacked(),
        "tar -tvf ../*.tar.gz | awk '!/^d/ { sub(/[^\\/]*/, \"\", $6); print $1, $2, $6 }'",
    );
    assert_eq!(
        Vec::from_iter(listing.lines()),
        [
            "-rwxr-xr-x 0/0 /bin/gangplank",
            "-rw-r--r-- 0/0 /lib/systemd/system/gangplank.service",
            "-rw-r--r-- 0/0 /lib/systemd/system/gangplank.socket",
            "-rw-r--r-- 0/0 /lib/sysusers.d/gangplank.conf",
            "-rw-r--r-- 0/0 /lib/tmpfiles.d/gangplank.conf",
            "-rw-r--r-- 0/0 /share/bash-completion/completions/gangplank",
            "-rw-r--r-- 0/0 /share/doc/gangplank/CHANGELOG.md",
            "-rw-r--r-- 0/0 /share/doc/gangplank/LICENSE",
            "-rw-r--r-- 0/0 /share/doc/gangplank/THIRD-PARTY-LICENSES",
            "-rw-r--r-- 0/0 /share/doc/gangplank/gangplank.env",
            "-rw-r--r-- 0/0 /share/fish/vendor_completions.d/gangplank.fish",
            "-rw-r--r-- 0/0 /share/man/man1/gangplank.1",
            "-rw-r--r-- 0/0 /share/zsh/site-functions/_gangplank",
        ]
    );
    for (file, text) in [
        ("share/man/man1/gangplank.1", ".TH "),
        ("share/bash-completion/completions/gangplank", "complete -F"),
        ("share/zsh/site-functions/_gangplank", "#compdef gangplank"),
        (
            "share/fish/vendor_completions.d/gangplank.fish",
            "complete -c gangplank",
        ),
    ] {
        assert!(read(file).contains(text), "{file} lacks {text}");
    }
    let licences = read("share/doc/gangplank/THIRD-PARTY-LICENSES");
    assert!(licences.contains("======== rustls ") && licences.contains("Tokio Contributors"));
    assert!(!licences.contains("======== proptest "));
}

#[test]
fn the_archives_binary_proxies_https_without_docker() {
    unpacked();
    let output = run(script("release/try-archive")
        .arg(ARCHITECTURE)
        .env("DIST", DIST));
    assert!(output.contains("Served through gangplank-"), "{output}");
}

#[test]
fn systemd_finds_no_fault_in_the_unit() {
    let folder = tempfile::tempdir().unwrap();
    let unit = folder.path().join("gangplank.service");
    let installed = read(UNIT).replace("/usr/local", unpacked().to_str().unwrap());
    fs::write(&unit, installed).unwrap();
    let socket = unit.with_extension("socket");
    fs::write(&socket, read("lib/systemd/system/gangplank.socket")).unwrap();
    let output = run(Command::new("systemd-analyze")
        .args(["verify", "--man=no"])
        .args([unit, socket]));
    // An unknown key or a bad value is only a warning. Other units may have their own.
    assert!(!output.contains("gangplank"), "{output}");
}

/// A container stands in for systemd: the unit's command and variables, a user that is only in
/// Docker's group, and nothing writable but the unit's folders.
fn start_as_the_unit_does(stack: &Stack) -> Proxy {
    let unit = read(UNIT);
    let name = format!("{}-unit", stack.id);
    let mut command = Command::new("docker");
    command
        .args(["run", "--detach", "--name", &name, "--network", &stack.id])
        .args(["--label", &stack.label(), "--no-healthcheck"])
        .args([
            "--user=999:999",
            "--cap-drop=ALL",
            "--read-only",
            "--ipc=none",
        ])
        .args(["--sysctl", "net.ipv4.ip_unprivileged_port_start=0"])
        .arg(format!(
            "--env=DOCKER_CONTAINER_FILTERS=label={}",
            stack.label()
        ))
        .arg(format!("--volume={}:/usr/local:ro", unpacked().display()))
        .arg("--env-file")
        .arg(unpacked().join("share/doc/gangplank/gangplank.env"));

    let socket = "/var/run/docker.sock";
    assert_eq!(values(&unit, "SupplementaryGroups"), ["docker"]);
    command.arg(format!(
        "--group-add={}",
        fs::metadata(socket).unwrap().gid()
    ));
    command.arg(format!("--volume={socket}:{socket}"));
    for variable in values(&unit, "Environment") {
        command.args(["--env", variable]);
    }
    for (key, parent) in [
        ("StateDirectory", "/var/lib"),
        ("RuntimeDirectory", "/run"),
        ("CacheDirectory", "/var/cache"),
        ("LogsDirectory", "/var/log"),
    ] {
        for folder in values(&unit, key) {
            command.arg(format!("--tmpfs={parent}/{folder}:uid=999,gid=999"));
        }
    }

    let links = "awk '$1 == \"L\" { print $7, \".\" $2 }' lib/tmpfiles.d/gangplank.conf";
    let link = shell(unpacked(), links);
    shell(
        &stack.path(""),
        &format!("mkdir -p etc/gangplank; ln -s {link}"),
    );
    let configuration = stack.path("etc/gangplank");
    command.arg(format!(
        "--volume={}:/etc/gangplank:ro",
        configuration.display()
    ));

    run(command
        .args(["--entrypoint=", IMAGE])
        .args(values(&unit, "ExecStart")[0].split(' ')));
    Proxy::ready(Container {
        name,
        network: stack.id.clone(),
    })
}

#[test]
fn the_units_command_serves_reloads_and_stops_with_only_the_units_folders() {
    unpacked();
    let _turn = take_turn();
    let stack = Stack::new();
    let proxy = start_as_the_unit_does(&stack);
    stack.app("web", "VIRTUAL_HOST=a.localhost ACME_HOST=a.localhost");
    stack.write("root.pem", proxy.exec("gangplank root-ca"));
    let root = stack.path("root.pem");
    let reply = proxy.await_trusted(root.to_str().unwrap(), "a.localhost");
    assert_eq!(reply.header("x-name"), "web");

    proxy.exec(&values(&read(UNIT), "ExecReload")[0].replace("$MAINPID", "1"));
    proxy.exec("gangplank health && test -s /var/lib/gangplank/a.localhost.crt");
    // A body that outgrows memory needs the spool.
    let doctor = proxy.exec("gangplank doctor");
    assert!(!doctor.contains("GANGPLANK_SPOOL_DIR"), "{doctor}");

    proxy.docker("stop");
    assert_eq!(proxy.inspect("{{.State.ExitCode}}"), "0");
}

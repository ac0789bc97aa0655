//! A guard stays when its container goes, also across a restart.

use super::{ANN, application, login};
use crate::admin::Command;
use crate::harness::{Setup, container};
use crate::model::sha1_hex;

#[test]
fn a_stopped_containers_guard_stays_across_a_restart_until_the_operator_drops_it() {
    let (backend, _) = application();
    let root = container("root", backend.port, &format!("VIRTUAL_BASIC_AUTH={ANN}"));
    let api = || container("api", backend.port, "VIRTUAL_PATH=/api/");
    let proxy = Setup::new()
        .container(root)
        .container(api())
        .snippet("location /files/ { FILE }")
        .start();
    proxy.deploy(vec![api()]);
    assert_eq!(proxy.statuses(["/files/x", "/api/"], &[]), [401, 401]);
    assert_eq!(
        proxy.statuses(["/files/x", "/api/"], &[&login("ann")]),
        [200, 200]
    );
    proxy.wait_for_log("root: has gone, and its guard stays on / of a.test");

    // After a reboot, the proxy may be the first to run.
    let proxy = proxy.stop().start();
    proxy.deploy(vec![api()]);
    assert_eq!(proxy.get("/files/x").status(), 401);

    let unguard = || {
        proxy.command(Command::Unguard {
            host: "A.test".into(),
        })
    };
    assert!(unguard().unwrap().ends_with("the container that was at /"));
    assert_eq!(proxy.get("/files/x").status(), 200);
    assert!(
        unguard()
            .unwrap_err()
            .contains("has no guard of a container that has gone")
    );
    assert_eq!(
        proxy
            .stop()
            .container(api())
            .start()
            .get("/files/x")
            .status(),
        200
    );
}

#[test]
fn a_guard_ends_with_a_successor_that_has_none_or_when_nothing_is_served_there() {
    let (backend, _) = application();
    let at = |name, settings: &str| container(name, backend.port, settings);
    let admin = || at("admin", "VIRTUAL_PATH=/admin/ VIRTUAL_ALLOW=192.0.2.1");
    let proxy = Setup::new()
        .container(at("root", ""))
        .container(admin())
        .start();
    proxy.deploy(vec![at("root", "")]);
    assert_eq!(proxy.statuses(["/", "/admin/x"], &[]), [200, 403]);
    proxy.deploy(vec![at("root", ""), at("open", "VIRTUAL_PATH=/admin/")]);
    assert_eq!(proxy.get("/admin/x").status(), 200);

    // Nor does it end because the container above had the same guard for a while.
    let guarded_root = || at("root", "VIRTUAL_ALLOW=192.0.2.1");
    for containers in [
        vec![guarded_root(), admin()],
        vec![guarded_root()],
        vec![at("root", "")],
    ] {
        proxy.deploy(containers);
    }
    assert_eq!(proxy.get("/admin/x").status(), 403);

    for left in [vec![at("api", "VIRTUAL_PATH=/api/")], vec![]] {
        proxy.deploy(vec![at("root", ""), admin()]);
        proxy.deploy(left);
        proxy.deploy(vec![at("root", "")]);
        assert_eq!(proxy.get("/admin/x").status(), 200);
    }
}

#[test]
fn a_snippets_files_stay_guarded_whichever_container_of_a_stack_starts_first() {
    let (backend, _) = application();
    let root = || container("root", backend.port, "");
    let proxy = Setup::new()
        .container(root())
        .container(container("admin", backend.port, "VIRTUAL_PATH=/admin/"))
        .file("vhost.d/a.test_location", "deny all;")
        .file(
            &format!("vhost.d/a.test_{}_location", sha1_hex("/")),
            "gzip on;",
        )
        .snippet("location /admin/files/ { FILE }")
        .start();
    proxy.deploy(vec![]);
    proxy.deploy(vec![root()]);
    assert_eq!(proxy.statuses(["/", "/admin/files/"], &[]), [200, 403]);
}

#[test]
fn guards_that_cannot_be_stored_are_reported_where_they_could_outlast_their_container() {
    let (backend, _) = application();
    let root = || container("root", backend.port, "VIRTUAL_ALLOW=192.0.2.1");
    let proxy = Setup::new().start();
    // Not even root can make a folder in the place of a file.
    std::fs::create_dir_all(proxy.folder.path().join("certs")).unwrap();
    std::fs::write(proxy.folder.path().join("certs/.gangplank"), "").unwrap();
    proxy.deploy(vec![root()]);
    proxy.get("/first");
    proxy.wait_for_log("/first");
    assert!(!proxy.log().contains("cannot store"));
    proxy.deploy(vec![
        root(),
        container("api", backend.port, "VIRTUAL_PATH=/api/"),
    ]);
    proxy.wait_for_log("cannot store which paths are guarded");
    proxy.deploy(vec![container("api", backend.port, "VIRTUAL_PATH=/api/")]);
    assert_eq!(proxy.get("/api/").status(), 403);
}

#[test]
fn an_exception_for_a_container_that_has_gone_opens_nothing_of_another() {
    let (backend, _) = application();
    let root = || container("root", backend.port, "");
    let guarded = format!("VIRTUAL_PATH=/admin/ VIRTUAL_BASIC_AUTH={ANN}");
    let exception = format!("vhost.d/a.test_{}_location", sha1_hex("/admin/hook/"));
    let proxy = Setup::new()
        .container(root())
        .container(container("admin", backend.port, &guarded))
        .container(container("hook", backend.port, "VIRTUAL_PATH=/admin/hook/"))
        .file(&exception, "auth_basic off; deny 192.0.2.9;")
        .start();
    assert_eq!(proxy.statuses(["/admin/", "/admin/hook/"], &[]), [401, 200]);
    proxy.deploy(vec![root()]);
    assert_eq!(proxy.statuses(["/admin/", "/admin/hook/"], &[]), [401, 401]);
}

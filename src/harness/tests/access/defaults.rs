//! The proxy's own access variables are a default for each container, which may override them.

use super::{ANN, REFUSED, application, login};
use crate::harness::{Backend, Setup, container};

#[test]
fn the_proxys_default_covers_what_lies_below_a_container_that_keeps_it() {
    let (backend, _) = application();
    let (service, _) = Backend::always(REFUSED);
    let authorizer = format!("http://127.0.0.1:{}/", service.port);
    for (variable, value, undone, status) in [
        ("VIRTUAL_FORWARD_AUTH", authorizer.as_str(), "off", 403),
        ("VIRTUAL_BASIC_AUTH", ANN, "off", 401),
        ("VIRTUAL_ALLOW", "192.0.2.1", "all", 403),
    ] {
        let open = |name, path: &str| {
            container(
                name,
                backend.port,
                &format!("VIRTUAL_PATH={path} {variable}={undone}"),
            )
        };
        let others = || vec![open("root", "/"), open("hook", "/admin/hook/")];
        let mut setup = Setup::new()
            .variable(variable, value)
            .snippet("location /admin/files/ { FILE } location /files/ { FILE }");
        setup.containers = others();
        let proxy = setup
            .container(container("admin", backend.port, "VIRTUAL_PATH=/admin/"))
            .start();
        for _with_and_without in 0..2 {
            assert_eq!(
                proxy.statuses(["/admin/", "/admin/files/", "/files/", "/admin/hook/"], &[]),
                [status, status, 200, 200]
            );
            proxy.deploy(others());
        }
    }
}

#[test]
fn a_default_address_list_lifts_no_password_further_out() {
    let (backend, _) = application();
    let admin = format!("VIRTUAL_PATH=/admin/ VIRTUAL_BASIC_AUTH={ANN}");
    let proxy = Setup::new()
        .variable("VIRTUAL_ALLOW", "127.0.0.1")
        .container(container("root", backend.port, "VIRTUAL_ALLOW=all"))
        .container(container("admin", backend.port, &admin))
        .container(container("api", backend.port, "VIRTUAL_PATH=/admin/api/"))
        .snippet("location /admin/api/files/ { FILE }")
        .start();
    let targets = ["/", "/admin/api/", "/admin/api/files/"];
    assert_eq!(proxy.statuses(targets, &[]), [200, 401, 401]);
    assert_eq!(proxy.statuses(targets, &[&login("ann")]), [200; 3]);
}

/// The other locations inherit it from the site, as they do in nginx.
#[test]
fn a_snippet_lifts_a_default_of_the_whole_site_only_in_its_own_block() {
    let (backend, _) = application();
    let (service, _) = Backend::always(REFUSED);
    let authorizer = format!("http://127.0.0.1:{}/", service.port);
    for (variable, value, lifting, status) in [
        (
            "VIRTUAL_FORWARD_AUTH",
            &*authorizer,
            "auth_request off;",
            403,
        ),
        ("VIRTUAL_BASIC_AUTH", ANN, "auth_basic off;", 401),
    ] {
        let snippet = format!(
            "location /open/ {{ {lifting} FILE location /open/nested/ {{ FILE }} }}
             location /open/files/ {{ FILE }}"
        );
        let proxy = Setup::before(&backend)
            .variable(variable, value)
            .container(container("inner", backend.port, "VIRTUAL_PATH=/open/app/"))
            .snippet(&snippet)
            .start();
        let lifted = proxy.statuses(["/open/", "/open/nested/"], &[]);
        assert_eq!(lifted, [200; 2], "{variable}");
        let guarded = proxy.statuses(["/", "/open/app/", "/open/files/"], &[]);
        assert_eq!(guarded, [status; 3], "{variable}");
    }
}

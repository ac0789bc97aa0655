//! An authorizer does not guard its own login service, and nothing else passes for that.

use super::{REFUSED, application};
use crate::harness::backend::OK;
use crate::harness::{Backend, Setup, container};

#[test]
fn a_location_is_not_taken_for_the_login_service_because_of_its_prefix() {
    let (backend, _) = application();
    let (service, _) = Backend::always(REFUSED);
    let snippet = format!(
        "location = /api/verify {{ internal; proxy_pass http://127.0.0.1:{}/check; }} \
         location /api/ {{ proxy_pass http://a.test; }}",
        service.port
    );
    let proxy = Setup::before(&backend)
        .file("vhost.d/a.test_location", "auth_request /api/verify;")
        .snippet(&snippet)
        .start();
    assert_eq!(proxy.get("/api/x").status(), 403);
}

#[test]
fn only_the_location_with_the_authorizers_path_is_open_of_those_with_its_backend() {
    let (backend, _) = application();
    let (service, _) = Backend::answering(|request| match request.target() {
        "/oauth2/auth" => REFUSED.into(),
        _ => OK.into(),
    });
    let pass = format!("proxy_pass http://127.0.0.1:{};", service.port);
    let proxy = Setup::before(&backend)
        .file("vhost.d/a.test_location", "auth_request /oauth2/auth;")
        .snippet(&format!(
            "location /oauth2/ {{ {pass} }} location /users/ {{ {pass} }}"
        ))
        .start();
    assert_eq!(
        proxy.statuses(["/oauth2/start", "/users/"], &[]),
        [200, 403]
    );
}

#[test]
fn a_container_is_the_login_service_by_its_name_unless_that_could_be_a_public_one() {
    let (backend, requests) = application();
    for (name, is_open) in [("login", true), ("login.example.com", false)] {
        let guard = format!("VIRTUAL_FORWARD_AUTH=http://{name}:1/");
        let proxy = Setup::new()
            .container(container("app", backend.port, &guard))
            .container(container(name, backend.port, "VIRTUAL_PATH=/login/"))
            .start();
        assert_eq!(proxy.get("/login/").status() == 200, is_open, "{name}");
        assert_eq!(requests.so_far().len(), usize::from(is_open), "{name}");
    }
}

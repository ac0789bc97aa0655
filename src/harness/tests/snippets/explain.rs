//! `gangplank explain` names the status that a real request gets.

use crate::harness::Setup;
use crate::harness::backend::{Backend, OK};

#[test]
fn it_names_the_status_that_an_error_page_comes_to() {
    let (backend, _) = Backend::always(OK);
    let snippet = "root /etc/nginx/site;
        location /found { error_page 410 /page; return 410; }
        location /missing { error_page 410 /no-page; return 410; }
        location /denied { error_page 410 /forbidden; return 410; }
        location /changed { error_page 410 =200 /page; return 410; }
        location = /page { try_files /page =404; }
        location = /no-page { try_files /no-page =404; }
        location = /forbidden { deny all; }";
    let proxy = Setup::before(&backend)
        .file("site/page", "the page")
        .file("vhost.d/a.test", snippet)
        .start();
    for (path, status) in [
        ("/found", 410),
        ("/missing", 404),
        ("/denied", 403),
        ("/changed", 200),
    ] {
        assert_eq!(proxy.get(path).status(), status, "{path}");
        let explanation = proxy.explanation(path);
        let result = explanation
            .lines()
            .find_map(|line| line.strip_prefix("Result"));
        let named = result.unwrap().split_whitespace().next().unwrap();
        assert_eq!(named, status.to_string(), "{explanation}");
    }
}

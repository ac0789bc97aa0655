//! What becomes of open connections when the proxy stops and another process keeps its ports.

use std::time::Duration;

use crate::harness::backend::OK;
use crate::harness::{Backend, Setup};

const REQUEST: &str = "POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 0\r\n\r\n";

#[test]
fn an_idle_or_new_connection_may_send_one_more_request_within_a_second() {
    let (backend, _requests) = Backend::always(OK);
    let setup = Setup {
        has_kept_ports: true,
        ..Setup::before(&backend)
    };
    let proxy = setup.start();
    let mut new = proxy.connect();
    let [mut idle, mut silent] = [(); 2].map(|()| proxy.send(REQUEST));
    assert_eq!(
        [idle.response().status(), silent.response().status()],
        [200, 200]
    );
    let clock = proxy.pause_clock();
    clock.advance(Duration::from_secs(10));

    proxy.stop_signal.cancel();
    clock.advance(Duration::from_millis(800));
    for client in [&mut idle, &mut new] {
        client.send(REQUEST);
        let response = client.response();
        assert_eq!(
            (response.status(), response.field("connection")),
            (200, Some("close"))
        );
    }
    clock.advance(Duration::from_millis(800));
    assert!(silent.is_closed());
}

//! A holder and its proxies, in one process.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;

use tokio::task::spawn_local;

use super::*;
use crate::model::PortHolder;

/// Port 0 gives each test a port of its own. The addresses tell its sockets apart.
fn on_loopback(last: u8, udp: bool) -> Binding {
    let address = (Ipv4Addr::new(127, 0, 0, last), 0).into();
    Binding { address, udp }
}

fn start_holder(path: &Path) {
    let path = path.to_owned();
    spawn_local(async move {
        let Err(problem) = hold_ports(&path, &[], PortHolder::default()).await;
        panic!("{problem}");
    });
}

async fn connect(path: &Path) -> HolderClient {
    HolderClient::connect(path, &Default::default()).await
}

async fn port_of(client: &mut HolderClient, binding: Binding) -> u16 {
    let socket = client.open(binding).await.unwrap();
    socket.local_addr().unwrap().as_socket().unwrap().port()
}

#[tokio::test(flavor = "local")]
async fn a_client_that_connects_between_two_proxies_is_accepted_by_the_second() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ports.sock");
    start_holder(&path);
    let binding = on_loopback(1, false);
    let port = port_of(&mut connect(&path).await, binding).await;

    let visitor = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    let listener = TcpListener::from(connect(&path).await.open(binding).await.unwrap());
    assert_eq!(listener.accept().unwrap().1, visitor.local_addr().unwrap());
}

#[tokio::test(flavor = "local")]
async fn a_port_is_closed_only_when_no_connected_proxy_keeps_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ports.sock");
    start_holder(&path);
    let [mut old, mut new] = [connect(&path).await, connect(&path).await];
    let binding = on_loopback(1, true);
    let marked = old.open(binding).await.unwrap();
    marked.set_broadcast(true).unwrap();
    let is_same = async |client: &mut HolderClient| {
        let socket = client.open(binding).await.unwrap();
        socket.broadcast().unwrap()
    };

    new.keep_only(Vec::new()).await;
    assert!(is_same(&mut old).await);
    old.keep_only(Vec::new()).await;
    assert!(!is_same(&mut old).await);
}

#[tokio::test(flavor = "local")]
async fn the_holders_failure_to_bind_reaches_the_proxy_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ports.sock");
    start_holder(&path);
    let other = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let taken = Binding {
        address: other.local_addr().unwrap(),
        udp: false,
    };
    let mut client = connect(&path).await;
    let error = client.open(taken).await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::AddrInUse);
    assert_ne!(port_of(&mut client, on_loopback(2, false)).await, 0);
}

//! Unix sockets that snippets pass to, and that cannot be connected to.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use tokio::net::UnixStream;

use crate::model::{Action, Diagnostic, ExternalUpstream, Forward, Pass, Route, Target};
use crate::routing::RouteTable;

/// Each with one of the blocks that name it.
type Sockets<'a> = BTreeMap<&'a Path, &'a str>;

pub async fn unreachable(table: &RouteTable) -> Vec<Diagnostic> {
    let mut sockets = Sockets::new();
    table
        .sites
        .iter()
        .for_each(|site| collect(&site.routes, &mut sockets));
    for stream in table.streams.values() {
        if let Target::External(external, _) = &stream.to {
            add(external, &stream.origin, &mut sockets);
        }
    }
    let mut findings = Vec::new();
    for (path, origin) in sockets {
        findings.extend(examine(path, origin).await);
    }
    findings
}

fn collect<'a>(routes: &'a [Arc<Route>], sockets: &mut Sockets<'a>) {
    for route in routes {
        if let Action::Forward(Forward {
            target: Target::External(external, _),
            ..
        })
        | Action::Compute(Pass {
            socket: Some(external),
            ..
        }) = &route.action
        {
            add(external, &route.origin, sockets);
        }
        collect(&route.nested, sockets);
    }
}

fn add<'a>(external: &'a ExternalUpstream, origin: &'a str, sockets: &mut Sockets<'a>) {
    sockets.extend(
        external
            .servers
            .iter()
            .filter_map(|server| Some((server.socket.as_deref()?, origin))),
    );
}

async fn examine(path: &Path, origin: &str) -> Option<Diagnostic> {
    let error = UnixStream::connect(path).await.err()?;
    let fix = match error.kind() {
        ErrorKind::NotFound => "start the application, and mount the socket's folder in the proxy \
                                too"
        .into(),
        ErrorKind::PermissionDenied => format!(
            "let user {} write to it",
            rustix::process::geteuid().as_raw()
        ),
        ErrorKind::WouldBlock => "give the application more workers".into(),
        _ => "start the application; mount the socket's folder, because a mounted socket does not \
              outlast a restart"
            .into(),
    };
    let problem = format!(
        "passes to the socket {}, which takes no connection ({error})",
        path.display()
    );
    Some(Diagnostic::error(origin, problem, fix))
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    #[tokio::test]
    async fn a_missing_socket_and_one_that_is_left_over_have_their_own_fixes() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("app.sock");
        assert!(
            examine(&path, "a.conf:1")
                .await
                .unwrap()
                .fix
                .contains("in the proxy too")
        );
        // Unlike a listener that is dropped, this cannot live on in another test's child process.
        let unheard =
            socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::STREAM, None).unwrap();
        unheard
            .bind(&socket2::SockAddr::unix(&path).unwrap())
            .unwrap();
        assert!(
            examine(&path, "a.conf:1")
                .await
                .unwrap()
                .fix
                .contains("outlast a restart")
        );
        std::fs::remove_file(&path).unwrap();
        let _listener = UnixListener::bind(&path).unwrap();
        assert_eq!(examine(&path, "a.conf:1").await, None);
    }
}

//! The images under test, and a Compose project that runs them.

use std::path::Path;
use std::process::Command;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::support::image::{build_image, remove_image};
use crate::support::*;

pub const IMAGE: &str = "gangplank-test";
pub const APP_IMAGE: &str = "gangplank-test-app";

/// The first turn builds both images, and the stripped binary that is in the first.
pub fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: LazyLock<Mutex<()>> = LazyLock::new(|| {
        build_image(IMAGE);
        remove_image(APP_IMAGE);
        let context = tempfile::tempdir().unwrap();
        std::fs::copy(backend_binary(), context.path().join("app")).unwrap();
        std::fs::write(
            context.path().join("Dockerfile"),
            format!(
                "FROM {}\nCOPY app /app\nENV NAME=app\nCMD [\"/app\"]\n",
                base_image()
            ),
        )
        .unwrap();
        run(Command::new("docker")
            .args(["build", "--quiet", "--tag", APP_IMAGE])
            .arg(context.path()));
        Mutex::default()
    });
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A project that has the proxy in it, published on loopback.
pub struct Front {
    pub project: Project,
    pub https_port: u16,
    root: tempfile::NamedTempFile,
    /// The options of Compose that name its file and the addition.
    files: String,
    _addition: tempfile::NamedTempFile,
}

impl Front {
    pub fn up(program: &str, file: &str, network: &str) -> Self {
        Self::up_with(program, file, network, &[])
    }

    pub fn up_with(program: &str, file: &str, network: &str, more: &[(&str, &str)]) -> Self {
        let https_port = free_port();
        let published = [free_port(), https_port].map(|port| format!("127.0.0.1:{port}"));
        // The addition keeps the proxy from ordering certificates for other containers on this engine.
        let mut addition = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
        std::io::Write::write_all(
            &mut addition,
            b"services: {proxy: {environment: {ACME_CA_URI: local}, dns: 127.0.0.1}}",
        )
        .unwrap();
        let group = shell(Path::new("/"), "stat -c %g /var/run/docker.sock");
        let variables = [
            ("DOCKER_GID", group.as_str()),
            ("GANGPLANK_IMAGE", IMAGE),
            ("APP_IMAGE", APP_IMAGE),
            ("IDLE_IMAGE", APP_IMAGE),
            ("PROXY_NETWORK", network),
            ("PUBLISH_HTTP", &published[0]),
            ("PUBLISH_HTTPS", &published[1]),
        ];
        let front = Self {
            project: Project::new(program, file, &[&variables, more].concat()),
            https_port,
            root: tempfile::NamedTempFile::new().unwrap(),
            files: format!("-f {REPOSITORY}/{file} -f {}", addition.path().display()),
            _addition: addition,
        };
        front.compose("up -d");
        std::fs::write(
            front.root.path(),
            front.project.compose("exec -T proxy gangplank root-ca"),
        )
        .unwrap();
        front
    }

    /// With the addition, which any command that creates containers needs.
    pub fn compose(&self, words: &str) -> String {
        self.project.compose(&format!("{} {words}", self.files))
    }

    pub fn serve_second_project(&self, program: &str, network: &str) -> Project {
        let variables = [("APP_IMAGE", APP_IMAGE), ("PROXY_NETWORK", network)];
        let shop = Project::new(program, "examples/second-project/compose.yaml", &variables);
        shop.compose("up -d");
        assert_eq!(
            self.await_https("shop.localhost", "/").header("x-name"),
            "app"
        );
        shop
    }

    pub fn root(&self) -> &str {
        self.root.path().to_str().unwrap()
    }

    pub fn await_https(&self, host: &str, target: &str) -> Reply {
        let mut reply = Reply::default();
        wait_for(host, || {
            reply = curl(
                "127.0.0.1",
                &[
                    "--cacert",
                    self.root(),
                    &format!("https://{host}:{}{target}", self.https_port),
                ],
            );
            reply.status != 0
        });
        reply
    }
}

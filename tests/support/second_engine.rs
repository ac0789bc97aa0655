//! A real second Docker daemon, or Podman, on a host of its own. See `scripts/second-engine`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::{REPOSITORY, Stack, backend_binary, base_image, run, shell, try_run, wait_for};

/// Start it before any proxy that talks to it, so that it is the last to go.
pub struct SecondEngine<'a> {
    stack: &'a Stack,
    script: Child,
    folder: PathBuf,
    pub address: String,
    /// The range of its containers' addresses.
    pub containers: String,
}

impl<'a> SecondEngine<'a> {
    /// `options` gets the host's address, and gives those for dockerd.
    pub fn docker(stack: &'a Stack, options: impl FnOnce(&str) -> Vec<String>) -> Self {
        Self::start(stack, "docker", options)
    }

    pub fn podman(stack: &'a Stack) -> Self {
        Self::start(stack, "podman", |_| Vec::new())
    }

    fn start(stack: &'a Stack, kind: &str, options: impl FnOnce(&str) -> Vec<String>) -> Self {
        static NEXT: LazyLock<AtomicU8> = LazyLock::new(|| fastrand::u8(..200).into());
        let number = NEXT.fetch_add(1, Relaxed).to_string();
        let address = format!("10.213.{number}.2");
        let folder = stack.path(&format!("engine-{number}"));
        std::fs::create_dir(&folder).unwrap();
        let log = std::fs::File::create(folder.join("log")).unwrap();
        let script = Command::new(format!("{REPOSITORY}/scripts/second-engine"))
            .args([kind, folder.to_str().unwrap(), &number])
            .args(options(&address))
            .stdin(Stdio::piped())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn();
        let engine = Self {
            stack,
            script: script.unwrap(),
            folder,
            address,
            containers: format!("10.214.{number}.0/24"),
        };
        wait_for(kind, || try_run(engine.command().arg("version")).0);
        engine.load(base_image());
        engine
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.join("engine.sock")
    }

    pub fn url(&self) -> String {
        format!("unix://{}", self.socket().display())
    }

    /// Copies an image of the machine's own engine.
    pub fn load(&self, image: &str) {
        let script = format!("docker save {image} | docker --host {} load", self.url());
        shell(Path::new("/"), &script);
    }

    fn command(&self) -> Command {
        let mut command = Command::new("docker");
        command.args(["--host", &self.url()]);
        command
    }

    /// Runs `docker WORDS…` against it.
    #[track_caller]
    pub fn run(&self, words: &str) -> String {
        run(self.command().args(words.split_whitespace()))
    }

    /// `options` are those of `docker run`.
    #[track_caller]
    pub fn app(&self, name: &str, options: &str) {
        self.run(&format!(
            "run --detach --name={name} --label={} --dns=127.0.0.1 --env=NAME={name} \
             --volume={}:/app:ro --volume={}:/journal {options} {} /app",
            self.stack.label(),
            backend_binary().display(),
            self.stack.path("journal").display(),
            base_image(),
        ));
    }

    /// From now on no packet reaches it, and nobody is told.
    pub fn cut_off(&self) {
        writeln!(self.script.stdin.as_ref().unwrap(), "cut").unwrap();
    }

    pub fn mend(&self) {
        writeln!(self.script.stdin.as_ref().unwrap(), "mend").unwrap();
    }
}

impl Drop for SecondEngine<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the second engine\n{}", shell(&self.folder, "tail log"));
        }
        // Their control groups would outlast the engine.
        let (_, ids) = try_run(self.command().args(["ps", "--all", "--quiet"]));
        try_run(self.command().arg("kill").args(ids.lines()));
        try_run(self.command().args(["rm", "--force"]).args(ids.lines()));
        drop(self.script.stdin.take());
        let _ = self.script.wait();
    }
}

//! An image of nginx for the stack that is migrated.

use std::process::Command;

use crate::support::*;

pub const NGINX_CONF: &str = "user root; pid /tmp/nginx.pid; events {}
    http { default_type application/octet-stream; include /etc/nginx/conf.d/*.conf; }";

/// This machine's nginx, laid out as in the official image. It must outlive the stack that uses it.
pub struct NginxImage {
    base: String,
    tag: String,
}

impl NginxImage {
    /// `steps` are the lines of a Dockerfile that derives from it, and `files` its context.
    pub fn build(steps: &str, files: &[(&str, &str)]) -> Self {
        let image = Self {
            base: unique_name(),
            tag: unique_name(),
        };
        run(Command::new(format!("{REPOSITORY}/scripts/base-image"))
            .args([&image.base, "/usr/sbin/nginx"]));
        let dockerfile = format!(
            "FROM {}\nLABEL gangplank.test={}\nENV NGINX_VERSION=1.22\nCOPY nginx.conf \
             /etc/nginx/\nRUN mkdir -p /var/lib/nginx /var/log/nginx /etc/nginx/conf.d\nCMD \
             [\"nginx\", \"-g\", \"daemon off;\"]\n{steps}",
            image.base, image.tag
        );
        let context = tempfile::tempdir().unwrap();
        for (name, text) in [
            ("Dockerfile", dockerfile.as_str()),
            ("nginx.conf", NGINX_CONF),
        ]
        .iter()
        .chain(files)
        {
            std::fs::write(context.path().join(name), text).unwrap();
        }
        run(Command::new("docker")
            .args(["build", "--network=none", "--force-rm", "-t", &image.tag])
            .arg(context.path()));
        image
    }

    /// Each option's `@` stands for the stack's folder.
    pub fn start(&self, stack: &Stack, options: &[&str]) -> Container {
        let nginx = Container {
            name: format!("{}-nginx", stack.id),
            network: stack.id.clone(),
        };
        let options = options
            .iter()
            .map(|option| option.replace('@', &stack.path("").to_string_lossy()));
        let mut command = Command::new("docker");
        command.args([
            "run",
            "--detach",
            "--name",
            &nginx.name,
            "--label",
            &stack.label(),
            "--network",
            &stack.id,
        ]);
        run(command.args(options).arg(&self.tag));
        wait_for("nginx", || {
            assert!(!nginx.logs().contains("[emerg]"), "{}", nginx.logs());
            std::net::TcpStream::connect((nginx.address(), 80)).is_ok()
        });
        nginx
    }
}

impl Drop for NginxImage {
    fn drop(&mut self) {
        try_run(Command::new("docker").args(["rmi", &self.tag, &self.base]));
    }
}

//! A temporary copy of the old proxy's configuration folder, without its keys.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use super::CONFIG;
use crate::discovery::Profile;
use crate::model::Diagnostic;

/// Where a file is one that Gangplank would read.
const SNIPPET_PLACES: [&str; 5] = ["conf.d", "vhost.d", "htpasswd", "toplevel.conf.d", "proxy.conf"];

pub struct Copy {
    folder: tempfile::TempDir,
    /// Relative to the configuration folder.
    names: BTreeSet<PathBuf>,
}

impl Copy {
    pub fn unpack(archive: &[u8]) -> io::Result<Self> {
        let mut copy = Self { folder: tempfile::tempdir()?, names: BTreeSet::new() };
        for entry in tar::Archive::new(archive).entries()? {
            let mut entry = entry?;
            let (name, kind) = (entry.path()?.iter().skip(1).collect::<PathBuf>(), entry.header().entry_type());
            let is_for_clients = ["ca.crt", "crl.pem"].iter().any(|end| name.to_string_lossy().ends_with(end));
            let is_secret =
                (name.starts_with("certs") && !is_for_clients) || name.extension().is_some_and(|end| end == "key");
            let target = entry.link_name()?.and_then(|target| Some(target.strip_prefix(CONFIG).ok()?.to_owned()));
            if (kind.is_file() || kind.is_symlink()) && !is_secret && entry.unpack_in(copy.folder.path())? {
                // An absolute link would lead out of the copy.
                if let Some(target) = target {
                    std::fs::remove_file(copy.root().join(&name))?;
                    std::os::unix::fs::symlink(copy.root().join(target), copy.root().join(&name))?;
                }
            } else if kind.is_hard_link() && !is_secret {
                // It fails where the other name is a secret's, and so was left out.
                let _ = entry.unpack_in(copy.folder.path());
            }
            copy.names.extend((!kind.is_dir()).then_some(name));
        }
        Ok(copy)
    }

    pub fn root(&self) -> PathBuf {
        self.folder.path().join("nginx")
    }

    pub fn restore_paths(&self, text: &str) -> String {
        text.replace(&*self.root().to_string_lossy(), CONFIG)
    }

    pub fn has_certificate(&self, stem: &str) -> bool {
        self.names.contains(Path::new(&format!("certs/{stem}.crt"))) || Path::new(stem).is_absolute()
    }

    /// What a change of image would lose, or leave unread.
    pub fn unmounted(&self, proxy: &Profile) -> Vec<Diagnostic> {
        let snippets = self.names.iter().filter(|name| {
            SNIPPET_PLACES.iter().any(|place| name.starts_with(place)) && *name != Path::new("conf.d/default.conf")
        });
        let baked = snippets.map(|name| Path::new(CONFIG).join(name)).filter(|path| proxy.mount_at(path).is_none());
        let baked = baked.map(|path| {
            let (path, name) = (path.display(), &proxy.container.name);
            let fix = format!("save it with \"docker cp {name}:{path} .\", and mount it at the same path");
            Diagnostic::error(&path, "is part of the old image or container, and would be lost", fix)
        });
        let unread = proxy.mounts.iter().filter(|mount| is_for_nginx_only(&mount.target)).map(|mount| {
            Diagnostic::error(
                &mount.target,
                "is not read, because there is no nginx",
                "move your changes in it to conf.d or vhost.d",
            )
        });
        baked.chain(unread).collect()
    }
}

pub fn is_for_nginx_only(target: &str) -> bool {
    target.ends_with(".tmpl") || target == "/etc/nginx/nginx.conf"
}

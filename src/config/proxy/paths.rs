//! Where the proxy finds its files and its control socket.

use std::path::PathBuf;

use super::environment::environment;
use super::log_folder::LogFolder;
use crate::config::settings::reader::Reader;
use crate::config::settings::setting::Scope;
use crate::config::settings::table as s;

#[derive(Debug, Clone)]
pub struct Folders {
    pub config: PathBuf,
    pub html: PathBuf,
    pub logs: LogFolder,
    pub acmesh: PathBuf,
    pub certbot: PathBuf,
    pub traefik_acme: Vec<PathBuf>,
    pub standalone_file: PathBuf,
    pub sites_file: Option<PathBuf>,
}

impl Folders {
    /// For subcommands, which must work although some other setting is wrong.
    pub fn from_environment() -> Self {
        Self::read(&mut Reader::new("proxy", &environment(), Scope::Proxy))
    }

    pub fn read(reader: &mut Reader) -> Self {
        Self {
            config: reader.or_default(&s::GANGPLANK_CONFIG_DIR),
            html: reader.or_default(&s::GANGPLANK_HTML_DIR),
            logs: LogFolder::read(reader),
            acmesh: reader.or_default(&s::GANGPLANK_ACMESH_DIR),
            certbot: reader.or_default(&s::GANGPLANK_CERTBOT_DIR),
            traefik_acme: reader.or_default(&s::GANGPLANK_TRAEFIK_ACME).0,
            sites_file: reader.or_default(&s::GANGPLANK_SITES),
            standalone_file: reader.or_default(&s::GANGPLANK_STANDALONE_FILE),
        }
    }

    pub fn certs(&self) -> PathBuf {
        self.config.join("certs")
    }

    pub fn with_secrets(&self) -> Vec<PathBuf> {
        let mut paths = vec![
            self.certs(),
            self.config.join("htpasswd"),
            self.acmesh.clone(),
            self.certbot.clone(),
            "/run/secrets".into(),
        ];
        paths.extend_from_slice(&self.traefik_acme);
        paths
    }
}

#[derive(Debug, Clone)]
pub struct ControlSocket {
    pub path: PathBuf,
    /// Whether the operator chose the path.
    pub explicit: bool,
}

impl ControlSocket {
    pub fn from_environment() -> Self {
        Self::read(&mut Reader::new("proxy", &environment(), Scope::Proxy))
    }

    pub fn read(reader: &mut Reader) -> Self {
        let setting = &s::GANGPLANK_CONTROL_SOCKET;
        Self {
            explicit: reader.text(&setting.info).is_some(),
            path: reader.or_default(setting),
        }
    }
}

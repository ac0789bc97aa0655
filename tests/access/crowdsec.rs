//! Debian's CrowdSec on loopback, with its own nginx parser and no connection to its central API.

use std::path::PathBuf;
use std::process::Command;

use crate::replica::serve;
use crate::support::*;
use crate::unpacked;

const HUB_ITEMS: [&str; 5] = [
    "parsers/s00-raw/crowdsecurity/syslog-logs.yaml",
    "parsers/s01-parse/crowdsecurity/nginx-logs.yaml",
    "parsers/s02-enrich/crowdsecurity/dateparse-enrich.yaml",
    "parsers/s02-enrich/crowdsecurity/http-logs.yaml",
    "scenarios/crowdsecurity/http-probing.yaml",
];

pub struct CrowdSec {
    /// What a proxy needs to use it.
    pub variables: String,
    folder: PathBuf,
    port: u16,
    process: Option<Process>,
}

impl CrowdSec {
    /// It follows the output of the stack's proxy, once it has been started.
    pub fn install(stack: &Stack) -> Self {
        let port = free_port();
        let folder = stack.path("crowdsec");
        let own = folder.display();
        let settings = unpacked("etc/crowdsec");
        let shared = unpacked("usr/share/crowdsec");
        let log = stack.path("native.log");
        stack.write(
            "crowdsec/acquis.yaml",
            format!("{{filename: {}, labels: {{type: nginx}}}}", log.display()),
        );
        let configuration = format!(
            "common: {{daemonize: false, log_media: stdout, log_level: info}}
config_paths: {{config_dir: {own}, data_dir: {own}, hub_dir: {own}/hub, index_path: {own}/hub/.index.json,
  simulation_path: {settings}/simulation.yaml}}
crowdsec_service: {{acquisition_path: {own}/acquis.yaml}}
db_config: {{type: sqlite, db_path: {own}/crowdsec.db, use_wal: true}}
api:
  client: {{credentials_path: {own}/credentials.yaml}}
  server: {{listen_uri: '127.0.0.1:{port}', profiles_path: {settings}/profiles.yaml, console_path: {own}/console.yaml}}
prometheus: {{enabled: false}}
"
        );
        stack.write("crowdsec/config.yaml", configuration);
        let link = |item: &str| {
            let (place, _) = item.split_once("/crowdsecurity/").unwrap();
            format!("mkdir -p {place} && ln -s {own}/hub/{item} {place}/\n")
        };
        let links = String::from_iter(HUB_ITEMS.map(link));
        shell(
            &folder,
            &format!(
                "cp -r {shared}/hub . && cp -r {settings}/patterns . && touch credentials.yaml\n{links}"
            ),
        );
        let mut crowdsec = Self {
            variables: String::new(),
            folder,
            port,
            process: None,
        };
        crowdsec.cscli("machines add tests --auto --force");
        let key = crowdsec.cscli("bouncers add gangplank --output raw --error");
        crowdsec.variables =
            format!("GANGPLANK_CROWDSEC_URL=http://127.0.0.1:{port} GANGPLANK_CROWDSEC_KEY={key}");
        crowdsec
    }

    pub fn start(&mut self, stack: &Stack) {
        let process = serve(stack, self.port, &mut self.program("crowdsec"));
        process.wait_for_log("Starting processing data");
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    #[track_caller]
    pub fn cscli(&self, arguments: &str) -> String {
        run(self.program("cscli").args(arguments.split(' ')))
    }

    fn program(&self, name: &str) -> Command {
        let mut command = Command::new(unpacked(&format!("usr/bin/{name}")));
        command
            .env_clear()
            .arg("-c")
            .arg(self.folder.join("config.yaml"));
        command
    }
}

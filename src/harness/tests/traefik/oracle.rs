//! Real Traefik, which gets the same labels as the proxy from a stand-in for Docker's API.

use serde_json::{Value, json};

use crate::harness::fixtures::process::REPOSITORY;
use crate::harness::programs::Server;
use crate::harness::stack::Stack;
use crate::harness::{Backend, connect, wait_for};

pub struct Labelled {
    pub name: String,
    pub port: u16,
    pub labels: Vec<(String, String)>,
}

pub struct Traefik {
    pub port: u16,
    pub https_port: u16,
    _server: Server,
}

impl Traefik {
    /// `flags` are further ones. It has read all labels once it serves `ready.test`.
    pub fn start(stack: &Stack, containers: &[Labelled], flags: &str) -> Self {
        let docker = docker_api(containers);
        let [port, https_port] = [(); 2].map(|()| stack.port());
        let command = format!(
            "{REPOSITORY}/target/conda/bin/traefik --global.checknewversion=false \
             --global.sendanonymoususage=false --entrypoints.web.address=127.0.0.1:{port} \
             --entrypoints.websecure.address=127.0.0.1:{https_port} \
             --providers.docker.endpoint=tcp://127.0.0.1:{} --providers.docker.watch=false \
             --providers.docker.exposedbydefault=false --providers.providersthrottleduration=10ms \
             --providers.file.filename=dynamic.yml {flags}",
            docker.port
        );
        let server = stack.server(port, &command);
        wait_for("Traefik's routers", || {
            let mut client = connect(port);
            client.send("GET / HTTP/1.1\r\nHost: ready.test\r\n\r\n");
            client.response().status() == 200
        });
        Self {
            port,
            https_port,
            _server: server,
        }
    }
}

fn docker_api(containers: &[Labelled]) -> Backend {
    let inspections: Vec<_> = containers.iter().map(inspection).collect();
    let (api, _) = Backend::answering(move |request| {
        let path = request.target().split('?').next().unwrap();
        let answer = match Vec::from_iter(path.rsplit('/').take(2))[..] {
            ["json", "containers"] => inspections
                .iter()
                .map(|one| json!({"Id": one["Id"]}))
                .collect(),
            ["json", id] => inspections
                .iter()
                .find(|one| one["Id"] == id)
                .unwrap()
                .clone(),
            _ => json!({"Version": "28.0.0", "ApiVersion": "1.48"}),
        };
        let body = answer.to_string();
        let head = format!(
            "HTTP/1.1 200 OK\r\nApi-Version: 1.48\r\nContent-Type: application/json\r\n\
             Content-Length: {}\r\n\r\n",
            body.len()
        );
        let is_head = request.start_line.starts_with("HEAD");
        (head + if is_head { "" } else { &body }).into()
    });
    api
}

fn inspection(container: &Labelled) -> Value {
    let labels = container
        .labels
        .iter()
        .map(|(name, value)| (name.clone(), json!(value)));
    json!({
        "Id": container.name,
        "Name": format!("/{}", container.name),
        "State": {"Running": true, "Status": "running"},
        "HostConfig": {"NetworkMode": "bridge"},
        "Config": {"Labels": serde_json::Map::from_iter(labels)},
        "NetworkSettings": {
            "Ports": {format!("{}/tcp", container.port): null},
            "Networks": {"bridge": {"IPAddress": "127.0.0.1"}},
        },
    })
}

//! Containers and plans, from settings in one line.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::config::{ProxyConfig, keep_site_settings};
use crate::discovery::MountedFiles;
use crate::model::{Attachment, Container, Networking, Overrides, ProxyNetworks};
use crate::routing::{Inputs, Plan, Workload, build};

pub fn network(last: u8) -> Attachment {
    Attachment {
        ipv4: Some([10, 0, 0, last].into()),
        ipv6: Some([0xfd00, 0, 0, 0, 0, 0, 0, last.into()].into()),
        gateway: Some([10, 0, last, 1].into()),
        bridged: true,
        ..Attachment::default()
    }
}

pub fn networks(named: &[(&str, Attachment)]) -> BTreeMap<String, Attachment> {
    named
        .iter()
        .map(|(name, network)| ((*name).to_owned(), network.clone()))
        .collect()
}

/// Settings are written `NAME=value NAME=value`.
fn pairs(settings: &str) -> Vec<(&str, &str)> {
    settings
        .split(' ')
        .filter_map(|pair| pair.split_once('='))
        .collect()
}

pub fn container(name: &str, settings: &str) -> Container {
    let networking = Networking::Attached(networks(&[("web", network(2))]));
    Container {
        id: name.into(),
        name: name.into(),
        settings: keep_site_settings(pairs(settings), []),
        networking,
        ..Container::default()
    }
}

pub fn proxy_networks() -> ProxyNetworks {
    ProxyNetworks {
        container: Some("proxy".into()),
        networks: Some(networks(&[("web", network(1))])),
        joining: None,
    }
}

pub fn plan_for(proxy: &str, containers: Vec<Container>, certificates: &[&str]) -> Plan {
    let config = &ProxyConfig::from_pairs(&pairs(proxy)).unwrap();
    build(&Inputs {
        config,
        proxy_networks: &proxy_networks(),
        workloads: &containers
            .into_iter()
            .map(|container| Workload::under(config, Arc::new(container)))
            .collect::<Vec<_>>(),
        mounted: &Default::default(),
        overrides: &Overrides::default(),
        guarded: &Default::default(),
        has_certificate: &|stem| certificates.contains(&stem),
    })
}

pub fn plan(containers: &[&str]) -> Plan {
    plan_for(
        "",
        containers
            .iter()
            .enumerate()
            .map(|(index, settings)| container(&format!("c{index}"), settings))
            .collect(),
        &[],
    )
}

pub fn site_for(plan: &Plan, port: u16, host: &str) -> Option<String> {
    plan.table
        .site(port, port % 1000 == 443, host)
        .unwrap()
        .map(|site| site.pattern.to_string())
}

/// Each file has its path in the configuration folder, and its text.
pub fn plan_with_files(containers: &[&str], files: &[(&str, &str)]) -> Plan {
    plan_with_settings_and_files("", containers, files)
}

pub fn plan_with_settings_and_files(
    proxy: &str,
    containers: &[&str],
    files: &[(&str, &str)],
) -> Plan {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    let mut settings = pairs(proxy);
    settings.push(("GANGPLANK_CONFIG_DIR", folder.path().to_str().unwrap()));
    let config = ProxyConfig::from_pairs(&settings).unwrap();
    let mounted = MountedFiles::new(&config).scan().unwrap();
    let workload = |(index, settings): (usize, &&str)| {
        Workload::new(Arc::new(container(&format!("c{index}"), settings)))
    };
    build(&Inputs {
        config: &config,
        proxy_networks: &proxy_networks(),
        workloads: &Vec::from_iter(containers.iter().enumerate().map(workload)),
        mounted: &mounted,
        overrides: &Overrides::default(),
        guarded: &Default::default(),
        has_certificate: &|_| false,
    })
}

//! A rebuild from the cache serves the same as a build from scratch.

use std::sync::Arc;

use super::fixtures::{container, proxy_networks};
use crate::config::{ProxyConfig, keep_site_settings};
use crate::discovery::MountedFiles;
use crate::model::{Container, Phase};
use crate::routing::{Inputs, Plan, SiteCache, Workload, build, rebuild};

const EXTRAS: [&str; 11] = [
    "",
    "VIRTUAL_ALLOW=192.0.2.1",
    "VIRTUAL_PATH=/admin NETWORK_ACCESS=internal",
    "VIRTUAL_PATH=/api",
    "VIRTUAL_PROTO=https",
    "VIRTUAL_PORT=none",
    "VIRTUAL_ALIASES=b.test,www.test",
    "REDIRECT_LOCATION=https://example.com",
    "HTTPS_METHOD=nohttps CERT_NAME=missing",
    "EXTERNAL_HTTP_PORT=8000",
    "EXTERNAL_HTTPS_PORT=8000 DEBUG_ENDPOINT=true",
];

/// Below `traefik.http.`. An `R` stands for the container's router.
const LABELS: [&str; 11] = [
    "",
    "R.priority=1",
    "R.tls=true",
    "R.middlewares=shared",
    "R.middlewares=shared middlewares.shared.ipallowlist.sourcerange=192.0.2.1",
    "middlewares.shared.stripprefix.prefixes=/api",
    "R.service=shared services.shared.loadbalancer.server.port=81",
    "R.service=shared",
    "R.entrypoints=websecure",
    "routers.wild.rule=Host(`*.test`)",
    "routers.any.rule=PathPrefix(`/any`)",
];

fn with_labels(name: &str, host: char, more: &str) -> Container {
    let labels = format!("R.rule=Host(`{host}.test`) {more}");
    let labels = labels.replace("R.", &format!("routers.{name}."));
    let labels = Vec::from_iter(labels.split(' ').map(|one| format!("traefik.http.{one}")));
    let pairs = labels.iter().filter_map(|label| label.split_once('='));
    Container {
        settings: keep_site_settings([], pairs.chain([("traefik.enable", "true")])),
        lowest_port: Some(80),
        service: Some(format!("service-{}", more.len() % 3)),
        ..container(name, "")
    }
}

/// All that a plan serves and says, with each upstream written out in the place of its index.
fn spell_out(plan: &Plan) -> Vec<String> {
    let table = &plan.table;
    let mut lines = vec![format!("{:?} {:?}", plan.diagnostics, plan.guarded)];
    for (port, tls) in [(80, false), (443, true), (8000, false), (8000, true)] {
        for host in ["a", "b", "c", "d", "e", "www"] {
            let site = format!("{:?}", table.site(port, tls, &format!("{host}.test")));
            lines.extend(site.split("UpstreamIndex(").map(|part| {
                let indexed = part
                    .split_once(')')
                    .and_then(|(index, rest)| Some((index.parse::<usize>().ok()?, rest)));
                indexed.map_or(part.into(), |(index, rest)| {
                    format!("{:?}{rest}", table.upstreams[index])
                })
            }));
        }
    }
    lines.push(table.upstreams.len().to_string());
    lines
}

#[test]
#[ignore = "slow"]
fn whatever_comes_goes_or_changes_the_plan_is_the_same_as_from_scratch() {
    let reused = compare_rebuilds(false);
    assert!(reused > 400, "{reused}");
}

#[test]
#[ignore = "slow"]
fn the_same_holds_beside_traefiks_labels_which_refer_to_other_containers() {
    let reused = compare_rebuilds(true);
    assert!(reused > 100, "{reused}");
}

/// Returns how many sites came from the cache.
fn compare_rebuilds(with_traefik: bool) -> usize {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("vhost.d")).unwrap();
    std::fs::write(
        folder.path().join("vhost.d/a.test"),
        "location /c { proxy_pass http://c.test; }",
    )
    .unwrap();
    let config = ProxyConfig::from_pairs(&[
        ("GANGPLANK_CONFIG_DIR", folder.path().to_str().unwrap()),
        ("GANGPLANK_TRAEFIK_LABELS", &with_traefik.to_string()),
    ])
    .unwrap();
    let mounted = MountedFiles::new(&config).scan().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut cache = SiteCache::default();
    let mut last = Plan::default();
    let mut slots = vec![None; 7];
    let mut reused = 0;
    for step in 0..if with_traefik { 1500 } else { 400 } {
        let slot = random.usize(..slots.len());
        let hosts = [(); 2].map(|()| random.char('a'..='e'));
        let settings = format!(
            "VIRTUAL_HOST={}.test,{}.test {}",
            hosts[0],
            hosts[random.usize(..2)],
            EXTRAS[random.usize(..EXTRAS.len())]
        );
        let phase =
            [Phase::Running, Phase::Running, Phase::Stopping, Phase::Gone][random.usize(..4)];
        let name = format!("c{slot}");
        let next = match with_traefik && random.u8(..4) > 0 {
            true => with_labels(&name, hosts[0], LABELS[random.usize(..LABELS.len())]),
            false => container(&name, &settings),
        };
        let next = Arc::new(Container { phase, ..next });
        slots[slot] = (random.u8(..3) > 0).then(|| Workload::under(&config, next));
        let workloads = &Vec::from_iter(slots.iter().flatten().cloned());
        let inputs = Inputs {
            config: &config,
            proxy_networks: &proxy_networks(),
            workloads,
            mounted: &mounted,
            overrides: &Default::default(),
            guarded: &last.guarded,
            has_certificate: &|stem| stem == "b.test",
        };
        let plan = rebuild(&inputs, &mut cache);
        assert_eq!(spell_out(&plan), spell_out(&build(&inputs)), "step {step}");
        reused += plan
            .table
            .sites
            .iter()
            .filter(|site| last.table.sites.iter().any(|old| Arc::ptr_eq(old, site)))
            .count();
        last = plan;
    }
    reused
}

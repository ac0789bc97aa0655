//! `country:` in `VIRTUAL_ALLOW` and `VIRTUAL_DENY`.

use std::path::{Path, PathBuf};

use super::behind_balancer;
use crate::harness::fixtures::process::python;
use crate::harness::{Proxy, Setup, container};

/// In Germany, in France, in Germany by IPv6, and nowhere.
const CLIENTS: [&str; 4] = ["192.0.2.1", "198.51.100.1", "2001:db8::1", "10.0.0.1"];
const NETWORKS: [&str; 3] = ["192.0.2.0/24=DE", "198.51.100.0/24=FR", "2001:db8::/32=DE"];

pub fn write_database(path: &Path, layout: &str, networks: &[&str]) {
    let arguments = [&[path.to_str().unwrap(), layout], networks].concat();
    let (succeeded, output) = python("geoip_database.py", &arguments);
    assert!(succeeded, "{output}");
}

/// `a.test` has these variables, and `b.test` none. Also gives the path of the database.
fn setup(variables: &str) -> (Setup, PathBuf) {
    let setup = behind_balancer(variables);
    let port = setup.containers[0].settings.variables["VIRTUAL_PORT"]
        .parse()
        .unwrap();
    let path = setup.folder.path().join("countries.mmdb");
    let setup = setup
        .container(container(
            "open",
            port,
            "VIRTUAL_HOST=b.test VIRTUAL_DENY=203.0.113.1",
        ))
        .variable("GANGPLANK_GEOIP", path.to_str().unwrap());
    (setup, path)
}

impl Proxy {
    fn statuses_by_country(&self) -> [u16; 4] {
        assert_eq!(self.ask_as(CLIENTS[0], "/", &["Host: b.test"]), 200);
        CLIENTS.map(|client| self.status_of(client))
    }
}

#[test]
fn countries_are_allowed_and_denied_by_the_databases_of_every_maker() {
    for (layout, variables, statuses) in [
        ("maxmind", "VIRTUAL_ALLOW=country:DE", [200, 403, 200, 403]),
        (
            "maxmind",
            "VIRTUAL_DENY=Country:de,country:US",
            [403, 200, 403, 200],
        ),
        (
            "ipinfo",
            "VIRTUAL_ALLOW=private,country:FR",
            [403, 200, 403, 200],
        ),
        (
            "registered",
            "VIRTUAL_ALLOW=country:DE VIRTUAL_DENY=2001:db8::1",
            [200, 403, 403, 403],
        ),
        ("ipv4", "VIRTUAL_DENY=country:DE", [403, 200, 503, 200]),
    ] {
        let (setup, path) = setup(variables);
        write_database(
            &path,
            layout,
            &NETWORKS[..if layout == "ipv4" { 2 } else { 3 }],
        );
        let proxy = setup.start();
        assert_eq!(
            proxy.statuses_by_country(),
            statuses,
            "{layout} {variables}"
        );
        assert!(
            proxy
                .explanation("/")
                .contains("the database has none for 127.0.0.1")
        );
    }
}

#[test]
fn the_file_is_followed_and_without_a_usable_one_only_the_sites_that_need_it_are_closed() {
    let (setup, path) = setup("VIRTUAL_DENY=country:FR");
    let proxy = setup.start();
    proxy.wait_for_log("so all that has a country: rule is closed");
    assert_eq!(proxy.statuses_by_country(), [503; 4]);

    write_database(&path, "owners", &NETWORKS);
    proxy.await_log("has no countries");
    assert_eq!(proxy.statuses_by_country(), [503; 4]);

    write_database(&path, "maxmind", &NETWORKS);
    proxy.fast_forward_until("the new file", || {
        proxy.statuses_by_country() == [200, 403, 200, 200]
    });

    let whole = std::fs::read(&path).unwrap();
    std::fs::write(&path, &whole[..whole.len() / 2]).unwrap();
    proxy.await_log("so the previous database stays in use");
    assert_eq!(proxy.statuses_by_country(), [200, 403, 200, 200]);

    std::fs::remove_file(&path).unwrap();
    proxy.reload();
    assert_eq!(proxy.statuses_by_country(), [503; 4]);
}

#[test]
fn a_rule_that_could_deny_nobody_closes_its_site_and_names_its_fix() {
    for (variables, said) in [
        ("VIRTUAL_DENY=country:DE", "name it in GANGPLANK_GEOIP"),
        ("VIRTUAL_DENY=country:UK", "GB for the United Kingdom"),
        ("VIRTUAL_DENY=country:DE,FR", "as in country:FR"),
    ] {
        let proxy = setup(variables).0.variable("GANGPLANK_GEOIP", "").start();
        assert_eq!(proxy.statuses_by_country(), [503; 4]);
        proxy.wait_for_log(said);
    }
}

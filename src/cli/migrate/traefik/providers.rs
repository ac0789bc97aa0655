//! Where Traefik has found its routers: Docker, Swarm and files.

use super::translation::Translation;
use crate::config::{Options, rooted};

const USUAL_SOCKET: &str = "/var/run/docker.sock";

pub fn translate(options: &mut Options, to: &mut Translation) {
    let mut has_containers = false;
    for name in ["docker", "swarm"] {
        if let Ok(Some(provider)) = options.if_on(name) {
            containers(provider, name == "swarm", to);
            has_containers = true;
        }
    }
    if !has_containers {
        to.fix_first(
            "reads no labels, and Gangplank does",
            format!("mount {USUAL_SOCKET}, and see which containers have traefik.enable=true"),
        );
    }
    let file = options.section("file");
    let paths = [file.text("filename"), file.text("directory")];
    let paths = paths.iter().flatten();
    to.dynamic_files = paths.clone().map(|path| rooted(path).into()).collect();
    to.set_files("GANGPLANK_TRAEFIK_FILE", paths);
    file.skip();
    options.section("providersthrottleduration").skip();
    if let Some(unread) = options.take_unread() {
        to.fix_first(
            format!("has {unread}, which Gangplank does not read"),
            "move its routers to a file",
        );
    }
}

fn containers(options: &mut Options, is_swarm: bool, to: &mut Translation) {
    if is_swarm || options.flag("swarmmode") == Ok(true) {
        to.set("GANGPLANK_SWARM", "true");
    }
    if options.get::<bool>("exposedbydefault") != Ok(Some(false)) {
        to.set("GANGPLANK_TRAEFIK_EXPOSED_BY_DEFAULT", "true");
    }
    if let Some(rule) = options.text("defaultrule") {
        to.set("GANGPLANK_TRAEFIK_DEFAULT_RULE", rule);
    }
    let usual = format!("unix://{USUAL_SOCKET}");
    let endpoint = options.text("endpoint").unwrap_or_else(|| usual.clone());
    to.socket = endpoint.strip_prefix("unix://").map(Into::into);
    if endpoint != usual {
        to.set("DOCKER_HOST", endpoint);
    }
    if let Some(constraints) = options.text("constraints") {
        to.label = one_label(&constraints);
        match &to.label {
            Some((name, value)) => {
                to.set("DOCKER_CONTAINER_FILTERS", format!("label={name}={value}"))
            }
            None => to.fix_first(
                format!("sees only containers with {constraints}, and Gangplank would see all"),
                "set DOCKER_CONTAINER_FILTERS",
            ),
        }
    }
    // Any network that both are on will do.
    options.skip_each(&[
        "watch",
        "network",
        "refreshseconds",
        "swarmmoderefreshseconds",
    ]);
    to.leave(options, "see docs/settings.md for a setting like it");
}

/// The name and the value, for a constraint that is one `Label`.
fn one_label(constraints: &str) -> Option<(String, String)> {
    let arguments = constraints
        .trim()
        .strip_prefix("Label(")?
        .strip_suffix(')')?;
    let (name, value) = arguments.split_once(',')?;
    let [name, value] = [name, value].map(|text| text.trim().trim_matches(['`', '"']));
    let is_single = [name, value]
        .iter()
        .all(|text| !text.contains([',', '`', '"']));
    is_single.then(|| (name.into(), value.into()))
}

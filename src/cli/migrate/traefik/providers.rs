//! Where Traefik has found its routers: Docker, Swarm and files.

use super::translation::Translation;
use crate::config::Options;

pub fn translate(options: &mut Options, to: &mut Translation) {
    let mut has_containers = false;
    for name in ["docker", "swarm"] {
        if let Ok(Some(provider)) = options.if_on(name) {
            containers(provider, name == "swarm", to);
            has_containers = true;
        }
    }
    if !has_containers {
        to.note(
            "reads no labels, and Gangplank does",
            "see which containers have traefik.enable=true",
        );
    }
    let file = options.section("file");
    let paths = [file.text("filename"), file.text("directory")];
    to.set_files("GANGPLANK_TRAEFIK_FILE", paths.into_iter().flatten());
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
    let endpoint = options.text("endpoint");
    if let Some(endpoint) = endpoint.filter(|endpoint| endpoint != "unix:///var/run/docker.sock") {
        to.set("DOCKER_HOST", endpoint);
    }
    if let Some(constraints) = options.text("constraints") {
        match one_label(&constraints) {
            Some(label) => to.set("DOCKER_CONTAINER_FILTERS", format!("label={label}")),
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

/// `NAME=VALUE`, for a constraint that is one `Label`.
fn one_label(constraints: &str) -> Option<String> {
    let arguments = constraints
        .trim()
        .strip_prefix("Label(")?
        .strip_suffix(')')?;
    let (name, value) = arguments.split_once(',')?;
    let [name, value] = [name, value].map(|text| text.trim().trim_matches(['`', '"']));
    let label = format!("{name}={value}");
    (!label.contains([',', '`', '"'])).then_some(label)
}

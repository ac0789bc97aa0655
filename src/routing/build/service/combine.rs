//! Combines the settings of the containers that claim one path into a service.

use std::collections::BTreeMap;

use super::upstream;
use crate::config::{ContainerConfig, NetworkAccess, RouteOptions};
use crate::model::Inheritable::Set;
use crate::model::{
    Action, Dest, Diagnostic, Forward, Layer, Networking, PathRule, Protocol, Root, Template,
};
use crate::routing::build::access::{ContainerAccess, PathAccess};
use crate::routing::build::claim::{Claim, conflict};
use crate::routing::build::inputs::Inputs;
use crate::routing::build::layers;
use crate::routing::build::plan::Plan;

pub struct Service {
    pub path: PathRule,
    pub action: Action,
    /// All its claims are of Traefik's routers, which have their own actions.
    pub is_of_routers: bool,
    pub access: PathAccess,
    /// The names and network aliases of its containers.
    pub backend_names: Vec<String>,
    pub options: RouteOptions,
    /// What its containers themselves say, which the proxy's defaults and outer snippets yield to.
    pub limits: Layer,
}

pub fn services(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) -> Vec<Service> {
    let mut by_path: BTreeMap<&str, Vec<Claim>> = BTreeMap::new();
    for claim in claims {
        by_path
            .entry(&claim.exposure.path.written)
            .or_default()
            .push(*claim);
    }
    by_path
        .values()
        .map(|claims| service(inputs, claims, plan))
        .collect()
}

fn service(inputs: &Inputs, claims: &[Claim], plan: &mut Plan) -> Service {
    let first = claims[0];
    let deciding = Claim::deciding(claims);
    let host = &first.exposure.host.pattern;
    let path = &first.exposure.path;
    let mut disagree = |setting: &str, winner: &str, loser: &str| {
        let place = if path.is_root() {
            host.to_string()
        } else {
            format!("{host} {}", path.written)
        };
        plan.diagnostics
            .push(conflict(&place, setting, winner, loser));
    };
    let own = without_routers(claims);
    let own_deciding = without_routers(&deciding);
    for other in own_deciding.iter().skip(1) {
        compare(&own_deciding[0], other, &mut disagree);
    }
    let choices: Vec<_> = deciding
        .iter()
        .map(|claim| (claim.name(), &claim.workload.config.route))
        .collect();
    let options = inputs.config.route.with(&choices, &mut disagree);
    let without_default_limits = RouteOptions {
        max_body_size: None,
        timeout: None,
        compress: None,
        buffering: None,
        cache: None,
        ..inputs.config.route.clone()
    };
    let mut limits = layers::limits(&without_default_limits.with(&choices, &mut |_, _, _| ()));
    let mut action = Action::Files;
    if !own.is_empty() {
        add_cgi_rules(inputs, &own, &options, &mut limits);
        action = self::action(inputs, &own, &own_deciding, &options, plan);
    }
    Service {
        path: path.clone(),
        access: access(inputs, claims, &deciding, &mut plan.diagnostics),
        action,
        is_of_routers: own.is_empty(),
        backend_names: backend_names(&deciding),
        options,
        limits,
    }
}

fn without_routers<'a>(claims: &[Claim<'a>]) -> Vec<Claim<'a>> {
    claims
        .iter()
        .filter(|claim| !claim.is_of_router())
        .copied()
        .collect()
}

/// For the settings that are not among the `RouteOptions`. `disagree` gets the setting, the winner
/// and the loser.
fn compare(first: &Claim, other: &Claim, disagree: &mut impl FnMut(&str, &str, &str)) {
    let ours = &first.workload.config;
    let theirs = &other.workload.config;
    for (setting, differs) in [
        ("REDIRECT_LOCATION", theirs.redirect != ours.redirect),
        ("VIRTUAL_DEST", other.exposure.dest != first.exposure.dest),
        ("VIRTUAL_UPSTREAM", theirs.upstream != ours.upstream),
    ] {
        if differs {
            disagree(setting, first.name(), other.name());
        }
    }
    if theirs.access.guards != ours.access.guards {
        let winner = format!("{} (or the stricter of the two)", first.name());
        disagree("an access setting", &winner, other.name());
    }
}

fn add_cgi_rules(inputs: &Inputs, claims: &[Claim], options: &RouteOptions, layer: &mut Layer) {
    if claims.iter().any(|claim| claim.exposure.protocol.is_cgi()) {
        layer.files.root = Set(Some(Root {
            path: Template::text(&options.document_root),
            is_alias: false,
            replaces: None,
        }));
    }
    match claims[0].exposure.protocol {
        Protocol::Fastcgi => layer.extend(&inputs.mounted.for_fastcgi),
        Protocol::Uwsgi => layer.extend(&inputs.mounted.for_uwsgi),
        _ => {}
    }
}

fn action(
    inputs: &Inputs,
    claims: &[Claim],
    deciding: &[Claim],
    options: &RouteOptions,
    plan: &mut Plan,
) -> Action {
    let config = &claims[0].workload.config;
    if let Some(redirect) = &config.redirect {
        return Action::Redirect(redirect.clone());
    }
    let dest = claims[0].exposure.dest.clone().map(Dest::Prefix);
    Action::Forward(match &config.upstream {
        Some(outside) => Forward {
            dest: dest.unwrap_or_else(|| outside.dest.clone()),
            ..outside.clone()
        },
        None => Forward {
            target: upstream::add(inputs, claims, options, plan),
            dest: dest.unwrap_or(Dest::Unchanged),
            upstream_name: upstream::name(inputs, deciding),
        },
    })
}

fn access(
    inputs: &Inputs,
    claims: &[Claim],
    deciding: &[Claim],
    diagnostics: &mut Vec<Diagnostic>,
) -> PathAccess {
    let network =
        |config: &ContainerConfig| Some(config.access.network.unwrap_or(NetworkAccess::External));
    Claim::strictest(claims, "NETWORK_ACCESS", network, diagnostics);
    let containers = deciding.iter().map(|claim| ContainerAccess {
        name: claim.name(),
        declared: claim.workload.container.declared,
        access: &claim.workload.config.access,
    });
    let access = PathAccess::of(containers, &inputs.config.guards);
    diagnostics.extend(access.reaches_inside.iter().map(|container| {
        Diagnostic::error(
            container,
            "VIRTUAL_FORWARD_AUTH names the proxy's own loopback or metadata address, which a \
             container may not, so its paths are closed",
            "name the service by its container's name, or set the variable on the proxy",
        )
    }));
    access
}

/// Only the names that all of them have, so that one replica cannot speak for the others.
fn backend_names(deciding: &[Claim]) -> Vec<String> {
    let names_of = |claim: &Claim| {
        let container = &claim.workload.container;
        let mut names = vec![container.name.to_ascii_lowercase()];
        if let Networking::Attached(networks) = &container.networking {
            names.extend(
                networks
                    .values()
                    .flat_map(|network| &network.aliases)
                    .map(|alias| alias.to_ascii_lowercase()),
            );
        }
        names
    };
    let in_common = |mut common: Vec<String>, names: Vec<String>| {
        common.retain(|name| names.contains(name));
        common
    };
    let names = deciding
        .iter()
        .map(names_of)
        .reduce(in_common)
        .unwrap_or_default();
    names
        .into_iter()
        .filter(|name| !name.contains('.'))
        .collect()
}

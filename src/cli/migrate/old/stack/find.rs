//! Finds the old proxy's containers among all, and reads their settings.

use std::collections::BTreeMap;

use super::command::option;
use super::links::{companion_evidence, is_named, nginx_of};
use super::roles::{
    GENERATOR_LABELS, NGINX_LABELS, NGINX_VARIABLE, has_label, has_nginx, is_companion,
    is_generator, is_nginx_proxy, runs_nginx_itself,
};
use crate::config::is_proxy_setting;
use crate::discovery::ContainerDetails;

#[derive(Clone, Copy)]
pub struct Stack<'a> {
    pub nginx: &'a ContainerDetails,
    /// docker-gen, where it has a container of its own.
    pub generator: Option<&'a ContainerDetails>,
    pub companion: Option<&'a ContainerDetails>,
    /// One that shows no sign of belonging to this or any other nginx.
    pub orphan_companion: Option<&'a ContainerDetails>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum NotFound {
    #[error(
        "no running nginx-proxy was found, and no Traefik; give its container's name: gangplank \
         migrate NAME"
    )]
    NoProxy,
    #[error("no running container is named {0:?}; see \"docker ps\"")]
    NoSuchName(String),
    #[error("the nginx that belongs to {0} was not found; give the name of nginx's container")]
    NoNginx(String),
    #[error("several nginx-proxy containers run; name one of {}", .0.join(", "))]
    Several(Vec<String>),
    #[error("several Traefik containers run; name one of {}", .0.join(", "))]
    SeveralTraefiks(Vec<String>),
}

impl<'a> Stack<'a> {
    pub fn find(
        containers: &'a [ContainerDetails],
        wanted: Option<&str>,
    ) -> Result<Self, NotFound> {
        let generators = containers.iter().filter(|details| is_generator(details));
        let separate = generators
            .filter_map(|generator| Some((nginx_of(generator, containers)?, Some(generator))));
        let mut pairs: Vec<_> = separate.collect();
        let whole = containers.iter().filter(|details| is_nginx_proxy(details));
        pairs.extend(whole.map(|nginx| (nginx, None)));
        let mut stacks: Vec<Self> = Vec::new();
        for (nginx, generator) in pairs {
            if !stacks.iter().any(|stack| stack.has(nginx)) {
                stacks.push(Self::around(nginx, generator, containers));
            }
        }
        let Some(name) = wanted else {
            return only(&stacks);
        };
        let named = containers.iter().find(|details| is_named(details, name));
        let named = named.ok_or_else(|| NotFound::NoSuchName(name.into()))?;
        match stacks.into_iter().find(|stack| stack.has(named)) {
            Some(stack) => Ok(stack),
            None if is_generator(named) || is_companion(named) => {
                Err(NotFound::NoNginx(name.into()))
            }
            None => Ok(Self::around(named, None, containers)),
        }
    }

    fn around(
        nginx: &'a ContainerDetails,
        generator: Option<&'a ContainerDetails>,
        containers: &'a [ContainerDetails],
    ) -> Self {
        let companions = || {
            containers
                .iter()
                .filter(|other| is_companion(other) && !std::ptr::eq(*other, nginx))
        };
        let evidence =
            |companion: &ContainerDetails| companion_evidence(companion, nginx, generator);
        let elsewhere = |companion: &ContainerDetails| {
            let others = containers
                .iter()
                .filter(|other| !std::ptr::eq(*other, nginx) && !is_companion(other));
            let mut others =
                others.filter(|other| generator.is_none_or(|own| !std::ptr::eq(*other, own)));
            others.any(|other| has_nginx(other) && companion_evidence(companion, other, None).any())
        };
        // With volumes_from, any container may have the companion's volumes.
        let linked = companions().filter(|companion| evidence(companion).any());
        let linked = linked.max_by_key(|companion| {
            (
                evidence(companion).names_nginx,
                companion.is_companion(),
                evidence(companion),
            )
        });
        let unlinked =
            || companions().filter(|companion| !evidence(companion).any() && !elsewhere(companion));
        // The companion looks for the label only if no variable names its nginx.
        let follows_label = |companion: &&ContainerDetails| {
            let is_labelled = has_label(nginx, &NGINX_LABELS)
                || generator.is_some_and(|it| has_label(it, &GENERATOR_LABELS));
            is_labelled
                && companion.is_companion()
                && !companion.environment.contains_key(NGINX_VARIABLE)
        };
        let companion = linked.or_else(|| unlinked().find(follows_label));
        let is_orphan = |other: &&ContainerDetails| {
            companion.is_none_or(|own| other.is_companion() && !std::ptr::eq(*other, own))
        };
        Self {
            nginx,
            generator,
            companion,
            orphan_companion: unlinked().find(is_orphan),
        }
    }

    pub fn members(&self) -> impl Iterator<Item = &'a ContainerDetails> {
        [self.nginx]
            .into_iter()
            .chain(self.generator)
            .chain(self.companion)
    }

    pub fn has(&self, details: &ContainerDetails) -> bool {
        self.members()
            .any(|member| member.container.id == details.container.id)
    }

    /// The separate docker-gen, unless it idles beside an nginx-proxy that runs its own.
    pub fn active_generator(&self) -> Option<&'a ContainerDetails> {
        self.generator
            .filter(|_| !is_nginx_proxy(self.nginx) || runs_nginx_itself(self.nginx))
    }

    /// The container in which docker-gen runs.
    pub fn docker_gen_container(&self) -> &'a ContainerDetails {
        self.active_generator().unwrap_or(self.nginx)
    }

    /// The variables that have an effect. Those of a separate nginx have none.
    pub fn environment(&self) -> BTreeMap<String, String> {
        self.companion
            .into_iter()
            .chain([self.docker_gen_container()])
            .flat_map(|details| details.environment.clone())
            .collect()
    }

    pub fn settings(&self) -> BTreeMap<String, String> {
        let mut settings = self.environment();
        // The images set DOCKER_HOST to where they expect the socket. Gangplank looks in both
        // places.
        settings.retain(|name, value| {
            is_proxy_setting(name) && !(name == "DOCKER_HOST" && value.starts_with("unix:"))
        });
        if let Some(endpoint) = option(self.docker_gen_container(), "endpoint")
            .filter(|address| address.starts_with("tcp:"))
        {
            settings.insert("DOCKER_HOST".into(), endpoint.into());
        }
        settings.extend(
            self.nginx
                .environment
                .get("TZ")
                .map(|zone| ("TZ".into(), zone.clone())),
        );
        settings
    }
}

fn only<'a>(stacks: &[Stack<'a>]) -> Result<Stack<'a>, NotFound> {
    match stacks {
        [only] => Ok(*only),
        [] => Err(NotFound::NoProxy),
        several => Err(NotFound::Several(
            several
                .iter()
                .map(|stack| stack.nginx.container.name.clone())
                .collect(),
        )),
    }
}

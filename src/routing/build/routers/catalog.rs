//! The middlewares, services and TLS options of all containers and files, by name.

use std::collections::HashMap;

use crate::config::{
    Definitions, Flaw, Middleware, Named, Provider, Reference, Service, SslPolicy,
    is_same_application,
};
use crate::routing::build::inputs::Workload;

pub struct Catalog<'a> {
    pub middlewares: Index<'a, Middleware>,
    pub stream_middlewares: Index<'a, Middleware>,
    pub services: Index<'a, Service>,
    tls_options: Index<'a, Option<SslPolicy>>,
}

impl<'a> Catalog<'a> {
    /// `workloads` are in order of precedence.
    pub fn new(workloads: &[&'a Workload]) -> Self {
        Self {
            middlewares: Index::new("middleware", workloads, |all| &all.middlewares),
            stream_middlewares: Index::new("middleware", workloads, |all| &all.stream_middlewares),
            services: Index::new("service", workloads, |all| &all.services),
            tls_options: Index::new("TLS options", workloads, |all| &all.tls_options),
        }
    }

    /// Without a name, that of the options `default` if there are any.
    pub fn tls_policy(
        &self,
        named: Option<&Reference>,
        asker: &Workload,
    ) -> Result<Option<SslPolicy>, Flaw> {
        let default = Reference::parse("default", &Provider::File);
        if named.is_none() && self.tls_options.all(&default).is_empty() {
            return Ok(None);
        }
        let (_, policy) = self.tls_options.only(named.unwrap_or(&default), asker)?;
        Ok(*policy)
    }
}

pub struct Index<'a, T> {
    kind: &'static str,
    by_name: HashMap<&'a str, Vec<Definition<'a, T>>>,
}

pub struct Definition<'a, T> {
    pub workload: &'a Workload,
    pub value: &'a Result<T, Flaw>,
}

impl<'a, T: PartialEq> Index<'a, T> {
    fn new(
        kind: &'static str,
        workloads: &[&'a Workload],
        of: fn(&Definitions) -> &Named<T>,
    ) -> Self {
        let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
        for &workload in workloads {
            for (name, value) in workload.definitions().into_iter().flat_map(of) {
                let definitions = by_name.entry(name.as_str()).or_default();
                definitions.push(Definition { workload, value });
            }
        }
        Self { kind, by_name }
    }

    /// In order of precedence.
    pub fn all(&self, reference: &Reference) -> Vec<&Definition<'a, T>> {
        let named = self
            .by_name
            .get(reference.name.as_str())
            .into_iter()
            .flatten();
        named
            .filter(|one| Provider::of(&one.workload.container) == reference.provider)
            .collect()
    }

    /// The asker's own comes first, so that no other container can change it.
    pub fn first(
        &self,
        reference: &Reference,
        asker: &Workload,
    ) -> Result<(&'a Workload, &'a T), Flaw> {
        let all = self.all(reference);
        let own = all.iter().find(|one| std::ptr::eq(one.workload, asker));
        let chosen = own.or(all.first()).ok_or_else(|| self.missing(reference))?;
        Ok((chosen.workload, chosen.value.as_ref().map_err(Flaw::clone)?))
    }

    /// As [`Self::first`], but other applications must agree on it. Within one, the newest wins.
    pub fn only(
        &self,
        reference: &Reference,
        asker: &Workload,
    ) -> Result<(&'a Workload, &'a T), Flaw> {
        let (workload, value) = self.first(reference, asker)?;
        let differs = |other: &&Definition<T>| {
            !std::ptr::eq(workload, asker)
                && !other.workload.is_leaving()
                && other.value.as_ref().ok() != Some(value)
                && !is_same_application(&workload.container, &other.workload.container)
        };
        let Some(other) = self.all(reference).into_iter().find(differs) else {
            return Ok((workload, value));
        };
        let cause = format!(
            "{} and {} define its {} {reference} differently",
            workload.container.name, other.workload.container.name, self.kind
        );
        Err(Flaw::new(cause, "rename one of the two, or define it once"))
    }

    fn missing(&self, reference: &Reference) -> Flaw {
        let name = &reference.name;
        let elsewhere = self.by_name.get(name.as_str()).and_then(|all| all.first());
        let near = self
            .by_name
            .keys()
            .filter(|other| strsim::osa_distance(name, other) <= 2);
        let meant = match elsewhere {
            Some(other) => {
                let provider = Provider::of(&other.workload.container);
                Some(
                    Reference {
                        name: name.clone(),
                        provider,
                    }
                    .to_string(),
                )
            }
            None => near.min().map(ToString::to_string),
        };
        let usual = match reference.provider {
            Provider::Docker => {
                "start the container whose labels define it, with \
                traefik.enable=true; those of Traefik's own container now belong on the proxy"
            }
            Provider::File => {
                "mount the file that defines it, and name that in GANGPLANK_TRAEFIK_FILE"
            }
            _ => "define it in a label or a file, which are the only providers here",
        };
        let fix = match meant {
            Some(meant) => format!("did you mean {meant}? If not, {usual}"),
            None => usual.into(),
        };
        Flaw::new(
            format!("nothing defines its {} {reference}", self.kind),
            fix,
        )
    }
}

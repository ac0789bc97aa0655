//! The name by which a router finds a middleware, a service or TLS options.

use std::fmt;

use super::options::Options;

/// Where something is defined.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Provider {
    /// In any container's labels.
    Docker,
    File,
    /// In Traefik itself.
    Internal,
    Other(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Reference {
    /// In lower case.
    pub name: String,
    pub provider: Provider,
}

impl Reference {
    /// `own` is the provider of whoever has written it.
    pub fn parse(text: &str, own: &Provider) -> Self {
        let text = text.trim().trim_matches(['"', '\'']).to_ascii_lowercase();
        let (name, provider) = match text.split_once('@') {
            None => (text.as_str(), own.clone()),
            Some((name, "docker" | "swarm")) => (name, Provider::Docker),
            Some((name, "file")) => (name, Provider::File),
            Some((name, "internal")) => (name, Provider::Internal),
            Some((name, other)) => (name, Provider::Other(other.into())),
        };
        Self {
            name: name.into(),
            provider,
        }
    }

    pub fn list(options: &mut Options, name: &str, own: &Provider) -> Vec<Self> {
        let names = options.list(name);
        names.iter().map(|name| Self::parse(name, own)).collect()
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let provider = match &self.provider {
            Provider::Docker => "docker",
            Provider::File => "file",
            Provider::Internal => "internal",
            Provider::Other(other) => other,
        };
        write!(f, "{}@{provider}", self.name)
    }
}

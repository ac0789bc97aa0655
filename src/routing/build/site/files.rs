//! What the mounted files say about a host, and about each of its containers' paths.

use std::sync::Arc;

use crate::model::Inheritable::Set;
use crate::model::{
    AddressRule, Block, HostPattern, Layer, MountedConfig, Passwords, PathRule, SiteName, Template,
    UserFile,
};
use crate::routing::build::access::PathAccess;
use crate::routing::build::file_names::FileNames;
use crate::routing::build::service::combine::Service;

pub struct SiteFiles<'a> {
    pub host: &'a SiteName,
    pub names: &'a FileNames,
    /// `vhost.d/H`, or else `vhost.d/default`.
    pub server: Option<&'a Block>,
    /// The services' `_location_override` files.
    overrides: Vec<&'a Block>,
    mounted: &'a MountedConfig,
}

impl<'a> SiteFiles<'a> {
    pub fn new(
        mounted: &'a MountedConfig,
        host: &'a SiteName,
        names: &'a FileNames,
        services: &[Service],
    ) -> Self {
        let own = names.for_host(&mounted.snippets, "");
        let server = own.or_else(|| mounted.snippets.get("default"));
        let mut files = Self {
            host,
            names,
            server: server.map(Arc::as_ref),
            overrides: Vec::new(),
            mounted,
        };
        files.overrides = services
            .iter()
            .filter_map(|service| files.override_file(&service.path))
            .collect();
        files
    }

    /// What stands in the `server` block.
    pub fn server_blocks(&self) -> impl Iterator<Item = &'a Block> {
        self.server
            .into_iter()
            .chain(self.overrides.iter().copied())
    }

    /// The names, ports and TLS rules of all those files together.
    pub fn server_settings(&self) -> Block {
        let mut settings = Block::default();
        for block in self.server_blocks() {
            if settings.origin.is_empty() || block.head.certificate_path.is_some() {
                settings.origin.clone_from(&block.origin);
            }
            settings.extend_server(block);
        }
        settings
    }

    pub fn has_snippet_in(&self, path: &PathRule) -> bool {
        let mut locations = self.server_blocks().flat_map(|block| &block.locations);
        locations.any(|(location, _)| location.overlaps(path))
    }

    /// Whether `vhost.d/H` has a location at a container's path, and no override file makes room
    /// for it.
    pub fn is_displaced(&self, path: &PathRule) -> bool {
        let mut of_server = self.server.iter().flat_map(|server| &server.locations);
        of_server.any(|(other, _)| other.is_same_as(path) && self.override_file(other).is_none())
    }

    /// `htpasswd/H`, with the file's name.
    pub fn host_password(&self) -> Option<(Layer, String)> {
        let users = self.names.for_host(&self.mounted.passwords, "")?;
        Some((
            self.password_layer(users, ""),
            format!("htpasswd/{}", self.names.first()),
        ))
    }

    pub fn has_own_password(&self, path: &PathRule) -> bool {
        self.names
            .for_path(&self.mounted.passwords, path, "")
            .is_some()
    }

    /// Its `_location_override` file.
    pub fn override_file(&self, path: &PathRule) -> Option<&'a Block> {
        let snippets = &self.mounted.snippets;
        let for_root = || {
            self.names
                .for_host(snippets, "_location_override")
                .filter(|_| path.is_root())
        };
        self.names
            .for_path(snippets, path, "_location_override")
            .or_else(for_root)
            .map(Arc::as_ref)
    }

    /// The location that nginx-proxy would write, with its `_location` file.
    pub fn location(&self, path: &PathRule, access: &PathAccess, limits: &Layer) -> Block {
        let snippet = self.location_file(path);
        let mut block = snippet
            .map(|snippet| Block::clone(snippet))
            .unwrap_or_default();
        let mut layer = self.access_files(path, access).layer;
        if layer.access.after_network_access.is_set() {
            layer.access.after_network_access = Set(block.layer.access.addresses.as_slice().into());
        }
        if access.internal {
            let internal = &self.mounted.internal;
            block.steps.splice(
                block.method_limits..block.method_limits,
                internal.steps.iter().cloned(),
            );
            block
                .locations
                .splice(..0, internal.locations.iter().cloned());
            block.try_files = block.try_files.or_else(|| internal.try_files.clone());
        }
        layer.extend(limits);
        layer.extend(&block.layer);
        let is_default = snippet
            .zip(self.mounted.snippets.get("default_location"))
            .is_some_and(|(a, b)| Arc::ptr_eq(a, b));
        if is_default {
            layer.access.is_default_location = Set(true);
        }
        block.layer = layer;
        block
    }

    pub fn location_file(&self, path: &PathRule) -> Option<&'a Arc<Block>> {
        let snippets = &self.mounted.snippets;
        (self.names.for_path(snippets, path, "_location"))
            .or_else(|| self.names.for_host(snippets, "_location"))
            .or_else(|| snippets.get("default_location"))
    }

    /// `htpasswd` and `NETWORK_ACCESS`.
    pub fn access_files(&self, path: &PathRule, access: &PathAccess) -> Block {
        let passwords = &self.mounted.passwords;
        let for_path = self
            .names
            .for_path(passwords, path, "")
            .map(|users| self.password_layer(users, &path.written));
        let for_host = || {
            self.names
                .for_host(passwords, "")
                .map(|users| self.password_layer(users, ""))
        };
        let mut layer = if access.internal {
            self.mounted.internal.layer.clone()
        } else {
            Layer::default()
        };
        if AddressRule::match_everybody(&layer.access.addresses) {
            layer.access.after_network_access = Set(Default::default());
        }
        layer.extend(&for_path.or_else(for_host).unwrap_or_default());
        Block {
            layer,
            ..Block::default()
        }
    }

    fn password_layer(&self, users: &Arc<Passwords>, path: &str) -> Layer {
        let realm = match self.host.pattern {
            HostPattern::Regex(_) => "Restricted access".into(),
            _ => format!("Restricted {}{path}", self.host.written),
        };
        let mut layer = Layer::default();
        layer.access.realm = Set(Some(Template::text(&realm).into()));
        layer.access.passwords = Set(UserFile::Read(users.clone()));
        layer
    }
}

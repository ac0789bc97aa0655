//! The files in nginx's syntax: `proxy.conf`, `conf.d`, `vhost.d` and their like.

use std::path::Path;
use std::sync::Arc;

use super::scan::Scan;
use super::unread;
use crate::config::{Level, Names, Snippets, forwarded_headers_under, internal_networks};
use crate::model::Inheritable::Inherit;
use crate::model::{AddressRule, Block, Diagnostic, Layer};

impl Scan<'_> {
    pub fn snippets(&mut self) {
        self.proxy_conf();
        self.nginx_conf();
        self.conf_d();
        self.toplevel_conf_d();
        let servers = &mut self.mounted.global.servers;
        servers.sort_by_key(|server| !server.head.precedes_containers);
        self.network_internal();
        self.mounted.for_fastcgi = self.parameters(&["fastcgi.conf", "fastcgi_params"]);
        self.mounted.for_uwsgi = self.parameters(&["uwsgi_params"]);
        self.vhost_d();
    }

    fn proxy_conf(&mut self) {
        let block = self.optional("proxy.conf", Level::Http);
        let global = &mut self.mounted.global;
        match block {
            Some(block) => global.extend(&block),
            None => global.layer.backend_request.headers = forwarded_headers_under(self.known),
        }
    }

    fn nginx_conf(&mut self) {
        if let Some(main) = self.optional("nginx.conf", Level::Main) {
            let mut main = Block::clone(&main);
            // nginx-proxy gives each site a log of its own, which this does not turn off.
            main.layer.logs.unlogged = Inherit;
            self.mounted.global.extend(&main);
        } else if let Some(types) = self.optional("mime.types", Level::Http) {
            self.mounted.global.extend(&types);
        }
    }

    fn conf_d(&mut self) {
        // `default.conf` is what docker-gen last wrote into an old volume.
        let is_operators = |name: &str| is_conf(name) && name != "default.conf";
        for (_, path) in self.files_in("conf.d", is_operators) {
            let block = self.snippet(&path, Level::Http);
            self.mounted.global.extend(&block);
        }
    }

    fn toplevel_conf_d(&mut self) {
        for (_, path) in self.files_in("toplevel.conf.d", is_conf) {
            // What is wrong at this level closes its own ports, and no site.
            let block = self.snippet(&path, Level::Main);
            let global = &mut self.mounted.global;
            global.streams.extend_from_slice(&block.streams);
            let error_logs = &block.layer.logs.main_errors;
            global.layer.logs.main_errors.extend_from_slice(error_logs);
        }
    }

    fn network_internal(&mut self) {
        let internal = match self.optional("network_internal.conf", Level::Location) {
            Some(block) if block.layer.access.closed.is_set() => Block::default(),
            Some(block) => Block::clone(&block),
            None => {
                let addresses = [internal_networks(), vec![AddressRule::DENY_ALL]].concat();
                let mut block = Block::default();
                block.layer.access.addresses = addresses;
                block
            }
        };
        self.mounted.internal = internal;
        let Block {
            layer,
            steps,
            origin,
            ..
        } = &mut self.mounted.internal;
        let has_allow_rule = layer.access.addresses.iter().any(|rule| rule.allow);
        let guards_otherwise = !layer.access.addresses.is_empty()
            || layer.access.realm.is_set()
            || layer.access.authorizer.is_set()
            || !steps.is_empty();
        if AddressRule::match_everybody(&layer.access.addresses)
            || (guards_otherwise && !has_allow_rule)
        {
            return;
        }
        layer.access.addresses.push(AddressRule::DENY_ALL);
        if !origin.is_empty() {
            let problem = "refuses every address that it does not allow, which nginx would let in";
            self.mounted.diagnostics.push(Diagnostic::warning(
                origin,
                problem,
                "end it with deny all; or allow all;",
            ));
        }
    }

    /// From the first of these files that is there.
    fn parameters(&mut self, names: &[&str]) -> Layer {
        let block = names
            .iter()
            .find_map(|name| self.optional(name, Level::Location));
        block.map(|block| block.layer.clone()).unwrap_or_default()
    }

    fn vhost_d(&mut self) {
        let password_files = self.known.map(|known| &known.password_files);
        for (name, path) in self.files_in("vhost.d", unread::may_be_named_for_host) {
            if password_files.is_some_and(|files| files.contains(&path)) {
                continue;
            }
            let level = if name.ends_with("_location") {
                Level::Location
            } else {
                Level::Server
            };
            let block = self.snippet(&path, level);
            self.mounted.snippets.insert(name, block);
        }
    }

    fn optional(&mut self, name: &str, level: Level) -> Option<Arc<Block>> {
        let path = self.options.folders.config.join(name);
        self.reads.exists(&path).then(|| self.snippet(&path, level))
    }

    /// A file with a mistake gives its last good rules, or else rules that close what it applies
    /// to.
    fn snippet(&mut self, path: &Path, level: Level) -> Arc<Block> {
        self.mounted.files.push(path.into());
        let compiled = self.compile(path, level);
        let Some(block) = compiled.map_or_else(|mistake| self.fall_back(path, mistake), Some)
        else {
            return Arc::new(Block::closed(path.display().to_string()));
        };
        self.good.snippets.insert(path.into(), block.clone());
        block
    }

    fn compile(&mut self, path: &Path, level: Level) -> Result<Arc<Block>, Diagnostic> {
        let options = self.options;
        let snippets = Snippets {
            folders: &options.folders,
            ignored: &options.ignored_directives,
            proxy_protocol: options.proxy_protocol,
            misses_ipv6: options.misses_ipv6,
            known: self.known,
        };
        let (block, notes) = snippets.compile(path, level, &mut self.reads, &mut self.names)?;
        // A part of another file need not make sense by itself, and is judged where it is included.
        let is_included = self
            .known
            .is_some_and(|known| known.included.contains(path));
        if !is_included || !path.starts_with(options.folders.config.join("vhost.d")) {
            self.mounted.diagnostics.extend(notes);
        }
        Ok(Arc::new(block))
    }

    /// Reports the mistake, and returns the file's last good rules.
    fn fall_back(&mut self, path: &Path, mistake: Diagnostic) -> Option<Arc<Block>> {
        let earlier = self.last_good.snippets.get(path).cloned();
        let outcome = match &earlier {
            Some(block) => {
                // Other files may go on using what its last good version defines.
                add_definitions(&mut self.names, &block.layer);
                "its last good rules stay in use"
            }
            None => "what it applies to is closed",
        };
        self.mounted.diagnostics.push(Diagnostic {
            problem: format!("{}, so {outcome}", mistake.problem),
            ..mistake
        });
        earlier
    }
}

fn is_conf(name: &str) -> bool {
    name.ends_with(".conf") && !name.starts_with('.')
}

fn add_definitions(names: &mut Names, layer: &Layer) {
    let maps = layer.maps.iter();
    names.variables.extend(maps.map(|map| map.name.clone()));
    let rate_zones = layer.limits.rate_zones.iter();
    names.zones.extend(rate_zones.map(|zone| zone.name.clone()));
    for (name, _) in &layer.limits.connection_zones {
        names.connection_zones.insert(name.clone());
    }
    for zone in layer.cache.zones() {
        names.cache_zones.insert(zone.name.clone());
    }
}

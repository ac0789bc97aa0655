//! Walks a snippet: its includes, its blocks, and what becomes of each directive.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::stock::{self, Bearing};
use super::syntax::{self, Directive};
use super::variables::parse_with_own;
use super::{content, rules};
use crate::config::Folders;
use crate::config::value::{Invalid, OrInvalid, Value};
use crate::disk::Reads;
use crate::model::{Block, Diagnostic, PathMatch, PathRule, Pattern, Server, Step, Template};

const DEEPEST_NESTING: usize = 32;
/// Bounds files that include each other many times over without forming a cycle.
const MOST_DIRECTIVES: usize = 100_000;

/// The kind of block that a directive stands in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    Main,
    Http,
    Server,
    Location,
}

/// The variables and rate zones that snippets define. As in nginx, any file may use another's.
#[derive(Debug, Default)]
pub struct Names {
    pub variables: HashSet<String>,
    pub zones: HashSet<String>,
}

pub struct Snippets<'a> {
    pub folders: &'a Folders,
    /// `GANGPLANK_IGNORE_DIRECTIVES`.
    pub ignored: &'a [String],
    pub proxy_protocol: bool,
    /// From a first pass over all files. `None` during that pass, when any name is accepted.
    pub known: Option<&'a Names>,
}

impl Snippets<'_> {
    /// An error is a mistake that nginx would refuse too. The list has what is reported but served.
    pub fn compile(
        &self,
        path: &Path,
        level: Level,
        reads: &mut Reads,
        names: &mut Names,
    ) -> Result<(Block, Vec<Diagnostic>), Diagnostic> {
        // The named captures of a regex host are in a container's variable, which we cannot see here.
        let is_regex_hosts = path
            .file_name()
            .and_then(|name| name.to_str()?.get(..40))
            .is_some_and(|start| start.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let mut compiler = Compiler {
            snippets: self,
            reads,
            names,
            notes: Vec::new(),
            open_files: Vec::new(),
            depth: 0,
            count: 0,
            is_regex_hosts,
        };
        let mut scope =
            Server { block: Block { origin: path.display().to_string(), ..Block::default() }, ..Server::default() };
        compiler.file(path, &scope.block.origin.clone(), Scope { level, is_whole_server: false }, &mut scope)?;
        Ok((scope.block, compiler.notes))
    }
}

pub(super) struct Compiler<'a> {
    pub snippets: &'a Snippets<'a>,
    pub reads: &'a mut Reads,
    pub names: &'a mut Names,
    pub notes: Vec<Diagnostic>,
    open_files: Vec<PathBuf>,
    depth: usize,
    count: usize,
    is_regex_hosts: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Scope {
    level: Level,
    is_whole_server: bool,
}

/// Whether a directive was one of those that a table knows.
pub(super) enum Handled {
    Yes,
    No,
}

impl Compiler<'_> {
    /// `place` is who asked for the file. Any block is compiled as a `Server`, of which most use only the `block`.
    pub(super) fn file(&mut self, path: &Path, place: &str, scope: Scope, into: &mut Server) -> Result<(), Diagnostic> {
        if self.open_files.iter().any(|open| open == path) {
            return Err(Diagnostic::error(place, format!("{} includes itself", path.display()), "remove one include"));
        }
        let directives = self.read(path, place)?;
        self.open_files.push(path.into());
        self.directives(&directives, scope, into)?;
        self.open_files.pop();
        Ok(())
    }

    pub(super) fn read(&mut self, path: &Path, place: &str) -> Result<Vec<Directive>, Diagnostic> {
        let text = self.reads.text(path).map_err(|error| {
            Diagnostic::error(
                place,
                format!("{} cannot be read ({error})", path.display()),
                "mount a readable file there",
            )
        })?;
        syntax::parse(&text).map_err(|error| {
            Diagnostic::error(format!("{}:{}", path.display(), error.line), error.problem, "correct the syntax")
        })
    }

    fn directives(&mut self, directives: &[Directive], scope: Scope, into: &mut Server) -> Result<(), Diagnostic> {
        self.depth += 1;
        for directive in directives.iter().filter(|directive| !self.snippets.ignored.contains(&directive.name)) {
            self.count += 1;
            if self.count > MOST_DIRECTIVES || self.depth > DEEPEST_NESTING + 1 {
                return Err(Diagnostic::error(
                    self.place(directive),
                    "blocks and includes are nested more than 32 deep, or have over 100000 directives",
                    "simplify the file",
                ));
            }
            if directive.arguments.iter().any(|argument| argument.contains(char::REPLACEMENT_CHARACTER)) {
                self.notes.push(Diagnostic::warning(
                    self.place(directive),
                    "has characters that cannot be read",
                    "save the file as UTF-8",
                ));
            }
            let handled = match (&directive.block, directive.words().as_slice()) {
                (None, [pattern]) if directive.name == "include" => {
                    self.include(pattern, directive, scope, into).map(|()| Handled::Yes)?
                }
                (None, words) => self
                    .simple(&directive.name, words, scope, into)
                    .map_err(|advice| self.invalid(directive, advice))?,
                (Some(inner), _) => self.compound(directive, inner, scope.level, &mut into.block)?,
            };
            if let Handled::No = handled {
                self.report(directive, &mut into.block);
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn simple(&mut self, name: &str, words: &[&str], scope: Scope, into: &mut Server) -> Result<Handled, Invalid> {
        if scope.level == Level::Main {
            return Ok(Handled::No);
        }
        if scope.level == Level::Http && name == "limit_req_zone" {
            into.block.layer.rate_zones.push(self.rate_zone(words)?);
            return Ok(Handled::Yes);
        }
        if scope.is_whole_server && matches!(self.server_directive(name, words, into)?, Handled::Yes) {
            return Ok(Handled::Yes);
        }
        match rules::apply(self, name, words, &mut into.block.layer)? {
            Handled::No => content::apply(self, name, words, scope.level, &mut into.block),
            yes => Ok(yes),
        }
    }

    fn compound(
        &mut self,
        directive: &Directive,
        inner: &[Directive],
        level: Level,
        block: &mut Block,
    ) -> Result<Handled, Diagnostic> {
        let words = directive.words();
        let is_in_site = matches!(level, Level::Server | Level::Location);
        let applied = match (directive.name.as_str(), words.as_slice()) {
            ("location", _) if is_in_site => {
                let path = self.location(&words).map_err(|advice| self.invalid(directive, advice))?;
                block.locations.push((path, self.nested(directive, inner, Level::Location, false)?.block));
                Ok(())
            }
            ("if", _) if is_in_site => {
                let condition = content::condition(self, &words).map_err(|advice| self.invalid(directive, advice))?;
                block.steps.push(Step::If(condition, self.nested(directive, inner, level, false)?.block));
                Ok(())
            }
            ("server", []) if level == Level::Http => {
                block.servers.push(self.nested(directive, inner, Level::Server, true)?);
                Ok(())
            }
            ("stream", []) if level == Level::Main => {
                let inner = self.with_includes(inner)?;
                block.streams.extend(self.streams(&inner)?);
                Ok(())
            }
            ("map", [source, variable]) if level == Level::Http => {
                let entries = self.with_includes(inner)?;
                self.map(source, variable, &entries).map(|map| block.layer.maps.push(map))
            }
            ("upstream", [name]) if level == Level::Http => {
                self.upstream(name, inner).map(|upstream| block.upstreams.push(upstream))
            }
            _ => return Ok(Handled::No),
        };
        applied.map(|()| Handled::Yes).map_err(|advice| self.invalid(directive, advice))
    }

    fn nested(
        &mut self,
        directive: &Directive,
        inner: &[Directive],
        level: Level,
        is_whole_server: bool,
    ) -> Result<Server, Diagnostic> {
        let mut nested =
            Server { block: Block { origin: self.place(directive), ..Block::default() }, ..Server::default() };
        self.directives(inner, Scope { level, is_whole_server }, &mut nested).map(|()| nested)
    }

    fn location(&mut self, words: &[&str]) -> Result<PathRule, Invalid> {
        let written = words.join(" ");
        if written.starts_with('@') {
            return Ok(PathRule { matcher: PathMatch::Named(written.clone()), written });
        }
        let path = PathRule::parse(&written)?;
        if let PathMatch::Regex(pattern) = &path.matcher {
            self.names.variables.extend(pattern.names());
        }
        Ok(path)
    }

    pub fn report(&mut self, directive: &Directive, block: &mut Block) {
        let (name, place) = (&directive.name, self.place(directive));
        let fix = format!("remove it, or accept its absence with GANGPLANK_IGNORE_DIRECTIVES={name}");
        match stock::bearing(name) {
            _ if self.snippets.ignored.contains(name) => {}
            Bearing::Tuning => {}
            Bearing::Cosmetic => self.notes.push(Diagnostic::warning(
                place,
                format!("{name} is not supported here and has no effect"),
                fix,
            )),
            Bearing::Guard => {
                block.layer.closed = Some(true);
                self.notes.push(Diagnostic::error(
                    place,
                    format!("{name} is not supported here and might guard access, so its block is closed"),
                    fix,
                ));
            }
        }
    }

    pub fn template(&self, text: &str) -> Result<Template, Invalid> {
        let known = self.snippets.known;
        parse_with_own(
            text,
            |name| known.is_some_and(|known| known.variables.contains(name)),
            known.is_none() || self.is_regex_hosts,
        )
        .map_err(Invalid::because)
    }

    pub fn pattern(&mut self, source: &str, ignore_case: bool) -> Result<Pattern, Invalid> {
        let pattern = Pattern::new(source, ignore_case)
            .map_err(|error| Invalid::because(format!("correct the regular expression: {error}")))?;
        self.names.variables.extend(pattern.names());
        Ok(pattern)
    }

    pub fn define(&mut self, variable: &str) -> Result<String, Invalid> {
        let name = variable.strip_prefix('$').filter(|name| !name.is_empty()).or_invalid()?.to_ascii_lowercase();
        // `$args` stays the request's own, which `set` may change.
        self.names.variables.extend((name != "args").then(|| name.clone()));
        Ok(name)
    }

    pub fn require_zone(&self, zone: &str) -> Result<(), Invalid> {
        let is_known = self.snippets.known.is_none_or(|known| known.zones.contains(zone));
        is_known
            .then_some(())
            .ok_or_else(|| Invalid::because(format!("define the zone {zone:?} with limit_req_zone in conf.d")))
    }

    /// Snippets name their files as nginx's image has them, wherever our folders are.
    pub fn resolve(&self, path: &str) -> PathBuf {
        let (path, folders) = (Path::new(path), self.snippets.folders);
        let inside =
            |folder: &Path, rest: &Path| if rest.as_os_str().is_empty() { folder.into() } else { folder.join(rest) };
        match (path.strip_prefix("/etc/nginx"), path.strip_prefix("/usr/share/nginx/html")) {
            (Ok(rest), _) => inside(&folders.config, rest),
            (_, Ok(rest)) => inside(&folders.html, rest),
            _ => folders.config.join(path),
        }
    }

    pub fn invalid(&self, directive: &Directive, Invalid(advice): Invalid) -> Diagnostic {
        let (name, arguments) = (&directive.name, directive.arguments.join(" "));
        Diagnostic::error(
            self.place(directive),
            format!("\"{name} {arguments:.120}\" is not valid"),
            advice.unwrap_or_else(|| format!("see nginx's manual for {name}")),
        )
    }

    pub fn place(&self, directive: &Directive) -> String {
        format!("{}:{}", self.open_files.last().map_or(Path::new(""), PathBuf::as_path).display(), directive.line)
    }
}

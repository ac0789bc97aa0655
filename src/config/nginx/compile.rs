//! Walks a snippet: its includes, its blocks, and what becomes of each directive.

use std::path::{Path, PathBuf};

use super::stock::{self, Bearing};
use super::syntax::{self, Directive};
use super::{content, rules};
use crate::config::Folders;
use crate::config::value::{Invalid, Value};
use crate::disk::Reads;
use crate::model::{Block, Diagnostic, PathRule};

const DEEPEST_INCLUDE: usize = 32;
/// Bounds files that include each other many times over without forming a cycle.
const MOST_DIRECTIVES: usize = 100_000;
/// Files in nginx's image that snippets include. What they hold is built in.
const BUILT_IN: [&str; 4] = ["fastcgi_params", "fastcgi.conf", "uwsgi_params", "mime.types"];

/// The kind of block that a directive stands in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    Main,
    Http,
    Server,
    Location,
}

pub struct Snippets<'a> {
    pub folders: &'a Folders,
    /// `GANGPLANK_IGNORE_DIRECTIVES`.
    pub ignored: &'a [String],
}

impl Snippets<'_> {
    /// An error is a mistake that nginx would refuse too. The list has what is reported but served.
    pub fn compile(
        &self,
        path: &Path,
        level: Level,
        reads: &mut Reads,
    ) -> Result<(Block, Vec<Diagnostic>), Diagnostic> {
        let mut compiler = Compiler { snippets: self, reads, notes: Vec::new(), open_files: Vec::new(), directives: 0 };
        let mut block = Block { origin: path.display().to_string(), ..Block::default() };
        compiler.file(path, &block.origin.clone(), level, &mut block)?;
        Ok((block, compiler.notes))
    }
}

pub(super) struct Compiler<'a> {
    snippets: &'a Snippets<'a>,
    pub reads: &'a mut Reads,
    pub notes: Vec<Diagnostic>,
    open_files: Vec<PathBuf>,
    directives: usize,
}

/// Whether a directive was one of those that a table knows.
pub(super) enum Handled {
    Yes,
    No,
}

impl Compiler<'_> {
    /// `place` is who asked for the file.
    fn file(&mut self, path: &Path, place: &str, level: Level, block: &mut Block) -> Result<(), Diagnostic> {
        if self.open_files.iter().any(|open| open == path) || self.open_files.len() >= DEEPEST_INCLUDE {
            return Err(Diagnostic::error(
                place,
                format!("{} includes itself, or lies more than 32 includes deep", path.display()),
                "remove one include",
            ));
        }
        let text = self.reads.text(path).map_err(|error| {
            Diagnostic::error(
                place,
                format!("{} cannot be read ({error})", path.display()),
                "mount a readable file there",
            )
        })?;
        let directives = syntax::parse(&text).map_err(|error| {
            Diagnostic::error(format!("{}:{}", path.display(), error.line), error.problem, "correct the syntax")
        })?;
        self.open_files.push(path.into());
        self.directives(&directives, level, block)?;
        self.open_files.pop();
        Ok(())
    }

    fn directives(&mut self, directives: &[Directive], level: Level, block: &mut Block) -> Result<(), Diagnostic> {
        for directive in directives {
            let place = self.place(directive);
            self.directives += 1;
            if self.directives > MOST_DIRECTIVES {
                return Err(Diagnostic::error(
                    place,
                    "the file and its includes have over 100000 directives",
                    "include less",
                ));
            }
            let (name, arguments) =
                (directive.name.as_str(), directive.arguments.iter().map(String::as_str).collect::<Vec<_>>());
            let invalid = |Invalid(advice)| {
                Diagnostic::error(
                    &place,
                    format!("\"{name} {}\" is not valid", arguments.join(" ")),
                    advice.unwrap_or_else(|| format!("see nginx's manual for {name}")),
                )
            };
            match (name, arguments.as_slice(), &directive.block) {
                _ if self.snippets.ignored.iter().any(|ignored| ignored == name) => {}
                ("include", [pattern], None) => self.include(pattern, &place, level, block)?,
                // What the companion wrote into old volumes. Gangplank serves that folder by itself.
                ("location", ["^~", "/.well-known/acme-challenge/"], Some(_)) => {}
                ("location", _, Some(inner)) if matches!(level, Level::Server | Level::Location) => {
                    let mut nested = Block { origin: place.clone(), ..Block::default() };
                    self.directives(inner, Level::Location, &mut nested)?;
                    block.locations.push((PathRule::parse(&arguments.join(" ")).map_err(invalid)?, nested));
                }
                (_, arguments, inner) => {
                    let mut handled = Handled::No;
                    if inner.is_none() && level != Level::Main {
                        handled = match rules::apply(self, name, arguments, &mut block.layer).map_err(invalid)? {
                            Handled::No => content::apply(name, arguments, level, block).map_err(invalid)?,
                            yes => yes,
                        };
                    }
                    if matches!(handled, Handled::No) {
                        self.report(name, &place, block);
                    }
                }
            }
        }
        Ok(())
    }

    fn include(&mut self, pattern: &str, place: &str, level: Level, block: &mut Block) -> Result<(), Diagnostic> {
        let path = self.resolve(pattern);
        let (folder, name) = (path.parent().unwrap_or(&path), path.file_name().unwrap_or_default().to_string_lossy());
        if let Some((start, end)) = name.split_once('*') {
            let names = self.reads.names(folder, |name| !name.starts_with('.')).map_err(|error| {
                Diagnostic::error(
                    place,
                    format!("{} cannot be listed ({error})", folder.display()),
                    "mount a readable folder there",
                )
            })?;
            let mut matching =
                names.iter().filter(|name| name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)));
            return matching.try_for_each(|name| self.file(&folder.join(name), place, level, block));
        }
        match &*name {
            _ if self.reads.exists(&path) => return self.file(&path, place, level, block),
            "network_internal.conf" => block
                .layer
                .addresses
                .extend(rules::internal_networks().into_iter().chain([crate::model::AddressRule::DENY_ALL])),
            "proxy_params" => block.layer.request_headers.extend(super::forwarded_headers()),
            name if BUILT_IN.contains(&name) => {}
            _ => return self.file(&path, place, level, block),
        }
        Ok(())
    }

    fn report(&mut self, name: &str, place: &str, block: &mut Block) {
        let fix = format!("remove it, or accept its absence with GANGPLANK_IGNORE_DIRECTIVES={name}");
        match stock::bearing(name) {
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
                    format!("{name} is not supported here and might guard access, so its block answers 503"),
                    fix,
                ));
            }
        }
    }

    /// Snippets name their files as nginx's image has them, wherever our folders are.
    pub fn resolve(&self, path: &str) -> PathBuf {
        let (path, folders) = (Path::new(path), self.snippets.folders);
        match (path.strip_prefix("/etc/nginx"), path.strip_prefix("/usr/share/nginx/html")) {
            (Ok(rest), _) => folders.config.join(rest),
            (_, Ok(rest)) => folders.html.join(rest),
            _ => folders.config.join(path),
        }
    }

    fn place(&self, directive: &Directive) -> String {
        format!("{}:{}", self.open_files.last().map_or(Path::new(""), PathBuf::as_path).display(), directive.line)
    }
}

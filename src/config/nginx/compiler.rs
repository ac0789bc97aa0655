//! What compiling one snippet knows and collects, and the steps that many directives share.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use super::names::Names;
use super::stock::{Impact, impact};
use crate::config::proxy::paths::Folders;
use crate::config::syntax::nginx::{Directive, parse_directives};
use crate::config::syntax::variables::parse_with_own;
use crate::config::values::value::{Invalid, OrInvalid};
use crate::disk::TrackedReads;
use crate::model::Inheritable::Set;
use crate::model::{AccessLayer, Diagnostic, Pattern, Template, Variable};

/// The kind of block that a directive stands in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    Main,
    Http,
    Server,
    Location,
}

impl Level {
    pub fn is_in_site(self) -> bool {
        matches!(self, Self::Server | Self::Location)
    }
}

/// What all snippets are compiled with.
pub struct Snippets<'a> {
    pub folders: &'a Folders,
    /// `GANGPLANK_IGNORE_DIRECTIVES`.
    pub ignored: &'a [String],
    pub proxy_protocol: bool,
    /// Clients could reach us over IPv6, and we do not listen there.
    pub misses_ipv6: bool,
    /// From a first pass over all files. `None` during that pass, when any name is accepted.
    pub known: Option<&'a Names>,
}

/// They may stand in any order, so they are read when their block ends.
#[derive(Default)]
pub struct ClientCaFiles {
    pub certificates: Option<PathBuf>,
    /// Mostly there for stapling, and then not even read.
    pub trusted: Option<PathBuf>,
    pub revocations: Option<PathBuf>,
}

pub struct Compiler<'a> {
    pub snippets: &'a Snippets<'a>,
    pub reads: &'a mut TrackedReads,
    pub names: &'a mut Names,
    pub diagnostics: Vec<Diagnostic>,
    /// The snippet's own file, and then those that are being included.
    pub open_files: Vec<PathBuf>,
    /// The file and line of the directive that is being applied.
    pub current_place: String,
    /// What the `server` or `http` block that is open has named so far.
    pub client_ca: ClientCaFiles,
    is_for_regex_host: bool,
    /// Those that the current directive has used.
    lacking_variables: RefCell<Vec<String>>,
}

impl<'a> Compiler<'a> {
    pub fn new(
        snippets: &'a Snippets<'a>,
        path: &Path,
        reads: &'a mut TrackedReads,
        names: &'a mut Names,
    ) -> Self {
        // The named captures of a regex host are in a container's variable, which we cannot see
        // here.
        let is_for_regex_host = path
            .file_name()
            .and_then(|name| name.to_str()?.get(..40))
            .is_some_and(|start| start.bytes().all(|digit| digit.is_ascii_hexdigit()));
        Self {
            snippets,
            reads,
            names,
            diagnostics: Vec::new(),
            open_files: Vec::new(),
            current_place: String::new(),
            client_ca: ClientCaFiles::default(),
            is_for_regex_host,
            lacking_variables: RefCell::default(),
        }
    }

    pub fn report_lacking_variables(&mut self) {
        for name in self.lacking_variables.take() {
            self.warn(format!("${name} is always empty"), "remove it");
        }
    }

    pub fn read(&mut self, path: &Path, place: &str) -> Result<Vec<Directive>, Diagnostic> {
        let text = self.reads.text(path).map_err(|error| {
            Diagnostic::error(
                place,
                format!("{} cannot be read ({error})", path.display()),
                "mount a readable file there",
            )
        })?;
        parse_directives(&text).map_err(|error| {
            Diagnostic::error(
                format!("{}:{}", path.display(), error.line),
                error.to_string(),
                "correct the syntax",
            )
        })
    }

    /// One that might guard access closes its block.
    pub fn report_unsupported(&mut self, directive: &Directive, access: &mut AccessLayer) {
        let name = &directive.name;
        let place = self.place(directive);
        let fix =
            format!("remove it, or accept its absence with GANGPLANK_IGNORE_DIRECTIVES={name}");
        match impact(name, &directive.words()) {
            _ if self.snippets.ignored.contains(name) => {}
            Impact::Tuning => {}
            Impact::Optimisation(loss) => self.diagnostics.push(Diagnostic::advice(
                place,
                format!("{name} has no effect, so {loss}"),
                "remove it",
            )),
            Impact::Cosmetic => self.diagnostics.push(Diagnostic::warning(
                place,
                format!("{name} is not supported here and has no effect"),
                fix,
            )),
            Impact::Guard => {
                access.closed = Set(true);
                let problem = format!(
                    "{name} is not supported here and might guard access, so its block is closed"
                );
                self.diagnostics
                    .push(Diagnostic::error(place, problem, fix));
            }
        }
    }

    /// Of the directive that is being applied: it does here what it does in nginx, but hardly what
    /// was meant.
    pub fn advise(&mut self, problem: impl Into<String>, fix: impl Into<String>) {
        self.diagnostics
            .push(Diagnostic::advice(&self.current_place, problem, fix));
    }

    /// Of the directive that is being applied: it does otherwise in nginx.
    pub fn warn(&mut self, problem: impl Into<String>, fix: impl Into<String>) {
        self.diagnostics
            .push(Diagnostic::warning(&self.current_place, problem, fix));
    }

    /// The file that is being compiled, whatever it has included.
    pub fn outermost_file(&self) -> &Path {
        self.open_files
            .first()
            .map_or(Path::new(""), PathBuf::as_path)
    }

    pub fn template(&self, text: &str) -> Result<Template, Invalid> {
        let known = self.snippets.known;
        let template = parse_with_own(
            text,
            |name| known.is_some_and(|known| known.variables.contains(name)),
            known.is_none() || self.is_for_regex_host,
        )
        .map_err(Invalid::because)?;
        if template
            .variables()
            .any(|variable| matches!(variable, Variable::ProxyHost | Variable::ProxyPort))
        {
            self.names.reads_proxy_host.set(true);
        }
        self.lacking_variables
            .borrow_mut()
            .extend(template.lacking_variables().map(str::to_owned));
        Ok(template)
    }

    /// For a path on disk. See [`Self::resolve`].
    pub fn path_template(&self, path: &str) -> Result<Template, Invalid> {
        let resolved = if path.starts_with('$') {
            path.into()
        } else {
            self.resolve(path).display().to_string()
        };
        let slash = if path.ends_with('/') && !resolved.ends_with('/') {
            "/"
        } else {
            ""
        };
        self.template(&format!("{resolved}{slash}"))
    }

    /// `~regex` or `~*regex`. `None` for a word that is neither.
    pub fn marked_pattern(&mut self, word: &str) -> Option<Result<Pattern, Invalid>> {
        let regex = word.strip_prefix('~')?;
        Some(self.pattern(
            regex.strip_prefix('*').unwrap_or(regex),
            regex.starts_with('*'),
        ))
    }

    pub fn pattern(&mut self, source: &str, ignore_case: bool) -> Result<Pattern, Invalid> {
        let pattern = Pattern::new(source, ignore_case).map_err(|error| {
            Invalid::because(format!("correct the regular expression: {error}"))
        })?;
        self.names.variables.extend(pattern.names());
        Ok(pattern)
    }

    pub fn define(&mut self, variable: &str) -> Result<String, Invalid> {
        let name = variable
            .strip_prefix('$')
            .filter(|name| !name.is_empty())
            .or_invalid()?
            .to_ascii_lowercase();
        // `$args` stays the request's own, which `set` may change.
        self.names
            .variables
            .extend((name != "args").then(|| name.clone()));
        Ok(name)
    }

    /// Snippets name their files as nginx's image has them, wherever our folders are.
    pub fn resolve(&self, path: &str) -> PathBuf {
        let path = Path::new(path);
        let folders = self.snippets.folders;
        let inside = |folder: &Path, rest: &Path| {
            if rest.as_os_str().is_empty() {
                folder.into()
            } else {
                folder.join(rest)
            }
        };
        match (
            path.strip_prefix("/etc/nginx"),
            path.strip_prefix("/usr/share/nginx/html"),
        ) {
            (Ok(rest), _) => inside(&folders.config, rest),
            (_, Ok(rest)) => inside(&folders.html, rest),
            _ => folders.config.join(path),
        }
    }

    pub fn invalid(&self, directive: &Directive, Invalid { advice }: Invalid) -> Diagnostic {
        let name = &directive.name;
        let arguments = directive.arguments.join(" ");
        Diagnostic::error(
            self.place(directive),
            format!("\"{name} {arguments:.120}\" is not valid"),
            advice.unwrap_or_else(|| format!("see nginx's manual for {name}")),
        )
    }

    pub fn place(&self, directive: &Directive) -> String {
        let file = self
            .open_files
            .last()
            .map_or(Path::new(""), PathBuf::as_path);
        format!("{}:{}", file.display(), directive.line)
    }
}

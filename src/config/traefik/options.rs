//! Dotted names and their values as a tree, in any letter case. Reading a value takes it out, so
//! what is left at the end is what nobody knows.

use std::collections::BTreeMap;

use crate::config::values::value::{Invalid, UNEXPANDED, Value, unquote};
use crate::model::{Diagnostic, Pattern};

/// No option of Traefik's has nearly so many parts.
const MAX_DEPTH: usize = 16;
const MAX_LISTED: usize = 5;

/// What keeps a router, a service or a middleware from being used.
#[derive(Debug, Clone, PartialEq)]
pub struct Flaw {
    /// A whole clause.
    pub cause: String,
    pub fix: String,
}

impl Flaw {
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            fix: fix.into(),
        }
    }

    /// `outcome` is what follows from it.
    pub fn error(&self, subject: &str, outcome: &str) -> Diagnostic {
        Diagnostic::error(
            subject,
            format!("{outcome}, because {}", self.cause),
            &self.fix,
        )
    }
}

#[derive(Debug, Default, Clone)]
pub struct Options {
    /// The last part of its name, and the whole of it, as written.
    pub name: String,
    pub label: String,
    value: Option<String>,
    /// By their names in lower case. An item of a list has a name such as `[0]`.
    children: BTreeMap<String, Self>,
}

impl Options {
    pub fn of<'a>(labels: impl IntoIterator<Item = (&'a String, &'a String)>) -> Self {
        let mut root = Self::default();
        for (label, value) in labels {
            let parts = label.splitn(MAX_DEPTH, '.').flat_map(|part| {
                let (name, index) = part.split_at(part.find('[').unwrap_or(part.len()));
                [name]
                    .into_iter()
                    .chain(Some(index).filter(|index| !index.is_empty()))
            });
            parts.fold(&mut root, Self::section).set(value);
        }
        root
    }

    /// It is empty where nothing is set.
    pub fn section(&mut self, name: &str) -> &mut Self {
        let is_bare = self.label.is_empty() || name.starts_with('[');
        let separator = if is_bare { "" } else { "." };
        let child = self.children.entry(name.to_ascii_lowercase());
        child.or_insert_with(|| Self {
            name: name.into(),
            label: format!("{}{separator}{name}", self.label),
            ..Self::default()
        })
    }

    /// By a dotted name.
    pub fn at(&mut self, path: &str) -> &mut Self {
        path.split('.').fold(self, Self::section)
    }

    pub fn is_empty(&self) -> bool {
        self.value.is_none() && self.children.values().all(Self::is_empty)
    }

    /// A section is on when anything in it is set, unless it is itself `false`.
    pub fn if_on(&mut self, name: &str) -> Result<Option<&mut Self>, Flaw> {
        let is_set = !self.at(name).is_empty();
        let stated = self.get::<bool>(name)?;
        let section = self.at(name);
        if stated == Some(false) {
            section.skip();
        }
        Ok(stated.unwrap_or(is_set).then_some(section))
    }

    /// Those that have anything in them. The items of a list are in order.
    pub fn entries(&mut self) -> Vec<&mut Self> {
        let mut entries = Vec::from_iter(self.children.values_mut());
        entries.retain(|entry| !entry.is_empty());
        entries.sort_by_key(|entry| entry.name.starts_with('[').then_some(entry.name.len()));
        entries
    }

    pub fn set(&mut self, value: &str) {
        self.value = Some(value.into());
    }

    /// Its own value, as written.
    pub fn take(&mut self) -> Option<String> {
        self.value.take()
    }

    /// An empty value counts as unset.
    pub fn text(&mut self, name: &str) -> Option<String> {
        self.at(name).take().filter(|text| !text.is_empty())
    }

    pub fn get<T: Value>(&mut self, name: &str) -> Result<Option<T>, Flaw> {
        let text = self.text(name);
        text.map(|text| self.parse(name, unquote(&text)))
            .transpose()
    }

    pub fn flag(&mut self, name: &str) -> Result<bool, Flaw> {
        Ok(self.get(name)?.unwrap_or(false))
    }

    pub fn number<T: std::str::FromStr>(&mut self, name: &str) -> Result<Option<T>, Flaw> {
        let text = self.text(name);
        let parse = |text: String| {
            let number = unquote(&text).parse();
            number.map_err(|_| self.invalid(name, &text, "expected a whole number"))
        };
        text.map(parse).transpose()
    }

    pub fn required(&mut self, name: &str) -> Result<String, Flaw> {
        self.text(name).ok_or_else(|| self.missing(name))
    }

    /// A label has the items separated by commas, and a file has each by itself.
    pub fn list(&mut self, name: &str) -> Vec<String> {
        let section = self.at(name);
        let joined = section.take().unwrap_or_default();
        let mut items: Vec<_> = joined.split(',').map(str::to_owned).collect();
        let listed = section
            .entries()
            .into_iter()
            .filter(|item| item.name.starts_with('['));
        items.extend(listed.filter_map(Self::take));
        let trimmed = items.iter().map(|item| item.trim().to_owned());
        trimmed.filter(|item| !item.is_empty()).collect()
    }

    pub fn list_of<T: Value>(&mut self, name: &str) -> Result<Vec<T>, Flaw> {
        let items = self.list(name);
        items.iter().map(|item| self.parse(name, item)).collect()
    }

    /// Names of the user's own choice, each with its value, which may be empty.
    pub fn pairs(&mut self, name: &str) -> Vec<(String, String)> {
        let entries = self.at(name).entries().into_iter();
        entries
            .filter_map(|entry| Some((entry.name.clone(), entry.take()?)))
            .collect()
    }

    pub fn pattern(&mut self, name: &str, source: &str) -> Result<Pattern, Flaw> {
        Pattern::new(source, false).map_err(|error| {
            self.invalid(
                name,
                source,
                &format!("correct the regular expression: {error}"),
            )
        })
    }

    /// For options that make no difference here.
    pub fn skip_each(&mut self, names: &[&str]) {
        names.iter().for_each(|name| self.at(name).skip());
    }

    pub fn skip(&mut self) {
        self.value = None;
        self.children.clear();
    }

    /// The names of the values that have not been read, for a message. It takes them out.
    pub fn take_unread(&mut self) -> Option<String> {
        let unread = self.take_all();
        let more = unread.len().saturating_sub(MAX_LISTED);
        let mut text = Vec::from_iter(unread.into_keys().take(MAX_LISTED)).join(", ");
        if more > 0 {
            text += &format!(" and {more} more");
        }
        Some(text).filter(|text| !text.is_empty())
    }

    /// By their whole names.
    pub fn take_all(&mut self) -> BTreeMap<String, String> {
        let children = std::mem::take(&mut self.children).into_values();
        let inner = children.flat_map(|mut child| child.take_all());
        inner
            .chain(self.take().map(|value| (self.label.clone(), value)))
            .collect()
    }

    /// For where an option that is not understood might have kept somebody out.
    pub fn finish(&mut self) -> Result<(), Flaw> {
        let Some(unread) = self.take_unread() else {
            return Ok(());
        };
        let fix = "correct the name, or remove it; docs/traefik.md lists those that are read";
        Err(Flaw::new(format!("Gangplank does not know {unread}"), fix))
    }

    pub fn missing(&mut self, name: &str) -> Flaw {
        Flaw::new(
            format!("{} is not set", self.at(name).label),
            "give it a value",
        )
    }

    pub fn invalid(&mut self, name: &str, text: &str, fix: &str) -> Flaw {
        let fix = if text.contains("${") && !name.contains("regex") {
            UNEXPANDED
        } else {
            fix
        };
        Flaw::new(
            format!("{}={text:?} is not valid", self.at(name).label),
            fix,
        )
    }

    fn parse<T: Value>(&mut self, name: &str, text: &str) -> Result<T, Flaw> {
        T::parse(text).map_err(|Invalid { advice }| {
            // The advice of our own settings may name variables that labels have no use for.
            let advice = advice.filter(|advice| !advice.contains("VIRTUAL_"));
            let fix = advice.unwrap_or_else(|| format!("expected {}", T::EXPECTED));
            self.invalid(name, text, &fix)
        })
    }
}

/// What is reported while one container's labels, or one file, are read.
pub struct Report<'a> {
    pub subject: &'a str,
    pub diagnostics: &'a mut Vec<Diagnostic>,
}

impl Report<'_> {
    pub fn error(&mut self, outcome: &str, flaw: &Flaw) {
        self.diagnostics.push(flaw.error(self.subject, outcome));
    }

    pub fn warn(&mut self, problem: impl Into<String>, fix: impl Into<String>) {
        self.diagnostics
            .push(Diagnostic::advice(self.subject, problem, fix));
    }

    /// Reports all that is left in these options.
    pub fn without_effect(&mut self, options: &mut Options, fix: &str) {
        if let Some(unread) = options.take_unread() {
            self.warn(format!("{unread} has no effect"), fix);
        }
    }

    pub fn unknown(&mut self, options: &mut Options) {
        let fix = "correct the name, or remove it; docs/traefik.md lists those that are read";
        self.without_effect(options, fix);
    }
}

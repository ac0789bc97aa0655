//! The values that a snippet has given to variables: by `set`, a capture or a `map`.

use std::cell::{Ref, RefCell};

use crate::model::Captures;

pub type Values = Vec<(String, Vec<u8>)>;

#[derive(Clone, Default)]
pub struct Variables {
    values: Values,
    captures: Vec<String>,
    /// What maps have captured, and the values that they had when a step first read them.
    mapped: RefCell<Values>,
    real_root: Option<Vec<u8>>,
}

impl Variables {
    /// What `set` and named captures have defined.
    pub fn values(&self) -> &Values {
        &self.values
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        find(&self.values, name)
    }

    pub fn set(&mut self, name: &str, value: Vec<u8>) {
        replace(&mut self.values, name, value);
    }

    pub fn unset(&mut self, name: &str) {
        self.values.retain(|(other, _)| other != name);
    }

    pub fn restore(&mut self, values: &Values) {
        self.values.clone_from(values);
    }

    pub(super) fn set_all(&mut self, values: Values) {
        self.values = values;
    }

    pub(super) fn take_all(&mut self) -> Values {
        std::mem::take(&mut self.values)
    }

    /// `$0` to `$9`.
    pub fn captures(&self) -> &[String] {
        &self.captures
    }

    /// A match without groups leaves the numbered captures of the one before.
    pub fn keep_captures(&mut self, found: Captures) {
        for (name, value) in found.named {
            self.set(&name, value.into());
        }
        if found.numbered.len() > 1 {
            self.captures = found.numbered;
        }
    }

    pub fn mapped(&self, name: &str) -> Option<Ref<'_, [u8]>> {
        Ref::filter_map(self.mapped.borrow(), |mapped| find(mapped, name)).ok()
    }

    pub fn keep_mapped(&self, name: &str, value: &[u8]) {
        replace(&mut self.mapped.borrow_mut(), name, value.into());
    }

    /// `$realpath_root`, once it has been resolved.
    pub fn real_root(&self) -> Option<&[u8]> {
        self.real_root.as_deref()
    }

    pub fn set_real_root(&mut self, root: Option<Vec<u8>>) {
        self.real_root = root;
    }
}

fn find<'a>(values: &'a Values, name: &str) -> Option<&'a [u8]> {
    let (_, value) = values.iter().find(|(own, _)| own == name)?;
    Some(value)
}

fn replace(values: &mut Values, name: &str, value: Vec<u8>) {
    values.retain(|(other, _)| other != name);
    values.push((name.into(), value));
}

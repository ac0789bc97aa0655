//! A value that a scope may state, or leave to the scope around it.

/// `Set(None)`, as from `auth_basic off`, overrides an outer value like any other.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub enum Inheritable<T> {
    #[default]
    Inherit,
    Set(T),
}

impl<T> Inheritable<T> {
    pub fn is_set(&self) -> bool {
        matches!(self, Self::Set(_))
    }

    pub fn stated(&self) -> Option<&T> {
        match self {
            Self::Inherit => None,
            Self::Set(value) => Some(value),
        }
    }

    pub fn or(self, outer: T) -> T {
        match self {
            Self::Inherit => outer,
            Self::Set(value) => value,
        }
    }
}

impl<T> From<Option<T>> for Inheritable<T> {
    fn from(stated: Option<T>) -> Self {
        stated.map_or(Self::Inherit, Self::Set)
    }
}

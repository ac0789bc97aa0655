//! The ways in which a route answers.

use std::sync::Arc;

use http::StatusCode;

use crate::model::text::template::Template;
use crate::model::upstream::forward::{Forward, Pass};

#[derive(Debug, Clone)]
pub enum Action {
    Forward(Forward),
    /// Where to forward to is known only when there is a request.
    Compute(Pass),
    Redirect(Redirect),
    Files,
    BuiltIn(BuiltIn),
    /// The debug endpoint, with all of its answer that does not depend on the request.
    Describe(Arc<serde_json::Value>),
    /// It goes on to its route's `next`.
    Continue,
}

/// What nginx's directives of these names answer with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum BuiltIn {
    EmptyGif,
    StubStatus,
}

/// nginx's `try_files`.
#[derive(Debug, Clone)]
pub struct TryFiles {
    pub candidates: Vec<Template>,
    /// A path, `@name` or `=status`.
    pub otherwise: Template,
}

/// The answer of a redirect-only container.
#[derive(Debug, Clone, PartialEq)]
pub struct Redirect {
    pub status: StatusCode,
    pub location: String,
    pub preserve_url: bool,
}

/// nginx's `return`.
#[derive(Debug, Clone, PartialEq)]
pub struct Return {
    pub status: StatusCode,
    /// The target of a redirect, and otherwise the body.
    pub text: Option<Template>,
}

impl Return {
    /// Whether it serves something, as a file would.
    pub fn is_content(&self) -> bool {
        self.status.is_success() && self.text.is_some()
    }
}

//! The rules that shape a response.

use std::sync::Arc;

use http::{HeaderName, HeaderValue};

use super::inheritance::rule_set;
use crate::model::directives::response::{
    CookieFlags, CookieRewrite, Encoding, ErrorPage, LocationRewrite, Substitution,
};
use crate::model::request::headers::{FieldName, ResponseHeader};
use crate::model::text::template::Template;

rule_set! {
    /// What is added to, changed in and taken off a response's head.
    ResponseHeaderRules, ResponseHeaderLayer;
    values {
        expires: Option<Template>,
        expires_from_modified: bool,
        server_version: bool,
    }
    lists {
        /// In place of the backend's. An empty value only removes.
        imposed_headers: (FieldName, HeaderValue),
        added_headers: ResponseHeader,
        hidden_headers: HeaderName,
        /// By the directives for other protocols than HTTP, which must not discard those.
        further_hidden_headers: HeaderName,
        /// Also where they would be hidden or replaced.
        passed_headers: HeaderName,
        cookie_paths: CookieRewrite,
        cookie_domains: CookieRewrite,
        cookie_flags: CookieFlags,
        location_rewrites: LocationRewrite,
    }
}

rule_set! {
    /// The filters of a response's body.
    BodyRules, BodyLayer;
    values {
        avoids_chunks: bool,
        charset: Option<Template>,
        substitutes_repeatedly: bool,
        substitution_keeps_validators: bool,
        /// In bytes a second.
        limit_rate: Option<Template>,
        limit_rate_after: Option<Template>,
        /// In order of preference.
        encodings: Arc<[Encoding]>,
        min_compressed_length: Option<u64>,
    }
    lists {
        substitutions: Substitution,
        substituted_types: String,
        charset_types: String,
        compressed_types: String,
        uncompressed_types: String,
    }
}

rule_set! {
    /// The `Location` of the redirects that the proxy makes itself.
    RedirectRules, RedirectLayer;
    values {
        are_relative: bool,
        omit_port: bool,
        use_server_name: bool,
    }
}

rule_set! {
    /// nginx's `error_page`.
    ErrorPageRules, ErrorPageLayer;
    values {
        are_recursive: bool,
    }
    lists {
        pages: ErrorPage,
    }
}

//! The rules that apply to a request, whether a variable, a label or an nginx directive set them.
//!
//! A [`Layer`] is what one scope says. [`Rules`] is the result for a scope, with all that it inherits.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderName;
use ipnet::IpNet;

use super::Template;

macro_rules! rules {
    (values { $($(#[$value_doc:meta])* $value:ident: $value_type:ty,)+ } lists { $($(#[$list_doc:meta])* $list:ident: $item:ty,)+ }) => {
        #[derive(Debug, Clone, Default)]
        pub struct Rules {
            $($(#[$value_doc])* pub $value: $value_type,)+
            $($(#[$list_doc])* pub $list: Arc<[$item]>,)+
        }

        #[derive(Debug, Clone, Default)]
        pub struct Layer {
            $(pub $value: Option<$value_type>,)+
            $(pub $list: Vec<$item>,)+
        }

        impl Layer {
            /// Adds what is said later in the same scope.
            pub fn extend(&mut self, later: &Self) {
                $(if later.$value.is_some() {
                    self.$value.clone_from(&later.$value);
                })+
                $(self.$list.extend_from_slice(&later.$list);)+
            }
        }

        impl Rules {
            /// As in nginx, an inner scope that has any entry of a list discards the outer list.
            pub fn within(self: &Arc<Self>, inner: &Layer) -> Arc<Self> {
                if $(inner.$value.is_none() &&)+ $(inner.$list.is_empty())&&+ {
                    return self.clone();
                }
                Arc::new(Self {
                    $($value: inner.$value.as_ref().unwrap_or(&self.$value).clone(),)+
                    $($list: if inner.$list.is_empty() { self.$list.clone() } else { inner.$list.as_slice().into() },)+
                })
            }
        }
    };
}

rules! {
    values {
        /// An access rule here cannot be honoured, so nobody gets in.
        closed: bool,
        /// Basic authentication is on when there is a realm.
        realm: Option<Arc<str>>,
        passwords: Arc<Passwords>,
        max_body_size: Option<u64>,
        keep_underscores: bool,
        server_version: bool,
    }
    lists {
        /// The first that matches decides. With no match the client may enter.
        addresses: AddressRule,
        /// Set on the backend's request, in place of the client's own of the same names.
        request_headers: HeaderRule,
        response_headers: ResponseHeader,
    }
}

/// A header to set. One whose value comes out empty is left off.
#[derive(Debug, Clone, PartialEq)]
pub struct HeaderRule {
    pub name: HeaderName,
    pub value: Template,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ResponseHeader {
    pub header: HeaderRule,
    /// Also on errors.
    pub always: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AddressRule {
    pub allow: bool,
    /// `None` is every address.
    pub network: Option<IpNet>,
}

impl AddressRule {
    pub const DENY_ALL: Self = Self { allow: false, network: None };

    pub fn admit(rules: &[Self], address: IpAddr) -> bool {
        rules
            .iter()
            .find(|rule| rule.network.is_none_or(|network| network.contains(&address.to_canonical())))
            .is_none_or(|rule| rule.allow)
    }
}

/// User names with their password hashes. With none, the route is closed.
#[derive(Default, PartialEq)]
pub struct Passwords(pub BTreeMap<String, String>);

impl std::fmt::Debug for Passwords {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}

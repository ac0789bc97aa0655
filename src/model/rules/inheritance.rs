//! How an inner scope inherits rules from the scope around it, as in nginx.

/// Declares a set of rules twice: as the result for a scope, and as the layer that one scope
/// states.
///
/// A stated value replaces the outer one. Any entry of a list discards the whole outer list. A
/// group is another such set, and inherits by its own fields.
macro_rules! rule_set {
    (
        $(#[$doc:meta])*
        $rules:ident, $layer:ident;
        values { $($(#[$value_doc:meta])* $value:ident: $value_type:ty,)+ }
        $(lists { $($(#[$list_doc:meta])* $list:ident: $item:ty,)+ })?
        $(groups { $($(#[$group_doc:meta])* $group:ident: $group_rules:ty, $group_layer:ty;)+ })?
    ) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default)]
        pub struct $rules {
            $($(#[$value_doc])* pub $value: $value_type,)+
            $($($(#[$list_doc])* pub $list: std::sync::Arc<[$item]>,)+)?
            $($($(#[$group_doc])* pub $group: $group_rules,)+)?
        }

        #[doc = concat!("What one scope states of [`", stringify!($rules), "`].")]
        #[derive(Debug, Clone, Default)]
        pub struct $layer {
            $(pub $value: $crate::model::inheritable::Inheritable<$value_type>,)+
            $($(pub $list: Vec<$item>,)+)?
            $($(pub $group: $group_layer,)+)?
        }

        impl $layer {
            pub fn is_empty(&self) -> bool {
                $(!self.$value.is_set())&&+
                    $($(&& self.$list.is_empty())+)?
                    $($(&& self.$group.is_empty())+)?
            }

            /// Adds what is said later in the same scope.
            pub fn extend(&mut self, later: &Self) {
                $(if later.$value.is_set() {
                    self.$value.clone_from(&later.$value);
                })+
                $($(self.$list.extend_from_slice(&later.$list);)+)?
                $($(self.$group.extend(&later.$group);)+)?
            }
        }

        impl $rules {
            /// The rules of a scope inside this one.
            pub fn overlaid(&self, inner: &$layer) -> Self {
                Self {
                    $($value: inner.$value.stated().unwrap_or(&self.$value).clone(),)+
                    $($($list: match inner.$list.as_slice() {
                        [] => self.$list.clone(),
                        entries => entries.into(),
                    },)+)?
                    $($($group: self.$group.overlaid(&inner.$group),)+)?
                }
            }
        }
    };
}

pub(super) use rule_set;

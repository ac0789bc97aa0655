//! The settings that say who may enter.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::config::settings::reader::{Reader, Refused};
use crate::config::settings::setting::{Scope, Setting};
use crate::config::settings::table as s;
use crate::config::values::access::{ClientList, HeaderNames, Rate, Users};
use crate::config::values::choices::{NetworkAccess, VerifyClient};
use crate::config::values::login::{LoginExceptions, Principals};
use crate::config::values::network::HttpUrl;
use crate::config::values::value::{Switch, Value};
use crate::model::{AddressList, AddressRule, LoginRule, Passwords, RawSettings};

/// All that a container says about who may enter.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Access {
    pub guards: Guards,
    pub network: Option<NetworkAccess>,
    pub verify_client: Option<VerifyClient>,
    /// As written, for the time when the container has gone.
    pub settings: Arc<RawSettings>,
}

impl Access {
    /// For a container that has gone. What was wrong with its settings has been reported.
    pub fn parse(settings: &RawSettings) -> Self {
        Self::read(&mut Reader::new("", settings, Scope::Site))
    }

    /// A setting that cannot be read counts as its strictest value.
    pub fn read(reader: &mut Reader) -> Self {
        Self {
            guards: Guards::read(reader),
            network: reader
                .strictly(&s::NETWORK_ACCESS)
                .unwrap_or(Some(NetworkAccess::Internal)),
            verify_client: reader
                .strictly(&s::SSL_VERIFY_CLIENT)
                .unwrap_or(Some(VerifyClient::On)),
            settings: keep_access_settings(reader.raw).into(),
        }
    }
}

/// The access settings of one container, or of the proxy. `None` is unset.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Guards {
    /// One of them cannot be read.
    pub closed: bool,
    pub allow: Option<AddressList>,
    pub deny: Option<AddressList>,
    pub users: Option<Switch<Users>>,
    pub forward_auth: Option<Switch<HttpUrl>>,
    pub identity_headers: Option<HeaderNames>,
    pub login: Option<Switch<Principals>>,
    pub login_exceptions: Option<LoginExceptions>,
    pub rate: Option<Switch<Rate>>,
}

impl Guards {
    pub fn read(reader: &mut Reader) -> Self {
        fn get<T: Value>(
            reader: &mut Reader,
            setting: &Setting<Option<T>>,
            closed: &mut bool,
        ) -> Option<T> {
            reader.strictly(setting).unwrap_or_else(|Refused| {
                *closed = true;
                None
            })
        }
        let closed = &mut false;
        Self {
            allow: get(reader, &s::VIRTUAL_ALLOW, closed).map(ClientList::into_allow_list),
            deny: get(reader, &s::VIRTUAL_DENY, closed).map(ClientList::into_deny_list),
            users: get(reader, &s::VIRTUAL_BASIC_AUTH, closed),
            forward_auth: get(reader, &s::VIRTUAL_FORWARD_AUTH, closed),
            identity_headers: get(reader, &s::VIRTUAL_FORWARD_AUTH_HEADERS, closed),
            login: get(reader, &s::VIRTUAL_LOGIN, closed),
            login_exceptions: get(reader, &s::VIRTUAL_LOGIN_EXCEPT, closed),
            rate: reader.or_default(&s::VIRTUAL_RATE_LIMIT),
            closed: *closed,
        }
    }

    pub fn passwords(&self) -> Option<&Arc<Passwords>> {
        Some(&self.users.as_ref()?.0.as_ref()?.0)
    }

    /// A container's login. The exceptions of the proxy's `defaults` go only with their login.
    pub fn login_under(&self, defaults: &Self) -> Option<LoginRule> {
        let principals = self.login.as_ref().or(defaults.login.as_ref())?;
        let exceptions = self.login_exceptions.as_ref();
        let exceptions = exceptions.or(defaults
            .login_exceptions
            .as_ref()
            .filter(|_| self.login.is_none()));
        Some(LoginRule {
            principals: principals.0.as_ref()?.0.clone(),
            exceptions: exceptions.cloned().unwrap_or_default().0,
        })
    }

    pub fn name_a_country(&self) -> bool {
        let mut lists = self.allow.iter().chain(&self.deny);
        lists.any(|list| AddressRule::name_a_country(list))
    }

    pub fn authorizer(&self) -> Option<&str> {
        Some(&self.forward_auth.as_ref()?.0.as_ref()?.0)
    }
}

/// Leaves out all but the access settings.
fn keep_access_settings(settings: &RawSettings) -> RawSettings {
    let kept = [
        &s::VIRTUAL_ALLOW.info,
        &s::VIRTUAL_DENY.info,
        &s::VIRTUAL_BASIC_AUTH.info,
        &s::VIRTUAL_FORWARD_AUTH.info,
        &s::VIRTUAL_FORWARD_AUTH_HEADERS.info,
        &s::VIRTUAL_LOGIN.info,
        &s::VIRTUAL_LOGIN_EXCEPT.info,
        &s::NETWORK_ACCESS.info,
        &s::SSL_VERIFY_CLIENT.info,
    ];
    let keep = |all: &BTreeMap<String, String>| {
        let names = kept.iter().flat_map(|info| info.names);
        names
            .filter_map(|name| Some(((*name).to_owned(), all.get(*name)?.clone())))
            .collect()
    };
    RawSettings {
        variables: keep(&settings.variables),
        labels: keep(&settings.labels),
        ..RawSettings::default()
    }
}

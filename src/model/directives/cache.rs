//! What a scope says about the response cache, whether by `VIRTUAL_CACHE` or by nginx's directives.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use http::header::COOKIE;

use crate::model::diagnostic::Diagnostic;
use crate::model::text::template::{Template, Variable};
use crate::model::upstream::backend::Protocol;

/// nginx's default for `proxy_cache_lock_age` and `proxy_cache_lock_timeout`.
const LOCK_TIME: Duration = Duration::from_secs(5);
/// Once its head has come, sound or video without a length that takes longer than this is a
/// broadcast.
const BODY_WAIT: Duration = Duration::from_millis(500);
/// Under `VIRTUAL_CACHE`, a viewer who seeks further into a video does not wait for all that comes
/// before.
const AUTOMATIC_RANGE_OFFSET: u64 = 1 << 20;

/// The cache's part of a scope's rules. It is empty where nothing mentions the cache.
#[derive(Debug, Clone, Default)]
pub struct CacheRules(Option<Arc<Stated>>);

#[derive(Debug, Clone, Default)]
struct Stated {
    zones: Vec<Arc<CacheZone>>,
    /// By [`CacheFamily`].
    policies: [CachePolicy; 3],
}

/// As in nginx, each prefix of the directives has its own values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CacheFamily {
    Proxy,
    Fastcgi,
    Uwsgi,
}

impl CacheFamily {
    /// gRPC is never cached.
    pub fn of(protocol: Protocol) -> Option<Self> {
        match protocol {
            Protocol::Http | Protocol::Https => Some(Self::Proxy),
            Protocol::Fastcgi => Some(Self::Fastcgi),
            Protocol::Uwsgi => Some(Self::Uwsgi),
            Protocol::Grpc | Protocol::Grpcs => None,
            Protocol::Passthrough | Protocol::Tcp | Protocol::Udp => None,
        }
    }
}

impl CacheRules {
    pub fn of_variable(choice: Option<CacheChoice>) -> Self {
        let mut rules = Self::default();
        if let Some(choice) = choice {
            rules
                .stated()
                .policies
                .iter_mut()
                .for_each(|policy| policy.choice = Some(choice.clone()));
        }
        rules
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Whether responses of any kind of backend are cached here.
    pub fn is_on(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|stated| stated.policies.iter().any(CachePolicy::is_on))
    }

    /// Whether `VIRTUAL_CACHE` is what has turned it on.
    pub fn is_automatic(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|stated| stated.policies.iter().any(CachePolicy::is_automatic))
    }

    pub fn policy(&self, protocol: Protocol) -> Option<&CachePolicy> {
        Some(&self.0.as_ref()?.policies[CacheFamily::of(protocol)? as usize])
    }

    pub fn ignores(&self, protocol: Protocol, header: ControlHeader) -> bool {
        self.policy(protocol)
            .is_some_and(|policy| policy.ignores(header))
    }

    pub fn zones(&self) -> &[Arc<CacheZone>] {
        self.0.as_ref().map_or(&[], |stated| &stated.zones)
    }

    /// For each zone that no browser with a cookie would get to use.
    pub fn cookie_advice(&self) -> Vec<Diagnostic> {
        let problem = "every request with a cookie bypasses this cache, because no directive \
            deals with cookies";
        let fix = "name the login cookie in proxy_cache_bypass and proxy_no_cache, as in \
             $cookie_session, or add proxy_set_header Cookie \"\"; if the application needs none";
        self.0
            .iter()
            .flat_map(|stated| &stated.policies)
            .filter(|policy| matches!(policy.choice, Some(CacheChoice::Zone(_))))
            .filter(|policy| !policy.may_read_cookies())
            .filter_map(|policy| policy.place.as_ref())
            .map(|place| Diagnostic::advice(place, problem, fix))
            .collect()
    }

    pub fn policy_mut(&mut self, family: CacheFamily) -> &mut CachePolicy {
        &mut self.stated().policies[family as usize]
    }

    pub fn add_zone(&mut self, zone: CacheZone) {
        self.stated().zones.push(zone.into());
    }

    /// Adds what is said later in the same scope.
    pub fn extend(&mut self, later: &Self) {
        self.merge(later, CachePolicy::extend);
    }

    pub fn overlaid(&self, inner: &Self) -> Self {
        let mut merged = self.clone();
        merged.merge(inner, CachePolicy::narrow);
        merged
    }

    fn merge(&mut self, other: &Self, merge_policy: fn(&mut CachePolicy, &CachePolicy)) {
        let Some(other) = &other.0 else { return };
        let own = self.stated();
        own.zones.extend_from_slice(&other.zones);
        own.policies
            .iter_mut()
            .zip(&other.policies)
            .for_each(|(own, other)| merge_policy(own, other));
    }

    fn stated(&mut self) -> &mut Stated {
        Arc::make_mut(self.0.get_or_insert_default())
    }
}

/// nginx's `proxy_cache_path`.
#[derive(Debug, Clone, PartialEq)]
pub struct CacheZone {
    /// Empty for the zone of `VIRTUAL_CACHE`.
    pub name: String,
    /// Without one, the proxy's own cache folder is used.
    pub folder: Option<PathBuf>,
    pub max_keys: usize,
    /// On disk. Without one, `GANGPLANK_CACHE_SIZE` holds.
    pub max_size: Option<u64>,
    pub min_free: Option<u64>,
    /// A response that nobody asks for in this time is removed, fresh or not.
    pub inactive: Duration,
}

#[derive(Debug, Clone, PartialEq)]
pub enum CacheChoice {
    Off,
    /// `VIRTUAL_CACHE`, with the lifetime of a response that states none.
    Automatic(Option<Duration>),
    /// The name of a zone. With variables, it may come to `off`.
    Zone(Template),
}

macro_rules! policy {
    (values { $($value:ident: $value_type:ty,)+ } lists { $($list:ident: $item:ty,)+ }) => {
        /// The directives of one family, each under its name in nginx.
        #[derive(Debug, Clone, Default)]
        pub struct CachePolicy {
            $(pub $value: Option<$value_type>,)+
            $(pub $list: Vec<$item>,)+
        }

        impl CachePolicy {
            fn extend(&mut self, later: &Self) {
                self.take_values(later);
                $(self.$list.extend_from_slice(&later.$list);)+
            }

            /// As in nginx, an inner scope that has any entry of a list discards the outer list.
            fn narrow(&mut self, inner: &Self) {
                self.take_values(inner);
                $(if !inner.$list.is_empty() {
                    self.$list.clone_from(&inner.$list);
                })+
            }

            fn take_values(&mut self, other: &Self) {
                $(if other.$value.is_some() {
                    self.$value.clone_from(&other.$value);
                })+
            }
        }
    };
}

policy! {
    values {
        choice: CacheChoice,
        // The file and line of `proxy_cache`.
        place: String,
        // The origin of the innermost location that has `proxy_cache` or `proxy_cache_key`.
        location: String,
        key: Template,
        // `proxy_cache_key` was written with `$http_range`, which `key` is without.
        is_keyed_by_range: bool,
        caches_post: bool,
        min_uses: u32,
        background_update: bool,
        revalidate: bool,
        lock: bool,
        lock_age: Duration,
        lock_timeout: Duration,
        convert_head: bool,
        max_range_offset: u64,
    }
    lists {
        valid: Validity,
        bypass: Template,
        no_cache: Template,
        use_stale: StaleCase,
        ignored_headers: ControlHeader,
    }
}

impl CachePolicy {
    pub fn is_on(&self) -> bool {
        !matches!(self.choice, None | Some(CacheChoice::Off))
    }

    pub fn is_automatic(&self) -> bool {
        matches!(self.choice, Some(CacheChoice::Automatic(_)))
    }

    /// Only a location's own directives have the answers of an authorizer stored.
    pub fn caches_subrequests_to(&self, origin: &str) -> bool {
        self.key.is_some() && !self.is_automatic() && self.location.as_deref() == Some(origin)
    }

    pub fn ignores(&self, header: ControlHeader) -> bool {
        self.ignored_headers.contains(&header)
    }

    /// What a snippet has defined may have been made from a cookie.
    fn may_read_cookies(&self) -> bool {
        let templates = self.key.iter().chain(&self.no_cache).chain(&self.bypass);
        templates
            .flat_map(Template::variables)
            .any(|variable| match variable {
                Variable::Header(name) => name == COOKIE,
                variable => matches!(
                    variable,
                    Variable::Cookie(_) | Variable::Own(_) | Variable::Redefined(..)
                ),
            })
    }

    /// For a response that states no lifetime of its own.
    pub fn lifetime(&self, status: StatusCode) -> Option<Duration> {
        let stated = self
            .valid
            .iter()
            .find(|valid| valid.status.is_none_or(|own| own == status));
        match (stated, &self.choice) {
            (Some(valid), _) => Some(valid.time),
            (None, Some(CacheChoice::Automatic(time)))
                if matches!(status.as_u16(), 200 | 301 | 308) =>
            {
                *time
            }
            (None, _) => None,
        }
    }

    /// It is off by default in nginx.
    pub fn locks(&self) -> bool {
        self.lock.unwrap_or(true)
    }

    pub fn lock_age(&self) -> Duration {
        self.lock_age.unwrap_or(LOCK_TIME)
    }

    pub fn lock_timeout(&self) -> Duration {
        self.lock_timeout.unwrap_or(LOCK_TIME)
    }

    /// How long a request waits for another's fetch of what may be a broadcast. `None` leaves that
    /// to the lock's timeout.
    pub fn body_wait(&self) -> Option<Duration> {
        self.lock_timeout.is_none().then_some(BODY_WAIT)
    }

    pub fn revalidates(&self) -> bool {
        self.revalidate.unwrap_or(self.is_automatic())
    }

    pub fn updates_in_background(&self) -> bool {
        self.background_update.unwrap_or(self.is_automatic())
    }

    pub fn max_range_offset(&self) -> Option<u64> {
        let expects_seeking = self.is_automatic() || self.is_keyed_by_range == Some(true);
        self.max_range_offset
            .or(expects_seeking.then_some(AUTOMATIC_RANGE_OFFSET))
    }
}

/// One status of a `proxy_cache_valid`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Validity {
    /// `None` is any.
    pub status: Option<StatusCode>,
    pub time: Duration,
}

/// A value of `proxy_cache_use_stale`: when a response may be served after its lifetime.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StaleCase {
    Off,
    Error,
    Timeout,
    Updating,
    Status(StatusCode),
}

/// A value of `proxy_ignore_headers`: a header by which a backend steers the proxy.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ControlHeader {
    AccelBuffering,
    AccelCharset,
    AccelExpires,
    AccelLimitRate,
    AccelRedirect,
    CacheControl,
    Expires,
    SetCookie,
    Vary,
}

/// `$upstream_cache_status`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CacheStatus {
    Miss,
    Bypass,
    Expired,
    Stale,
    Updating,
    Revalidated,
    Hit,
}

impl CacheStatus {
    pub const ALL: [Self; 7] = [
        Self::Miss,
        Self::Bypass,
        Self::Expired,
        Self::Stale,
        Self::Updating,
        Self::Revalidated,
        Self::Hit,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Miss => "MISS",
            Self::Bypass => "BYPASS",
            Self::Expired => "EXPIRED",
            Self::Stale => "STALE",
            Self::Updating => "UPDATING",
            Self::Revalidated => "REVALIDATED",
            Self::Hit => "HIT",
        }
    }
}

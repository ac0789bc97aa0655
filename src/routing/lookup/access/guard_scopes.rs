//! Whether a path lies in a guard scope, for requests that move from one path to another.

use crate::model::{RegexLimitExceeded, Route, Site};

/// Whether a guard other than the location's own and the site's covers one of the paths.
pub fn is_guarded_from_outside(
    site: &Site,
    route: &Route,
    paths: &[impl AsRef<[u8]>],
) -> Result<bool, RegexLimitExceeded> {
    let guard_scopes = site.access.guard_scopes.iter();
    let others = guard_scopes.filter(|guard| guard.path.as_ref() != Some(&route.path));
    for guard in others.filter(|guard| guard.demands_anything()) {
        for path in paths {
            if guard.covers(path.as_ref())? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Whether a guard covers the second path and not the first.
pub fn enters_guard_scope(site: &Site, from: &[u8], to: &[u8]) -> Result<bool, RegexLimitExceeded> {
    let mut logins = site.access.logins.iter();
    if logins.any(|login| login.excepts(from) && !login.excepts(to)) {
        return Ok(true);
    }
    let guard_scopes = site.access.guard_scopes.iter();
    for guard in guard_scopes.filter(|guard| guard.demands_anything()) {
        if guard.covers(to)? && !guard.covers(from)? {
            return Ok(true);
        }
    }
    Ok(false)
}

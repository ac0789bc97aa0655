//! The proxy's settings that stand in for Traefik's static configuration.

use std::path::PathBuf;

use super::entry_points::EntryPoints;
use super::exposing::{Exposing, default_rule};
use crate::config::settings::reader::Reader;
use crate::config::settings::table as s;
use crate::model::Container;

#[derive(Debug, Clone)]
pub struct TraefikConfig {
    pub exposing: Exposing,
    pub entry_points: EntryPoints,
    pub default_rule: String,
    /// Files, or folders of them.
    pub dynamic_files: Vec<PathBuf>,
    pub users_files: Vec<PathBuf>,
    /// The operator has set `HTTPS_METHOD`, whose default is not Traefik's.
    pub states_https_method: bool,
    /// Likewise `TRUST_DOWNSTREAM_PROXY`, to true.
    pub trusts_downstream: bool,
}

impl TraefikConfig {
    /// `None` unless `GANGPLANK_TRAEFIK_LABELS` is on.
    pub fn read(
        reader: &mut Reader,
        exposing: Exposing,
        mut entry_points: EntryPoints,
    ) -> Option<Self> {
        if exposing == Exposing::None {
            let unused = [
                &s::GANGPLANK_TRAEFIK_EXPOSED_BY_DEFAULT.info,
                &s::GANGPLANK_TRAEFIK_ENTRYPOINTS.info,
                &s::GANGPLANK_TRAEFIK_DEFAULT_RULE.info,
                &s::GANGPLANK_TRAEFIK_FILE.info,
                &s::GANGPLANK_TRAEFIK_USERS_FILES.info,
            ];
            reader.report_unused(&unused, "set GANGPLANK_TRAEFIK_LABELS=true");
            return None;
        }
        // An entry point may have middlewares, so none is served without them.
        if let Some(text) = reader.or_default(&s::GANGPLANK_TRAEFIK_ENTRYPOINTS)
            && let Err(flaw) = entry_points.map(&text)
        {
            let outcome = "GANGPLANK_TRAEFIK_ENTRYPOINTS is not valid";
            reader.diagnostics.push(flaw.error(reader.subject, outcome));
        }
        let rule = reader.or_default(&s::GANGPLANK_TRAEFIK_DEFAULT_RULE);
        if let Err(action) = default_rule(&rule, &Container::default()) {
            let problem =
                format!("GANGPLANK_TRAEFIK_DEFAULT_RULE has {action:?}, which is not read");
            reader.refuse(problem, "use one of the actions that docs/traefik.md lists");
        }
        let is_trust_stated = reader.text(&s::TRUST_DOWNSTREAM_PROXY.info).is_some();
        Some(Self {
            exposing,
            entry_points,
            default_rule: rule,
            dynamic_files: reader.or_default(&s::GANGPLANK_TRAEFIK_FILE).0,
            users_files: reader.or_default(&s::GANGPLANK_TRAEFIK_USERS_FILES).0,
            states_https_method: reader.text(&s::HTTPS_METHOD.info).is_some(),
            trusts_downstream: is_trust_stated && reader.or_default(&s::TRUST_DOWNSTREAM_PROXY),
        })
    }
}

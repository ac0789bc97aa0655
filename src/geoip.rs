//! `GANGPLANK_GEOIP`: which country an address is in, by an MMDB file that is followed as it
//! changes.

use std::convert::Infallible;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use maxminddb::PathElement::Key;
use maxminddb::{LookupResult, MaxMindDbError, PathElement, Reader};

use crate::disk::FileStamp;
use crate::lock::lock;
use crate::model::{Country, Diagnostic, is_private};
use crate::observe::Diagnostics;

const CHECK_EVERY: Duration = Duration::from_secs(1);
/// MaxMind and DB-IP use the first and the last. IPinfo and others use those between.
const FIELDS: [&[PathElement]; 4] = [
    &[Key("country"), Key("iso_code")],
    &[Key("country_code")],
    &[Key("country")],
    &[Key("registered_country"), Key("iso_code")],
];
/// So many networks of a new file are searched for a country.
const SAMPLE: usize = 10_000;

type Database = Reader<Vec<u8>>;

/// There is no usable database, so no rule about countries can be honoured.
#[derive(Debug)]
pub struct NoDatabase;

#[derive(Debug, thiserror::Error)]
enum LoadError {
    #[error("cannot be read ({0})")]
    Unreadable(#[from] std::io::Error),
    #[error("is no whole MMDB file")]
    Damaged(#[from] MaxMindDbError),
    #[error("has no countries")]
    OtherKind,
}

#[derive(Default)]
pub struct Countries {
    path: Option<PathBuf>,
    database: ArcSwapOption<Database>,
    /// The file as it was last read, and what was wrong with it.
    last_read: Mutex<Option<(FileStamp, Option<Diagnostic>)>>,
}

impl Countries {
    pub fn open(path: Option<PathBuf>) -> Self {
        let countries = Self {
            path,
            ..Self::default()
        };
        countries.reload();
        countries
    }

    /// `None` for an address that is in no country, such as a private one.
    pub fn of(&self, address: IpAddr) -> Result<Option<Country>, NoDatabase> {
        let database = self.database.load();
        let database = database.as_ref().ok_or(NoDatabase)?;
        if address.is_ipv6() && database.metadata().ip_version == 4 {
            return is_private(address).then_some(None).ok_or(NoDatabase);
        }
        let record = database.lookup(address).map_err(|_| NoDatabase)?;
        country_in(&record)
    }

    /// When the database in use was made.
    pub fn made(&self) -> Option<jiff::Timestamp> {
        let seconds = self.database.load().as_ref()?.metadata().build_epoch;
        jiff::Timestamp::from_second(seconds.try_into().ok()?).ok()
    }

    pub async fn follow(self: &Arc<Self>, open_diagnostics: &Diagnostics) -> Infallible {
        while self.path.is_some() {
            let countries = self.clone();
            let problem = tokio::task::spawn_blocking(move || countries.reload()).await;
            open_diagnostics.set("countries", Vec::from_iter(problem.unwrap_or_default()));
            tokio::time::sleep(CHECK_EVERY).await;
        }
        std::future::pending().await
    }

    /// Reads the file if it has changed, and gives what is wrong with it.
    pub fn reload(&self) -> Option<Diagnostic> {
        let path = self.path.as_ref()?;
        let mut last_read = lock(&self.last_read);
        let stamp = FileStamp::of(path);
        if let Some((known, problem)) = &*last_read
            && *known == stamp
        {
            return problem.clone();
        }
        if stamp.is_missing() {
            self.database.store(None);
        }
        let loaded = load(path).map(|database| self.database.store(Some(database.into())));
        let problem = loaded.err().map(|error| self.report(path, &error));
        let problem = problem.or_else(|| self.report_missing_ipv6(path));
        *last_read = Some((stamp, problem.clone()));
        problem
    }

    fn report_missing_ipv6(&self, path: &Path) -> Option<Diagnostic> {
        (self.database.load().as_ref()?.metadata().ip_version == 4).then(|| {
            Diagnostic::warning(
                path.display(),
                "has only IPv4, so all that has a country: rule is closed to clients with IPv6",
                "use a database with both",
            )
        })
    }

    /// A file that is being replaced may be half written, so the one before it stays in use.
    fn report(&self, path: &Path, error: &LoadError) -> Diagnostic {
        let subject = path.display();
        let fix = "mount a database of countries, such as GeoLite2-Country.mmdb, where \
            GANGPLANK_GEOIP says";
        if self.database.load().is_some() {
            let problem = format!("{error}, so the previous database stays in use");
            Diagnostic::warning(subject, problem, fix)
        } else {
            let problem = format!("{error}, so all that has a country: rule is closed");
            Diagnostic::error(subject, problem, fix)
        }
    }
}

/// A database of something else, such as of networks' owners, would deny nobody.
fn load(path: &Path) -> Result<Database, LoadError> {
    let database = Reader::from_source(std::fs::read(path)?)?;
    let networks = database.networks(Default::default())?;
    let mut sample = networks.take(SAMPLE).map_while(Result::ok);
    let has_countries = sample.any(|record| matches!(country_in(&record), Ok(Some(_))));
    drop(sample);
    has_countries
        .then_some(database)
        .ok_or(LoadError::OtherKind)
}

fn country_in(record: &LookupResult<'_, Vec<u8>>) -> Result<Option<Country>, NoDatabase> {
    for field in FIELDS {
        match record.decode_path(field) {
            Ok(Some(code)) if let Some(country) = Country::new(code) => return Ok(Some(country)),
            Err(MaxMindDbError::InvalidDatabase { .. }) => return Err(NoDatabase),
            // The file has another layout.
            Ok(_) | Err(_) => {}
        }
    }
    Ok(None)
}

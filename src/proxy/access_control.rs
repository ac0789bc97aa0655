//! What decides who gets in, beyond the routes. All workers share it.

use std::sync::Arc;

use crate::bans::{Bans, Source};
use crate::geoip::{Countries, NoDatabase};
use crate::login::Logins;
use crate::model::{Client, Stream};

pub struct AccessControl {
    pub bans: Bans,
    pub countries: Arc<Countries>,
    /// `None` without a provider.
    pub logins: Option<Arc<Logins>>,
    /// Also while a mistake in the settings leaves us without a provider.
    pub hides_login_cookies: bool,
}

/// Why a client gets no connection to a stream's backend.
pub enum StreamRefusal {
    Banned(Source),
    NoCountries,
    Address,
}

impl AccessControl {
    pub fn judge(&self, stream: &Stream, mut client: Client) -> Result<(), StreamRefusal> {
        if let Some(source) = self.bans.source_against(client) {
            return Err(StreamRefusal::Banned(source));
        }
        if stream.names_a_country() {
            let country = self.countries.of(client.address);
            client.country = country.map_err(|NoDatabase| StreamRefusal::NoCountries)?;
        }
        stream
            .admits(client)
            .then_some(())
            .ok_or(StreamRefusal::Address)
    }
}

//! Checks that a connection's handshake was fit for the site that a request names.

use http::Version;

use crate::model::Site;
use crate::proxy::connection::Connection;
use crate::proxy::exchange::Exchange;
use crate::proxy::refusal::Refusal;
use crate::tls::Identity;

/// A handshake is made for one host, but the requests after it may name any other.
pub fn check_handshake(exchange: &Exchange, site: &Site) -> Result<(), Refusal> {
    let connection = exchange.connection();
    let Some(session) = &connection.tls else {
        return Ok(());
    };
    if session.profile.protects_like(&site.tls)
        && (site.tls.http3 || exchange.head().version != Version::HTTP_3)
    {
        return Ok(());
    }
    if session.server_name.as_deref() == Some(exchange.host()) {
        // The site's own rules have changed since.
        connection.outdated.notify_one();
    }
    Err(Refusal::Misdirected)
}

pub fn check_client_certificate(connection: &Connection, site: &Site) -> Result<(), Refusal> {
    let Some(demand) = &site.tls.client else {
        return Ok(());
    };
    let session = connection.tls.as_ref();
    let client = session.map_or(&Identity::None, |session| &session.client);
    client
        .meets(demand)
        .then_some(())
        .ok_or(Refusal::ClientCertificate)
}

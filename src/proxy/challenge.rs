//! HTTP-01 challenges, which are answered ahead of every other rule.

use http::StatusCode;

use super::exchange::Exchange;
use super::{Stop, pages};

const PREFIX: &[u8] = b"/.well-known/acme-challenge/";

/// Answers for an order of our own. Any other token is left to the site.
pub fn answer_ours(exchange: &Exchange) -> Result<(), Stop> {
    let answer =
        exchange.path().strip_prefix(PREFIX).and_then(|token| exchange.context().shared.challenges.http_answer(token));
    answer.map_or(Ok(()), |answer| Err(pages::reply(StatusCode::OK, "text/plain", answer).into()))
}

//! Asks the CA when it would like a certificate renewed (RFC 9773).

use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;

use crate::acme::issuer::Issuer;
use crate::acme::state::history::{History, RenewalAdvice};
use crate::certs::CertificateInfo;
use crate::model::{Authority, CertificateSpec};
use crate::outbound::retry_after;

const MIN_INTERVAL: SignedDuration = SignedDuration::from_mins(1);
const DEFAULT_INTERVAL: SignedDuration = SignedDuration::from_hours(6);
const MAX_INTERVAL: SignedDuration = SignedDuration::from_hours(24);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RenewalInfo {
    suggested_window: Window,
    /// From the reply's header.
    #[serde(skip)]
    retry_after: Option<Timestamp>,
}

#[derive(Deserialize)]
struct Window {
    start: Timestamp,
    end: Timestamp,
}

pub struct Query<'a> {
    directory: &'a str,
    certificate_id: &'a str,
}

/// `None` when there is nothing to ask, or it is not yet time.
pub fn query<'a>(
    spec: &'a CertificateSpec,
    info: &'a CertificateInfo,
    history: &'a History,
    now: Timestamp,
) -> Option<Query<'a>> {
    let directory = match (history.directory_of(info), &spec.authority) {
        (Some(directory), _) => directory,
        (None, Authority::Acme { directory, .. }) if history.is_from(&spec.authority, info) => {
            directory
        }
        (None, _) => return None,
    };
    let certificate_id = info.renewal_id.as_deref()?;
    let is_fresh =
        |advice: &RenewalAdvice| (advice.ask_again - MAX_INTERVAL..advice.ask_again).contains(&now);
    let is_due = info.not_after >= now && !history.advice_for(info).is_some_and(is_fresh);
    is_due.then_some(Query {
        directory,
        certificate_id,
    })
}

/// `None` when there is no [`query`].
pub async fn consult(
    issuer: &Issuer,
    spec: &CertificateSpec,
    info: Option<&CertificateInfo>,
    history: &History,
) -> Option<RenewalAdvice> {
    let info = info?;
    let now = issuer.clock.now();
    let query = query(spec, info, history, now)?;
    let _permit = issuer.queues.advice.acquire().await;
    let mut advice = RenewalAdvice {
        fingerprint: info.fingerprint.clone(),
        renew_at: history
            .advice_for(info)
            .and_then(|earlier| earlier.renew_at),
        ask_again: now + DEFAULT_INTERVAL,
        directory: Some(query.directory.into()),
    };
    if let Some(reply) = fetch(issuer, &query, now).await {
        reply.apply_to(&mut advice, now, fastrand::f64());
    }
    Some(advice)
}

impl RenewalInfo {
    /// `random` is from 0 to 1, and picks the time within the window.
    fn apply_to(&self, advice: &mut RenewalAdvice, now: Timestamp, random: f64) {
        let Window { start, end } = self.suggested_window;
        if start >= end {
            return;
        }
        // A pick that is still inside the window stands. Picking anew each time would drift early.
        if !advice
            .renew_at
            .is_some_and(|at| (start..=end).contains(&at))
        {
            advice.renew_at = Some(start + end.duration_since(start).mul_f64(random));
        }
        if let Some(at) = self.retry_after {
            advice.ask_again = at.clamp(now + MIN_INTERVAL, now + MAX_INTERVAL);
        }
    }
}

/// It needs no account, so taking over a certificate registers none.
async fn fetch(issuer: &Issuer, query: &Query<'_>, now: Timestamp) -> Option<RenewalInfo> {
    let get = async |url: &str| {
        let response = issuer.client.send(http::Request::get(url), "").await.ok()?;
        response.status().is_success().then_some(response)
    };
    let directory = get(query.directory).await?;
    let directory: serde_json::Value = serde_json::from_slice(directory.body()).ok()?;
    let base = directory["renewalInfo"].as_str()?.trim_end_matches('/');
    let response = get(&format!("{base}/{}", query.certificate_id)).await?;
    let mut info: RenewalInfo = serde_json::from_slice(response.body()).ok()?;
    info.retry_after = retry_after(response.headers(), now);
    Some(info)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::acme::renewal::fixtures::{SECOND, advice, certificate, day, public};

    #[test]
    fn the_ca_is_asked_until_expiry_whenever_its_advice_is_stale() {
        let spec = public(&["a.com"]);
        let mut info = certificate(&["a.com"], 90);
        info.renewal_id = Some("id".into());
        let history = History {
            advice: Some(advice(None, day(10))),
            ..History::default()
        };
        for (now, is_asked) in [
            // The advice was dated by a clock that was fast.
            (day(9) - SECOND, true),
            (day(9), false),
            (day(10) - SECOND, false),
            (day(10), true),
            (day(90), true),
            (day(90) + SECOND, false),
        ] {
            assert_eq!(
                query(&spec, &info, &history, now).is_some(),
                is_asked,
                "{now}"
            );
        }
    }

    fn applied(
        window: [i32; 2],
        earlier: Option<i32>,
        retry_after: Option<Timestamp>,
    ) -> RenewalAdvice {
        let [start, end] = window.map(day);
        let reply = RenewalInfo {
            suggested_window: Window { start, end },
            retry_after,
        };
        let mut advice = advice(earlier.map(day), day(7));
        reply.apply_to(&mut advice, day(1), 0.25);
        advice
    }

    #[test]
    fn a_pick_stands_while_it_is_inside_the_window() {
        for (window, earlier, expected) in [
            ([60, 64], None, Some(61)),
            ([60, 64], Some(59), Some(61)),
            ([60, 64], Some(60), Some(60)),
            ([60, 64], Some(64), Some(64)),
            ([60, 64], Some(65), Some(61)),
            ([60, 60], None, None),
            ([64, 60], Some(5), Some(5)),
        ] {
            let picked = applied(window, earlier, None).renew_at;
            assert_eq!(picked, expected.map(day), "{window:?} {earlier:?}");
        }
    }

    #[test]
    fn retry_after_is_followed_from_a_minute_to_a_day() {
        for (retry_after, expected) in [
            (None, day(7)),
            (Some(day(1)), day(1) + SECOND * 60),
            (Some(day(1) + SECOND * 61), day(1) + SECOND * 61),
            (Some(day(3)), day(2)),
        ] {
            assert_eq!(applied([60, 64], None, retry_after).ask_again, expected);
        }
    }
}

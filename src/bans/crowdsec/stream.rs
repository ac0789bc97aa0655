//! One request to the decisions stream of CrowdSec's local API.

use std::io::{self, BufReader, Read};
use std::time::Duration;

use futures_util::TryStreamExt;
use http::{Request, StatusCode};
use http_body_util::BodyDataStream;
use ipnet::IpNet;
use jiff::SignedDuration;
use serde::Deserialize;
use tokio::task::{JoinError, spawn_blocking};
use tokio::time::timeout;
use tokio_util::io::{StreamReader, SyncIoBridge};

use crate::bans::entry::parse_range;
use crate::config::CrowdSecConfig;
use crate::outbound::{Client, ClientError};

/// Its database can be slow to give a long list.
const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REPLY: u64 = 512 << 20;
/// For a decision whose length cannot be read. CrowdSec also tells us when it has ended.
const USUAL_LENGTH: i32 = 4 * 3600;

#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    #[error("cannot be reached ({0})")]
    Unreachable(#[from] ClientError),
    #[error("refuses the key")]
    WrongKey,
    #[error("answers {0}")]
    Status(StatusCode),
    #[error("gives no whole list of decisions")]
    Garbled,
    #[error("cannot be followed ({0})")]
    Interrupted(#[from] JoinError),
}

impl StreamError {
    pub fn fix(&self) -> &'static str {
        match self {
            Self::WrongKey => {
                "set GANGPLANK_CROWDSEC_KEY to the output of \"cscli bouncers add gangplank -o raw\""
            }
            _ => "check that CrowdSec runs, and that GANGPLANK_CROWDSEC_URL is its local API",
        }
    }
}

/// Both fields must be there, so that some other service's JSON does not pass for an empty list.
#[derive(Deserialize)]
pub struct Update {
    #[serde(deserialize_with = "Option::deserialize")]
    pub new: Option<Vec<Decision>>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub deleted: Option<Vec<Decision>>,
}

/// It is small, because a reply can have hundreds of thousands.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(from = "Written")]
pub enum Decision {
    Ban {
        range: IpNet,
        seconds: i32,
    },
    Simulated,
    /// A captcha, say, or one about a user.
    Other,
}

impl Decision {
    /// With its length.
    pub fn ban(&self) -> Option<(IpNet, SignedDuration)> {
        match *self {
            Self::Ban { range, seconds } => {
                Some((range, SignedDuration::from_secs(seconds.into())))
            }
            Self::Simulated | Self::Other => None,
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Written {
    r#type: String,
    scope: String,
    value: String,
    duration: String,
    simulated: Option<bool>,
}

impl From<Written> for Decision {
    fn from(written: Written) -> Self {
        if written.simulated == Some(true) {
            return Self::Simulated;
        }
        let is_address_ban = written.r#type.eq_ignore_ascii_case("ban")
            && matches!(&*written.scope.to_ascii_lowercase(), "ip" | "range");
        let Some(range) = parse_range(&written.value).ok().filter(|_| is_address_ban) else {
            return Self::Other;
        };
        let length = written.duration.parse::<SignedDuration>();
        let seconds = length.map_or(USUAL_LENGTH, |length| length.as_secs_f64().ceil() as i32);
        Self::Ban { range, seconds }
    }
}

/// Without `is_whole`, only what has changed since this key last asked.
pub async fn pull(
    client: &Client,
    config: &CrowdSecConfig,
    is_whole: bool,
) -> Result<Update, StreamError> {
    let url = format!("{}/v1/decisions/stream?startup={is_whole}", config.url);
    let request = Request::get(url).header("x-api-key", &config.key);
    let response = timeout(TIMEOUT, client.stream(request)).await;
    let response = response.map_err(|_| ClientError::Timeout(TIMEOUT))??;
    match response.status() {
        StatusCode::OK => {}
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => return Err(StreamError::WrongKey),
        other => return Err(StreamError::Status(other)),
    }
    // The text is parsed as it arrives, because it is ten times as large as its decisions.
    let (mut to_parser, from_network) = tokio::io::duplex(64 << 10);
    let text = BufReader::new(SyncIoBridge::new(from_network)).take(MAX_REPLY);
    let parsing = spawn_blocking(move || serde_json::from_reader(text));
    let chunks = BodyDataStream::new(response.into_body()).map_err(io::Error::other);
    let mut body = StreamReader::new(chunks);
    // A reply that is cut short fails in the parser.
    let _ = timeout(TIMEOUT, tokio::io::copy_buf(&mut body, &mut to_parser)).await;
    drop(to_parser);
    parsing.await?.map_err(|_| StreamError::Garbled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_real_bans_of_addresses_count_and_one_odd_decision_hides_no_other() {
        let reply = r#"{"deleted": null, "new": [
            {"type": "ban", "scope": "Ip", "value": "192.0.2.1", "duration": "3h59m58.5123456s"},
            {"type": "ban", "scope": "Range", "value": "2001:db8::/32", "duration": "-2.5µs"},
            {"type": "ban", "scope": "ip", "value": "192.0.2.1", "duration": "soon"},
            {"type": "ban", "scope": "Ip", "value": "192.0.2.1", "simulated": true},
            {"type": "captcha", "scope": "Ip", "value": "192.0.2.1", "duration": "1h"},
            {"type": "ban", "scope": "Username", "value": "192.0.2.1", "duration": "1h"},
            {"type": "ban", "scope": "Ip", "value": "nobody", "duration": "1h"}
        ]}"#;
        let ban = |range, seconds| Decision::Ban {
            range: parse_range(range).unwrap(),
            seconds,
        };
        let update: Update = serde_json::from_str(reply).unwrap();
        let expected = [
            ban("192.0.2.1", 14_399),
            ban("2001:db8::/32", 0),
            ban("192.0.2.1", USUAL_LENGTH),
            Decision::Simulated,
            Decision::Other,
            Decision::Other,
            Decision::Other,
        ];
        assert_eq!(update.new.unwrap(), expected);
        assert!(serde_json::from_str::<Update>(r#"{"status": "ok"}"#).is_err());
    }
}

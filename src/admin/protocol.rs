//! What goes over the control socket: a line of JSON with the command, and lines of JSON back.

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Command {
    Health,
    Reload,
    Reopen,
    Report {
        report: Report,
    },
    Certificates {
        action: crate::acme::Action,
        host: Option<String>,
    },
    /// No weight returns the container to its own.
    Weight {
        container: String,
        weight: Option<u32>,
    },
    Drain {
        container: String,
        timeout_seconds: u64,
    },
    Undrain {
        container: String,
    },
    Pause {
        host: String,
        timeout_seconds: u64,
    },
    Resume {
        host: String,
    },
    Unguard {
        host: String,
    },
    /// Without `seconds` it lasts until it is lifted.
    Ban {
        ranges: Vec<IpNet>,
        seconds: Option<u64>,
    },
    Unban {
        ranges: Vec<IpNet>,
    },
    /// No path is all of the host's.
    Purge {
        host: String,
        path: Option<String>,
    },
}

/// All but the last are answered in JSON.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Report {
    Status,
    Doctor,
    Bans,
    Explain {
        url: String,
        method: String,
        client: std::net::IpAddr,
    },
}

/// A sentence for the user, either way.
#[derive(Serialize, Deserialize)]
pub enum Reply {
    #[serde(rename = "Ok")]
    Done(String),
    #[serde(rename = "Err")]
    Failed(String),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Line {
    Progress(String),
    /// Always the last.
    Reply(Reply),
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_are_written_as_the_first_release_reads_them() {
        let written = |reply| serde_json::to_string(&Line::Reply(reply)).unwrap();
        assert_eq!(written(Reply::Done("a".into())), r#"{"reply":{"Ok":"a"}}"#);
        assert_eq!(
            written(Reply::Failed("b".into())),
            r#"{"reply":{"Err":"b"}}"#
        );
    }
}

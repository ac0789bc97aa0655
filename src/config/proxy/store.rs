//! The settings of a store that replicas share.

use std::path::PathBuf;

use crate::config::settings::reader::Reader;
use crate::config::settings::table as s;
use crate::config::values::store::StoreUrl;
use crate::model::Secret;

#[derive(Debug, Clone)]
pub struct StoreConfig {
    pub url: StoreUrl,
    pub key: Secret,
    pub ca_bundle: Option<PathBuf>,
}

impl StoreConfig {
    pub fn read(reader: &mut Reader) -> Option<Self> {
        let url = reader.strictly(&s::GANGPLANK_STORE);
        let key = reader.strictly(&s::GANGPLANK_STORE_KEY);
        let password = reader.or_default(&s::GANGPLANK_STORE_PASSWORD);
        let ca_bundle = reader.or_default(&s::GANGPLANK_STORE_CA);
        let key = key.ok()?;
        let Some(mut url) = url.ok()? else {
            let unused = [
                &s::GANGPLANK_STORE_KEY.info,
                &s::GANGPLANK_STORE_PASSWORD.info,
                &s::GANGPLANK_STORE_CA.info,
            ];
            reader.report_unused(&unused, "set GANGPLANK_STORE");
            return None;
        };
        if password.is_some() && url.password.is_some() {
            reader.refuse(
                "both GANGPLANK_STORE and GANGPLANK_STORE_PASSWORD have a password".into(),
                "remove one",
            );
        }
        url.password = password.or(url.password);
        if ca_bundle.is_some() && !url.tls {
            reader.refuse(
                "GANGPLANK_STORE_CA is set, but the store has no TLS".into(),
                "start its URL with rediss://",
            );
        }
        if key.is_none() {
            reader.refuse(
                "GANGPLANK_STORE needs GANGPLANK_STORE_KEY, which encrypts the private keys there"
                    .into(),
                "give all replicas the same output of \"openssl rand -hex 32\"",
            );
        }
        Some(Self {
            url,
            key: key?.0,
            ca_bundle,
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::config::proxy::config::ProxyConfig;

    #[test]
    fn a_mistake_is_an_error_that_shows_no_password() {
        for url in [
            "http://:hunter2@a",
            "redis://:hunter2@a:x",
            "redis://:hunter2@a/x",
            "redis://:hunter2@",
            "redis://:hunter2@a",
        ] {
            let errors = format!(
                "{:?}",
                ProxyConfig::from_pairs(&[("GANGPLANK_STORE", url)]).unwrap_err()
            );
            assert!(
                errors.contains("GANGPLANK_STORE") && !errors.contains("hunter2"),
                "{errors}"
            );
        }
    }
}

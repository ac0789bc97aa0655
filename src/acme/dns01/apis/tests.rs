//! The requests that go to the providers that have no mock.

use std::sync::{Arc, Mutex};

use http::Response;
use serde_json::{Value, json};

use super::call::Call;
use super::dns_update_crate::completed;
use super::own;
use crate::acme::dns01::record::{Change, Record};
use crate::clock::Clock;
use crate::dns::providers::{Api, Provider};
use crate::model::DnsConfig;
use crate::outbound::Client;

struct Exchange {
    client: Client,
    config: DnsConfig,
    record: Record,
    sent: Arc<Mutex<Vec<String>>>,
}

impl Exchange {
    /// `keys` are written `NAME=value NAME=value`. A reply that is a string is sent as plain text.
    fn new(api: &str, keys: &str, replies: Vec<Value>) -> Self {
        let mut config = DnsConfig {
            api: api.into(),
            ..DnsConfig::default()
        };
        keys.split(' ')
            .filter_map(|pair| pair.split_once('='))
            .for_each(|(key, value)| config.set(key, value));
        let sent = Arc::new(Mutex::new(Vec::new()));
        let log = sent.clone();
        let mut client = Client::new(&Default::default(), Default::default());
        client.mock = Some(Arc::new(move |request| {
            let login = request
                .headers()
                .get("authorization")
                .map_or("-", |value| value.to_str().unwrap());
            let body = String::from_utf8_lossy(request.body());
            let mut log = log.lock().unwrap();
            log.push(
                format!("{} {} {login} {body}", request.method(), request.uri())
                    .trim()
                    .to_owned(),
            );
            let reply = &replies[log.len() - 1];
            Ok(Response::new(
                reply
                    .as_str()
                    .map_or_else(|| reply.to_string(), Into::into)
                    .into(),
            ))
        }));
        let record = Record {
            domain: "www.a.com".into(),
            name: "_acme-challenge.www.a.com".into(),
            zone: "a.com".into(),
            value: "V".into(),
            hook_output: String::new(),
            failed_removals: 0,
        };
        Self {
            client,
            config,
            record,
            sent,
        }
    }

    fn call(&self, change: Change) -> Call<'_> {
        let provider = Provider::of(&self.config).unwrap();
        let Self {
            client,
            config,
            record,
            ..
        } = self;
        Call {
            client,
            clock: Clock::System,
            provider,
            config,
            record,
            change,
            ttl: provider.ttl,
        }
    }

    fn sent(&self) -> Vec<String> {
        self.sent.lock().unwrap().clone()
    }
}

#[tokio::test]
async fn dynu_logs_in_adds_a_record_and_removes_only_that_one() {
    let login = [
        json!({"access_token": "T"}),
        json!({"statusCode": 200, "id": 7, "node": "_acme-challenge.www"}),
    ];
    let listed =
        json!({"dnsRecords": [{"id": 1, "textData": "other"}, {"id": 2, "textData": "V"}]});
    let replies = [&login[..], &[json!({})], &login, &[listed, json!({})]].concat();
    let exchange = Exchange::new("dynu", "Dynu_ClientId=id Dynu_Secret=pw", replies);
    own(Api::Dynu, exchange.call(Change::Add)).await.unwrap();
    own(Api::Dynu, exchange.call(Change::Remove)).await.unwrap();
    let sent = exchange.sent();
    assert_eq!(
        sent[0],
        "GET https://api.dynu.com/v2/oauth2/token Basic aWQ6cHc="
    );
    assert!(
        sent[2].starts_with("POST https://api.dynu.com/v2/dns/7/record Bearer T"),
        "{sent:?}"
    );
    assert!(
        sent[2].contains(r#""nodeName":"_acme-challenge.www""#)
            && sent[2].contains(r#""textData":"V""#)
    );
    assert_eq!(
        sent[6..],
        ["DELETE https://api.dynu.com/v2/dns/7/record/2 Bearer T"]
    );
}

#[tokio::test]
async fn joker_replaces_the_value_and_its_refusal_is_told() {
    let replies = vec!["OK: inserted".into(), "KO: authentication error".into()];
    let exchange = Exchange::new("joker", "JOKER_USERNAME=u JOKER_PASSWORD=p&q", replies);
    own(Api::Joker, exchange.call(Change::Add)).await.unwrap();
    assert!(
        own(Api::Joker, exchange.call(Change::Remove))
            .await
            .unwrap_err()
            .to_string()
            .contains("authentication error")
    );
    let start = "POST https://svc.joker.com/nic/replace - \
         username=u&password=p%26q&zone=a.com&label=_acme-challenge.www";
    assert_eq!(
        exchange.sent(),
        ["V", ""].map(|value| format!("{start}&type=TXT&value={value}"))
    );
}

#[tokio::test]
async fn what_acme_sh_looks_up_by_itself_is_looked_up() {
    let zone = |name: &str, group: &str| {
        let id = format!("/subscriptions/s/resourceGroups/{group}/providers");
        json!({"name": name, "id": id})
    };
    let azure = vec![
        json!({"access_token": "T"}),
        json!({"value": [zone("b.com", "other")], "nextLink": "https://management.azure.com/next"}),
        json!({"value": [zone("a.com", "ours")]}),
    ];
    for (api, keys, replies, key, expected) in [
        (
            "azure",
            "AZUREDNS_SUBSCRIPTIONID=s AZUREDNS_TENANTID=t",
            azure,
            "AZUREDNS_RESOURCEGROUP",
            "ours",
        ),
        (
            "dnsimple",
            "DNSimple_OAUTH_TOKEN=t",
            vec![json!({"data": [{"id": 12}]})],
            "DNSimple_ACCOUNT_ID",
            "12",
        ),
        (
            "namecheap",
            "NAMECHEAP_SOURCEIP=https://ip.test/",
            vec!["192.0.2.9\n".into()],
            "NAMECHEAP_SOURCEIP",
            "192.0.2.9",
        ),
        ("he_ddns", "HE_DDNS_KEY=k", Vec::new(), "ZONE", "a.com"),
    ] {
        let exchange = Exchange::new(api, keys, replies);
        assert_eq!(
            completed(exchange.call(Change::Add))
                .await
                .unwrap()
                .get(key),
            Some(expected),
            "{api}"
        );
    }
}

//! The scripted CA's side of the ACME protocol.

use std::collections::BTreeSet;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderValue, Request, Response};
use jiff::Timestamp;
use rcgen::CertificateSigningRequestParams;
use serde_json::{Value, json};

use super::{Authorization, Order, PRODUCTION};
use crate::acme::tests::HOUR;
use crate::acme::tests::world::{World, reply};

fn problem(status: u16, kind: &str, detail: &str) -> Response<Bytes> {
    reply(
        status,
        &json!({"type": format!("urn:ietf:params:acme:error:{kind}"), "detail": detail}),
    )
}

fn located(mut response: Response<Bytes>, url: String) -> Response<Bytes> {
    response
        .headers_mut()
        .insert("location", url.try_into().unwrap());
    response
}

fn decode(part: &Value) -> Vec<u8> {
    URL_SAFE_NO_PAD
        .decode(part.as_str().unwrap_or_default())
        .unwrap()
}

fn advice(id: &str) -> Response<Bytes> {
    let serial = decode(&id.split_once('.').unwrap().1.into());
    let start = Timestamp::from_second(
        (i64::from_be_bytes(serial.try_into().unwrap()) >> 24) & 0xF_FFFF_FFFF,
    )
    .unwrap();
    let mut response = reply(
        200,
        &json!({"suggestedWindow": {"start": start, "end": start + HOUR}}),
    );
    response.headers_mut().insert("retry-after", 86_400.into());
    response
}

impl World {
    pub fn serve_acme(&mut self, request: &Request<Bytes>) -> Response<Bytes> {
        let now = self.clock.now();
        let url = request.uri().to_string();
        if self.ca.not_before.remove(&url).is_some_and(|at| now < at) {
            self.ca
                .offences
                .push(format!("{url} was asked before its Retry-After"));
        }
        let envelope: Value = serde_json::from_slice(request.body()).unwrap_or_default();
        let header: Value =
            serde_json::from_slice(&decode(&envelope["protected"])).unwrap_or_default();
        let payload: Value =
            serde_json::from_slice(&decode(&envelope["payload"])).unwrap_or_default();
        let host = request.uri().host().unwrap();
        let path: Vec<_> = request.uri().path().split('/').skip(1).collect();
        let number = |text: &str| text.rsplit('/').next().unwrap().parse::<usize>().unwrap();
        let mut response = match path[..] {
            ["directory"] => {
                let at = |path: &str| format!("https://{host}/{path}");
                let directory = json!({
                    "newNonce": at("nonce"),
                    "newAccount": at("account"),
                    "newOrder": at("order"),
                    "revokeCert": at("nonce"),
                    "renewalInfo": at("advice"),
                });
                reply(200, &directory)
            }
            ["nonce"] => reply(200, &Value::Null),
            ["advice", id] => advice(id),
            ["account"] => self.account(host, &header["jwk"], &payload),
            ["order"] => self.place(host, number(header["kid"].as_str().unwrap()), payload),
            ["order", id] => self.order(number(id)),
            ["authorization", id] => self.authorization(host, number(id)),
            ["challenge", kind, id] => self.challenge(host, kind, number(id)),
            ["finalize", id] => self.finalize(number(id), &payload),
            ["certificate", id] => Response::new(
                self.ca.orders[number(id)]
                    .certificate
                    .clone()
                    .unwrap()
                    .0
                    .into(),
            ),
            _ => panic!("{url}"),
        };
        response
            .headers_mut()
            .insert("replay-nonce", HeaderValue::from_static("nonce"));
        response
    }

    fn account(&mut self, host: &str, key: &Value, request: &Value) -> Response<Bytes> {
        let known = self.ca.accounts.iter().position(|known| known == key);
        if known.is_none() {
            if request["onlyReturnExisting"] == true {
                return problem(400, "accountDoesNotExist", "no such account");
            }
            if host == PRODUCTION {
                self.ca
                    .draw("accounts".into(), (10, HOUR * 3), 1.0, self.clock.now());
            }
            self.ca.accounts.push(key.clone());
        }
        let id = known.unwrap_or(self.ca.accounts.len() - 1);
        located(
            reply(201, &json!({})),
            format!("https://{host}/account/{id}"),
        )
    }

    fn place(&mut self, host: &str, account: usize, request: Value) -> Response<Bytes> {
        let now = self.clock.now();
        let identifiers = request["identifiers"].as_array().unwrap().iter();
        let names: BTreeSet<String> = identifiers
            .map(|name| name["value"].as_str().unwrap().into())
            .collect();
        let is_redundant = |name: &&String| {
            !name.starts_with('*')
                && names.contains(&format!("*.{}", name.split_once('.').unwrap().1))
        };
        if let Some(name) = names.iter().find(is_redundant) {
            self.ca.offences.push(format!("{name} is redundant"));
            return problem(
                400,
                "malformed",
                "a name is redundant with a wildcard domain in the same request",
            );
        }
        if host == PRODUCTION {
            self.ca.count_certificate(&names, 0.0, now);
            names
                .iter()
                .for_each(|name| self.ca.count_failure(account, name, 0.0, now));
            if !self.ca.is_renewal(&names) {
                self.ca
                    .draw(format!("orders of {account}"), (300, HOUR * 3), 1.0, now);
            }
        }
        let first = self.ca.authorizations.len();
        self.ca
            .authorizations
            .extend(names.iter().map(|name| Authorization {
                name: name.clone(),
                account,
                verdict: None,
            }));
        let authorizations = (first..self.ca.authorizations.len()).collect();
        self.ca.orders.push(Order {
            host: host.into(),
            names,
            request,
            authorizations,
            certificate: None,
        });
        let id = self.ca.orders.len() - 1;
        located(self.order(id), format!("https://{host}/order/{id}"))
    }

    /// Tells the client to come back to `url` at that time.
    fn busy_until(
        &mut self,
        mut response: Response<Bytes>,
        url: String,
        at: Timestamp,
    ) -> Response<Bytes> {
        let seconds = at.duration_since(self.clock.now()).as_secs_f64().ceil() as i64;
        if seconds > 0 {
            response.headers_mut().insert(
                "retry-after",
                (seconds as u64 + self.ca.overstatement.as_secs()).into(),
            );
            self.ca.not_before.insert(url, at);
        }
        response
    }

    fn order(&mut self, id: usize) -> Response<Bytes> {
        let now = self.clock.now();
        let order = &self.ca.orders[id];
        let host = order.host.clone();
        let is_valid = |id: &usize| {
            let verdict = &self.ca.authorizations[*id].verdict;
            matches!(verdict, Some((Ok(()), at)) if *at <= now)
        };
        let (status, done) = match order.certificate {
            Some((_, at)) => (if at <= now { "valid" } else { "processing" }, at),
            None => (
                if order.authorizations.iter().all(is_valid) {
                    "ready"
                } else {
                    "pending"
                },
                now,
            ),
        };
        let authorizations = order
            .authorizations
            .iter()
            .map(|id| format!("https://{host}/authorization/{id}"));
        let body = json!({
            "status": status,
            "authorizations": Vec::from_iter(authorizations),
            "finalize": format!("https://{host}/finalize/{id}"),
            "certificate": format!("https://{host}/certificate/{id}"),
        });
        self.busy_until(
            reply(200, &body),
            format!("https://{host}/order/{id}"),
            done,
        )
    }

    fn authorization(&mut self, host: &str, id: usize) -> Response<Bytes> {
        let Authorization { name, verdict, .. } = &self.ca.authorizations[id];
        let (status, error) = match verdict.filter(|(_, at)| *at <= self.clock.now()) {
            None => ("pending", Value::Null),
            Some((Ok(()), _)) => ("valid", Value::Null),
            Some((Err(kind), _)) => (
                "invalid",
                json!({"type": format!("urn:ietf:params:acme:error:{kind}")}),
            ),
        };
        let status = if status == "invalid" && self.ca.stays_pending {
            "pending"
        } else {
            status
        };
        let kinds = ["dns-01", "http-01", "tls-alpn-01"]
            .into_iter()
            .take(if name.starts_with('*') { 1 } else { 3 });
        let challenge = |kind| {
            let url = format!("https://{host}/challenge/{kind}/{id}");
            let token = format!("token{id}");
            json!({"type": kind, "url": url, "status": status, "token": token, "error": error})
        };
        let identifier = json!({"type": "dns", "value": name.trim_start_matches("*.")});
        let challenges = Vec::from_iter(kinds.map(challenge));
        let body = json!({
            "status": status,
            "identifier": identifier,
            "wildcard": name.starts_with('*'),
            "challenges": challenges,
        });
        reply(200, &body)
    }

    fn challenge(&mut self, host: &str, kind: &str, id: usize) -> Response<Bytes> {
        let now = self.clock.now();
        let name = self.ca.authorizations[id].name.clone();
        let account = self.ca.authorizations[id].account;
        self.ca.challenges.push(format!("{kind} {name}"));
        if self.faults.stuck.contains(&name) {
            return reply(200, &json!({}));
        }
        let verdict = self.validate(kind, &name, id, account);
        if host == PRODUCTION && verdict.is_err() {
            self.ca.count_failure(account, &name, 1.0, now);
        } else if host == PRODUCTION {
            self.ca
                .buckets
                .remove(&format!("failures in a row of {name} for {account}"));
        }
        let done = now + self.ca.slowness;
        self.ca.authorizations[id].verdict = Some((verdict, done));
        self.busy_until(
            reply(200, &json!({})),
            format!("https://{host}/authorization/{id}"),
            done,
        )
    }

    fn validate(
        &self,
        kind: &str,
        name: &str,
        id: usize,
        account: usize,
    ) -> Result<(), &'static str> {
        let sha256 = |text: String| URL_SAFE_NO_PAD.encode(digest(&SHA256, text.as_bytes()));
        let token = format!("token{id}");
        let proof = format!("{token}.{}", sha256(self.ca.accounts[account].to_string()));
        let is_closed = |port| self.faults.closed_ports.contains(&port);
        let is_proved = match kind {
            _ if self.faults.dead.contains(name) => return Err("dns"),
            "http-01" if is_closed(80) => return Err("connection"),
            "tls-alpn-01" if is_closed(443) => return Err("connection"),
            "http-01" => {
                self.challenges
                    .http_answer(token.as_bytes())
                    .now_or_never()
                    .flatten()
                    == Some(proof)
            }
            "tls-alpn-01" => self
                .challenges
                .alpn_answer(name)
                .now_or_never()
                .flatten()
                .is_some(),
            _ => self
                .published(&format!(
                    "_acme-challenge.{}",
                    name.trim_start_matches("*.")
                ))
                .contains(&sha256(proof)),
        };
        is_proved.then_some(()).ok_or("unauthorized")
    }

    fn finalize(&mut self, id: usize, request: &Value) -> Response<Bytes> {
        let now = self.clock.now();
        let der = decode(&request["csr"]);
        // The object id of the TLS feature extension.
        if der
            .windows(8)
            .any(|bytes| bytes == [0x2b, 6, 1, 5, 5, 7, 1, 24])
        {
            return problem(
                403,
                "unauthorized",
                "OCSP must-staple extension is no longer available",
            );
        }
        let host = self.ca.orders[id].host.clone();
        if host == PRODUCTION {
            self.ca
                .count_certificate(&self.ca.orders[id].names.clone(), 1.0, now);
        }
        let chain = self.ca.sign(
            &host,
            CertificateSigningRequestParams::from_der(&der.into()).unwrap(),
            now,
        );
        self.ca.orders[id].certificate = Some((chain, now + self.ca.slowness));
        if self.ca.loses_finalization {
            reply(504, &Value::Null)
        } else {
            self.order(id)
        }
    }
}

//! Cloudflare with its global API key, which the dns-update crate does not take.

use http::{Method, Request};
use serde_json::{Value, json};

use super::client::Client;
use super::records::Record;
use crate::model::DnsConfig;

const ZONES: &str = "https://api.cloudflare.com/client/v4/zones";

pub async fn add(client: &Client, config: &DnsConfig, record: &Record) -> Result<(), String> {
    let (records, existing) = find(client, config, record).await?;
    if existing.is_empty() {
        let body = json!({"type": "TXT", "name": record.name, "content": format!("\"{}\"", record.value), "ttl": 60});
        call(client, config, Method::POST, &records, body.to_string()).await?;
    }
    Ok(())
}

pub async fn remove(client: &Client, config: &DnsConfig, record: &Record) -> Result<(), String> {
    let (records, existing) = find(client, config, record).await?;
    for id in existing {
        call(client, config, Method::DELETE, &format!("{records}/{id}"), String::new()).await?;
    }
    Ok(())
}

/// The address of the zone's records, and the ids of those that have this value.
async fn find(client: &Client, config: &DnsConfig, record: &Record) -> Result<(String, Vec<String>), String> {
    let zones = call(client, config, Method::GET, &format!("{ZONES}?name={}", record.zone), String::new()).await?;
    let zone = zones[0]["id"].as_str().ok_or_else(|| format!("the Cloudflare account has no zone {}", record.zone))?;
    let records = format!("{ZONES}/{zone}/dns_records");
    let found =
        call(client, config, Method::GET, &format!("{records}?type=TXT&name={}", record.name), String::new()).await?;
    let ours = found
        .as_array()
        .into_iter()
        .flatten()
        .filter(|entry| entry["content"].as_str().is_some_and(|text| text.trim_matches('"') == record.value));
    Ok((records, ours.filter_map(|entry| Some(entry["id"].as_str()?.to_owned())).collect()))
}

async fn call(client: &Client, config: &DnsConfig, method: Method, url: &str, body: String) -> Result<Value, String> {
    let request = Request::builder().method(method).uri(url).header("content-type", "application/json");
    let request = request
        .header("x-auth-email", config.get("CF_Email").unwrap_or_default())
        .header("x-auth-key", config.get("CF_Key").unwrap_or_default());
    let response = client.send(request, body).await?;
    let mut reply: Value = serde_json::from_slice(response.body()).unwrap_or_default();
    if response.status().is_success() && reply["success"] != false {
        return Ok(reply.get_mut("result").map(Value::take).unwrap_or_default());
    }
    Err(format!(
        "Cloudflare answers {}: {}",
        response.status().as_u16(),
        reply["errors"][0]["message"].as_str().unwrap_or("no reason")
    ))
}

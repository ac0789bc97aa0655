//! As much of a browser as a login needs: cookies by host, and redirects. Real ones are in
//! `tests/applications`.

use std::collections::BTreeMap;

use super::message::Message;
use super::proxy::{Proxy, connect};

const MAX_REDIRECTS: usize = 10;

#[derive(Clone, Default)]
pub struct Browser {
    /// By host and name.
    pub cookies: BTreeMap<(String, String), String>,
    /// Every URL that it has asked for.
    pub history: Vec<String>,
}

impl Browser {
    /// Follows redirects.
    #[track_caller]
    pub fn open(&mut self, proxy: &Proxy, url: &str) -> Message {
        let mut response = self.get(proxy, url);
        for _ in 0..MAX_REDIRECTS {
            match response.field("location") {
                Some(next) => response = self.get(proxy, next),
                None => return response,
            }
        }
        panic!("redirects without end: {:#?}", self.history)
    }

    /// Follows redirects up to the first whose URL begins so, and gives that URL.
    #[track_caller]
    pub fn follow_to(&mut self, proxy: &Proxy, url: &str, start: &str) -> String {
        let mut url = url.to_owned();
        while !url.starts_with(start) {
            let response = self.get(proxy, &url);
            let next = response.field("location");
            url = next.unwrap_or_else(|| panic!("{response:?}")).into();
        }
        url
    }

    /// Every name leads to the proxy, whatever the port.
    #[track_caller]
    pub fn get(&mut self, proxy: &Proxy, url: &str) -> Message {
        self.history.push(url.into());
        let parsed: http::Uri = url.parse().unwrap();
        let host = parsed.host().unwrap();
        let port = parsed.port_u16().filter(|_| host == "127.0.0.1");
        let mut server = connect(port.unwrap_or(proxy.port));
        server.send(format!(
            "GET {} HTTP/1.1\r\nHost: {}\r\nAccept: text/html\r\n{}\r\n\r\n",
            parsed.path_and_query().unwrap(),
            parsed.authority().unwrap(),
            self.cookie_field(host)
        ));
        let response = server.response();
        self.keep_cookies(host, &response);
        response
    }

    pub fn cookie_field(&self, host: &str) -> String {
        let own = self.cookies.iter().filter(|((of, _), _)| of == host);
        let pairs = own.map(|((_, name), value)| format!("{name}={value}"));
        format!("Cookie: {}", Vec::from_iter(pairs).join("; "))
    }

    fn keep_cookies(&mut self, host: &str, response: &Message) {
        for cookie in response.cookies() {
            let pair = cookie.split(';').next().unwrap();
            assert!(pair.len() <= 4096, "a browser would drop {pair}");
            let (name, value) = pair.split_once('=').unwrap();
            let key = (host.to_owned(), name.to_owned());
            if cookie.contains("Max-Age=0;") {
                self.cookies.remove(&key);
            } else {
                self.cookies.insert(key, value.into());
            }
        }
    }
}

impl Message {
    pub fn cookies(&self) -> Vec<&str> {
        let fields = self.fields.iter();
        let cookies = fields.filter(|(name, _)| name.eq_ignore_ascii_case("set-cookie"));
        cookies.map(|(_, cookie)| cookie.as_str()).collect()
    }
}

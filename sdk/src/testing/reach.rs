//! Where an instance may connect.

use serde_json::Value;
use url::Url;

use crate::{Error, Result};

/// Patterns of the form `host`, `host:port` or `*.domain`.
#[derive(Default)]
pub(super) struct Reach(Vec<String>);

impl Reach {
    pub fn allow(&mut self, pattern: &str) {
        self.0.push(pattern.to_ascii_lowercase());
    }

    /// Allows the hosts of all URLs in a configuration.
    pub fn allow_urls_in(&mut self, config: &Value) {
        match config {
            Value::String(text) => self.0.extend(pattern_of(text)),
            Value::Array(items) => items.iter().for_each(|item| self.allow_urls_in(item)),
            Value::Object(table) => table.values().for_each(|item| self.allow_urls_in(item)),
            Value::Null | Value::Bool(_) | Value::Number(_) => {}
        }
    }

    pub fn check(&self, host: &str, port: u16) -> Result<()> {
        let (host, port_suffix) = (host.to_ascii_lowercase(), format!(":{port}"));
        let fits = |pattern: &String| {
            let name = pattern.strip_suffix(port_suffix.as_str()).unwrap_or(pattern.as_str());
            name.strip_prefix('*').map_or(name == host, |parent| host.ends_with(parent))
        };
        if self.0.iter().any(fits) { Ok(()) } else { Err(refused(format!("the host {host}:{port} is not allowed"))) }
    }

    pub fn check_url(&self, url: &str) -> Result<()> {
        let url = Url::parse(url).map_err(|_| Error::unavailable("the request has a malformed URL"))?;
        match (url.scheme(), url.host_str(), url.port_or_known_default()) {
            ("http", _, Some(443)) => Err(refused("plain http is not sent to port 443".to_owned())),
            ("http" | "https", Some(host), Some(port)) => self.check(host, port),
            _ => Err(refused("only http and https URLs can be fetched".to_owned())),
        }
    }
}

fn pattern_of(text: &str) -> Option<String> {
    let url = Url::parse(text).ok()?;
    let host = url.host_str()?.to_ascii_lowercase();
    Some(match url.port_or_known_default() {
        Some(port) => format!("{host}:{port}"),
        None => host,
    })
}

fn refused(message: String) -> Error {
    Error::bad_configuration("allow_hosts", message)
}

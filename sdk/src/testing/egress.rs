//! Where an instance may connect.

use serde_json::Value;
use url::Url;

use crate::{Error, Result};

#[derive(Default)]
pub(super) struct EgressPolicy {
    /// Each is `host`, `host:port` or `*.domain`, in lower case.
    patterns: Vec<String>,
}

impl EgressPolicy {
    pub fn allow(&mut self, pattern: &str) {
        self.patterns.push(pattern.to_ascii_lowercase());
    }

    /// Allows the hosts of all URLs in a configuration.
    pub fn allow_urls_in(&mut self, config: &Value) {
        match config {
            Value::String(text) => {
                if let Some(pattern) = pattern_of_url(text) {
                    self.patterns.push(pattern);
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.allow_urls_in(item);
                }
            }
            Value::Object(table) => {
                for value in table.values() {
                    self.allow_urls_in(value);
                }
            }
            Value::Null | Value::Bool(_) | Value::Number(_) => {}
        }
    }

    pub fn check(&self, host: &str, port: u16) -> Result<()> {
        let host = host.to_ascii_lowercase();
        if !self.patterns.iter().any(|pattern| pattern_matches(pattern, &host, port)) {
            return Err(refused(format!("the host {host}:{port} is not allowed")));
        }
        Ok(())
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

fn pattern_matches(pattern: &str, host: &str, port: u16) -> bool {
    // A pattern with another port keeps its suffix, and so matches no host.
    let port_suffix = format!(":{port}");
    let host_pattern = pattern.strip_suffix(port_suffix.as_str()).unwrap_or(pattern);

    match host_pattern.strip_prefix('*') {
        Some(domain_suffix) => host.ends_with(domain_suffix),
        None => host == host_pattern,
    }
}

/// The pattern for the host and port of a text, if the text is a URL.
fn pattern_of_url(text: &str) -> Option<String> {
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

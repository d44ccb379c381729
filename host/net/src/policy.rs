//! Which hosts a caller may connect to.

use std::collections::BTreeSet;
use std::net::IpAddr;

use mortise_model::HostPattern;
use url::{Host, Url};

use crate::Error;
use crate::address::{self, BlockedAddress};

/// The longest name that DNS can carry (RFC 1035 §2.3.4).
const MAX_NAME_BYTES: usize = 253;

/// Where one plugin instance or client may connect.
#[derive(Clone, Debug)]
pub struct EgressPolicy {
    pub hosts: BTreeSet<HostPattern>,
    /// Whether loopback and private addresses are allowed.
    pub private_network: bool,
}

impl EgressPolicy {
    /// Allows only the host and port of one URL, or nothing if the URL is malformed.
    pub fn for_url(url: &str, private_network: bool) -> Self {
        let mut hosts = BTreeSet::new();
        if let Ok(url) = Url::parse(url)
            && let Some(host) = HostPattern::of_url(&url)
        {
            hosts.insert(host);
        }
        Self { hosts, private_network }
    }

    /// Checks a host against the list, and an IP address against the allowed ranges too. The addresses of a name are
    /// checked later, by [`address::resolve`].
    pub(crate) fn check_host(&self, host: &Host, port: u16) -> Result<(), Error> {
        // This comes first, because later errors repeat the name and go into the log.
        if let Host::Domain(name) = host
            && name.len() > MAX_NAME_BYTES
        {
            return Err(not_allowed(format!("a host name of more than {MAX_NAME_BYTES} bytes is not allowed")));
        }
        if !self.hosts.iter().any(|pattern| pattern.matches(host, port)) {
            return Err(not_allowed(format!(
                "the host {host}:{port} is not allowed: it is not in the manifest, the configuration or `allow_hosts`"
            )));
        }

        let address = match host {
            Host::Domain(_) => return Ok(()),
            Host::Ipv4(address) => IpAddr::V4(*address),
            Host::Ipv6(address) => IpAddr::V6(*address),
        };
        address::check(address, self.private_network).map_err(Error::from)
    }

    pub(crate) fn check_url(&self, url: &Url) -> Result<(), Error> {
        match (url.scheme(), url.host(), url.port_or_known_default()) {
            // A host pattern has no scheme, so port 443 is its only way to require TLS.
            ("http", _, Some(443)) => Err(not_allowed("plain http is not sent to port 443".to_owned())),
            ("http" | "https", Some(host), Some(port)) => self.check_host(&host.to_owned(), port),
            _ => Err(not_allowed("only http and https URLs can be fetched".to_owned())),
        }
    }
}

/// Logs the refusal here, because a plugin may swallow the error.
fn not_allowed(message: String) -> Error {
    tracing::warn!(cause = ?message, "outbound call refused");
    Error::NotAllowed(message)
}

impl From<BlockedAddress> for Error {
    fn from(blocked: BlockedAddress) -> Self {
        not_allowed(blocked.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(pattern: &str, url: &str) -> Result<(), Error> {
        let policy = EgressPolicy { hosts: [pattern.parse().unwrap()].into(), private_network: false };
        policy.check_url(&Url::parse(url).unwrap())
    }

    #[test]
    fn an_overlong_name_is_refused_and_not_repeated() {
        let url = format!("https://{}example/", "label.".repeat(50));
        for pattern in ["*.example", "other.test"] {
            assert!(!check(pattern, &url).unwrap_err().to_string().contains("label"));
        }
    }

    #[test]
    fn port_443_is_reached_only_with_tls() {
        assert_eq!(check("api.example:443", "https://api.example/"), Ok(()));
        assert!(check("api.example:443", "http://api.example/").is_err());
        assert!(check("api.example:443", "http://api.example:443/").is_err());
    }
}

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};

use mortise_model::HostPattern;
use url::{Host, Url};

use super::address::{self, Barred};
use crate::contract::Error;

/// The longest name that DNS can carry (RFC 1035 §2.3.4).
const NAME_BYTES: usize = 253;

/// Where one party may connect.
#[derive(Clone, Debug)]
pub struct Reach {
    pub hosts: BTreeSet<HostPattern>,
    /// Whether loopback and private addresses are open to it.
    pub private_network: bool,
}

impl Reach {
    /// Just the host and the port of one URL.
    pub fn only(url: &str, private_network: bool) -> Self {
        Self {
            hosts: Url::parse(url).ok().as_ref().and_then(HostPattern::of_url).into_iter().collect(),
            private_network,
        }
    }

    /// Checks the name. An address is checked here too; one that a name resolves to, by [`resolve`].
    pub(crate) fn check(&self, host: &Host, port: u16) -> Result<(), Error> {
        // Later errors repeat the name, and go into the log.
        if matches!(host, Host::Domain(name) if name.len() > NAME_BYTES) {
            return Err(not_allowed(format!("a host name of more than {NAME_BYTES} bytes is not allowed")));
        }
        if !self.hosts.iter().any(|pattern| pattern.matches(host, port)) {
            return Err(not_allowed(format!(
                "the host {host}:{port} is not allowed: it is not in the manifest, the configuration or `allow_hosts`"
            )));
        }
        let address: IpAddr = match host {
            Host::Domain(_) => return Ok(()),
            Host::Ipv4(address) => (*address).into(),
            Host::Ipv6(address) => (*address).into(),
        };
        address::check(address, self.private_network).map_err(Error::from)
    }

    pub(crate) fn check_url(&self, url: &Url) -> Result<(), Error> {
        match (url.scheme(), url.host(), url.port_or_known_default()) {
            // A pattern names no scheme, so its port is all that can insist on TLS.
            ("http", _, Some(443)) => Err(not_allowed("plain http is not sent to port 443".to_owned())),
            ("http" | "https", Some(host), Some(port)) => self.check(&host.to_owned(), port),
            _ => Err(not_allowed("only http and https URLs can be fetched".to_owned())),
        }
    }
}

/// Logged here, since the plugin may keep the error to itself.
fn not_allowed(message: String) -> Error {
    tracing::warn!(cause = ?message, "outbound call refused");
    Error::BadConfiguration(crate::contract::Problem { field: "allow_hosts".to_owned(), message })
}

impl From<Barred> for Error {
    fn from(barred: Barred) -> Self {
        not_allowed(barred.to_string())
    }
}

/// The addresses of a name, if all of them are open. The caller connects to exactly these, so that the name cannot
/// change its meaning between the check and the connection.
pub(crate) async fn resolve(
    name: &str,
    port: u16,
    private_network: bool,
) -> io::Result<Result<Vec<SocketAddr>, Barred>> {
    let addresses: Vec<SocketAddr> = tokio::net::lookup_host((name, port)).await?.collect();
    Ok(addresses.iter().try_for_each(|found| address::check(found.ip(), private_network)).map(|()| addresses))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(pattern: &str, url: &str) -> Result<(), Error> {
        let reach = Reach { hosts: [pattern.parse().unwrap()].into(), private_network: false };
        reach.check_url(&Url::parse(url).unwrap())
    }

    #[test]
    fn an_overlong_name_is_refused_and_not_repeated() {
        let url = format!("https://{}example/", "label.".repeat(50));
        for pattern in ["*.example", "other.test"] {
            assert!(!check(pattern, &url).unwrap_err().cause().contains("label"));
        }
    }

    #[test]
    fn port_443_is_reached_only_with_tls() {
        assert_eq!(check("api.example:443", "https://api.example/"), Ok(()));
        assert!(check("api.example:443", "http://api.example/").is_err());
        assert!(check("api.example:443", "http://api.example:443/").is_err());
    }
}

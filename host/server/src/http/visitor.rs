//! What a request says about its sender before anyone has authenticated: address, browser, language and cookies.

use std::net::{IpAddr, SocketAddr};

use axum::http::header::{ACCEPT_LANGUAGE, USER_AGENT};
use axum::http::{HeaderMap, HeaderName};
use ipnet::IpNet;
use mortise_identity::{Tenant, Visitor};
use mortise_model::{Device, Locale};

use super::cookies;

const MAX_USER_AGENT_CHARS: usize = 300;

pub(super) fn visitor(tenant: &Tenant, headers: &HeaderMap, peer: IpAddr, trusted: &[IpNet]) -> Visitor {
    let address = client_address(headers, peer, trusted);
    let user_agent = header_text(headers, USER_AGENT).map(|agent| agent.chars().take(MAX_USER_AGENT_CHARS).collect());
    Visitor {
        device: Device { address: Some(address), user_agent, device_id: None },
        locale: header_text(headers, ACCEPT_LANGUAGE).and_then(Locale::negotiate).unwrap_or_default(),
        browser_keys: cookies::browser_keys(tenant, headers),
        session_cookie: cookies::Kind::Session.read(tenant, headers),
        tally: Default::default(),
    }
}

fn header_text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Walks `X-Forwarded-For` from the right while each hop is a trusted proxy. A client can forge the hops before that.
fn client_address(headers: &HeaderMap, peer: IpAddr, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));

    let mut address = peer.to_canonical();
    while trusted.iter().any(|range| range.contains(&address)) {
        let Some(earlier) = hops.next().and_then(parse_hop) else { break };
        address = earlier.to_canonical();
    }
    address
}

/// `ip`, `ip:port`, `[v6]` or `[v6]:port`.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    if let Ok(with_port) = hop.parse::<SocketAddr>() {
        return Some(with_port.ip());
    }
    hop.trim_matches(['[', ']']).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(peer: &str, forwarded: &str) -> String {
        let headers = HeaderMap::from_iter([("x-forwarded-for".parse().unwrap(), forwarded.parse().unwrap())]);
        client_address(&headers, peer.parse().unwrap(), &["10.0.0.0/8".parse().unwrap()]).to_string()
    }

    #[test]
    fn only_trusted_hops_are_believed() {
        assert_eq!(address("192.0.2.1", "203.0.113.9"), "192.0.2.1");
        assert_eq!(address("10.0.0.1", "198.51.100.1, 203.0.113.9:51000, 10.0.0.2"), "203.0.113.9");
        assert_eq!(address("::ffff:10.0.0.1", "[2001:db8::1]:443"), "2001:db8::1");
        assert_eq!(address("10.0.0.1", "203.0.113.9, unknown"), "10.0.0.1");
    }
}

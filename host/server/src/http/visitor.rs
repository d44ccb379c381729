//! Who is at the other end of a request, as far as that can be told without proof.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;
use axum::http::header::{ACCEPT_LANGUAGE, USER_AGENT};
use ipnet::IpNet;
use mortise_identity::messages::Locale;
use mortise_identity::{Tenant, Visitor};
use mortise_model::Device;

use super::cookies;

const USER_AGENT_CHARS: usize = 300;

pub(super) fn visitor(tenant: &Tenant, headers: &HeaderMap, peer: IpAddr, trusted: &[IpNet]) -> Visitor {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let user_agent = text(USER_AGENT).map(|agent| agent.chars().take(USER_AGENT_CHARS).collect());
    Visitor {
        device: Device { address: Some(client_address(headers, peer, trusted)), user_agent, device_id: None },
        locale: text(ACCEPT_LANGUAGE).and_then(Locale::negotiate).unwrap_or_default(),
        browser_keys: cookies::browser_keys(tenant, headers),
        session_cookie: cookies::Kind::Session.read(tenant, headers),
        tally: Default::default(),
    }
}

/// Walks `X-Forwarded-For` from the right for as long as each hop is trusted. All further left is the client's word.
fn client_address(headers: &HeaderMap, peer: IpAddr, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(parse_hop);
    let mut address = peer.to_canonical();
    while trusted.iter().any(|range| range.contains(&address)) {
        let Some(Some(earlier)) = hops.next() else { break };
        address = earlier.to_canonical();
    }
    address
}

/// `ip`, `ip:port`, `[v6]` or `[v6]:port`.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse::<SocketAddr>().map(|socket| socket.ip()).or_else(|_| hop.trim_matches(['[', ']']).parse()).ok()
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

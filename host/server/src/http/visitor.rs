//! What a request says about its sender before anyone has authenticated: address, browser, language and cookies.

use std::net::{IpAddr, SocketAddr};

use axum::http::header::{ACCEPT_LANGUAGE, FORWARDED, USER_AGENT};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName};
use ipnet::IpNet;
use mortise_identity::{Tenant, Visitor};
use mortise_model::{Device, Locale};

use super::front::PROBE_PATHS;
use super::{App, cookies};

const MAX_USER_AGENT_CHARS: usize = 300;

/// The nearest hop of a request that is no trusted proxy.
struct Sender {
    address: IpAddr,
    /// Whether it says that it forwards the request for someone else.
    is_forwarding: bool,
}

pub(super) fn visitor(app: &App, tenant: &Tenant, head: &Parts, peer: IpAddr) -> Visitor {
    let headers = &head.headers;
    let Sender { address, is_forwarding } = sender(headers, peer, &app.keys().trusted_proxies);
    // An orchestrator asks the probes directly, past any proxy.
    if is_forwarding || !PROBE_PATHS.contains(&head.uri.path()) {
        app.proxy_watch.observe(address, is_forwarding, tenant.now());
    }

    let user_agent = header_text(headers, USER_AGENT).map(|agent| agent.chars().take(MAX_USER_AGENT_CHARS).collect());
    Visitor {
        device: Device { address: Some(address), user_agent, device_id: None },
        locale: language(tenant, head).unwrap_or_default(),
        browser_keys: cookies::browser_keys(tenant, headers),
        session_cookie: cookies::Kind::Session.read(tenant, headers),
        remember_cookie: cookies::Kind::Remember.read(tenant, headers),
        tally: Default::default(),
    }
}

/// `ui_locales` comes first, so that even the page that refuses a request is in the language that its app asked for.
fn language(tenant: &Tenant, head: &Parts) -> Option<Locale> {
    let mut query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
    if let Some((_, tags)) = query.find(|(name, _)| name == "ui_locales")
        && let Some(locale) = tenant.language_among(tags.split(' '))
    {
        return Some(locale);
    }
    // Only the account's pages follow the sign-in: another app has not asked for that language.
    if head.uri.path().starts_with("/account")
        && let Some(locale) = cookies::session_language(tenant, &head.headers)
    {
        return Some(locale);
    }
    Locale::negotiate(header_text(&head.headers, ACCEPT_LANGUAGE)?, &tenant.languages())
}

fn header_text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Walks `X-Forwarded-For` from the right while each hop is a trusted proxy. A client can forge the hops before that.
fn sender(headers: &HeaderMap, peer: IpAddr, trusted: &[IpNet]) -> Sender {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));

    let mut address = peer.to_canonical();
    while trusted.iter().any(|range| range.contains(&address)) {
        let Some(earlier) = hops.next().and_then(parse_hop) else { return Sender { address, is_forwarding: false } };
        address = earlier.to_canonical();
    }

    // Behind a trusted proxy, these two headers may be that proxy's own.
    let is_peer = address == peer.to_canonical();
    let has_other_header = headers.contains_key(FORWARDED) || headers.contains_key("x-real-ip");
    Sender { address, is_forwarding: hops.next().is_some() || (is_peer && has_other_header) }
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

    fn sender_of(peer: &str, forwarded: &str) -> Sender {
        let headers = HeaderMap::from_iter([("x-forwarded-for".parse().unwrap(), forwarded.parse().unwrap())]);
        sender(&headers, peer.parse().unwrap(), &["10.0.0.0/8".parse().unwrap()])
    }

    fn address(peer: &str, forwarded: &str) -> String {
        sender_of(peer, forwarded).address.to_string()
    }

    #[test]
    fn an_untrusted_proxy_is_noticed_behind_a_trusted_one_too() {
        assert!(sender_of("192.0.2.1", "203.0.113.9").is_forwarding);
        assert!(sender_of("10.0.0.1", "203.0.113.9, 192.0.2.1").is_forwarding);
        assert!(!sender_of("10.0.0.1", "203.0.113.9").is_forwarding);
    }

    #[test]
    fn only_trusted_hops_are_believed() {
        assert_eq!(address("192.0.2.1", "203.0.113.9"), "192.0.2.1");
        assert_eq!(address("10.0.0.1", "198.51.100.1, 203.0.113.9:51000, 10.0.0.2"), "203.0.113.9");
        assert_eq!(address("::ffff:10.0.0.1", "[2001:db8::1]:443"), "2001:db8::1");
        assert_eq!(address("10.0.0.1", "203.0.113.9, unknown"), "10.0.0.1");
    }
}

//! Mortise's cookies. All are `HttpOnly`, and `Secure` under an https issuer.

use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use cookie::{Cookie, SameSite};
use mortise_identity::crypto::random_token;
use mortise_identity::{Error, Result, Tenant};
use mortise_model::Span;

/// RFC 6265bis §5.6.1: browsers keep none for longer.
const LONGEST: Span = Span::days(400);
/// Tabs that start at once each set a browser cookie, under one of this many names, so they cannot pile up.
const BROWSER_NAMES: u8 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Single sign-on at the hosted pages.
    Session,
    /// Binds attempts to the browser.
    Browser(u8),
    Refresh,
    Access,
}

fn is_secure(tenant: &Tenant) -> bool {
    tenant.issuer().starts_with("https://")
}

fn all(headers: &HeaderMap) -> impl Iterator<Item = (&str, &str)> {
    // Another app's cookie on this host need not be text.
    let pairs = headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('=')).filter(|(_, value)| !value.is_empty())
}

impl Kind {
    fn name(self, tenant: &Tenant) -> String {
        // With this prefix, a sibling host cannot plant the cookie.
        let (host_only, id) = (if is_secure(tenant) { "__Host-" } else { "" }, tenant.id());
        match self {
            Self::Session => format!("{host_only}mortise_{id}_session"),
            Self::Browser(number) => format!("{host_only}mortise_{id}_browser{number}"),
            Self::Refresh => format!("mortise_{id}_refresh"),
            Self::Access => {
                let own_name = tenant.settings().app.access_cookie.as_ref().and_then(|cookie| cookie.name.clone());
                own_name.unwrap_or_else(|| format!("mortise_{id}_access"))
            }
        }
    }

    pub fn read(self, tenant: &Tenant, headers: &HeaderMap) -> Option<String> {
        let name = headers.contains_key(COOKIE).then(|| self.name(tenant))?;
        all(headers).find(|(key, _)| *key == name).map(|(_, value)| value.to_owned())
    }

    /// Without a lifetime it lasts until the browser closes.
    pub fn set(self, tenant: &Tenant, response: &mut Response, value: &str, lifetime: Option<Span>) -> Result<()> {
        let mut cookie = Cookie::build((self.name(tenant), value)).http_only(true).secure(is_secure(tenant)).path("/").same_site(SameSite::Lax).build();
        cookie.set_max_age(lifetime.map(|lifetime| cookie::time::Duration::seconds(lifetime.min(LONGEST).as_secs())));
        match (self, tenant.settings().app.access_cookie.as_ref().and_then(|cookie| cookie.domain.as_deref())) {
            (Self::Refresh, _) => {
                cookie.set_path(format!("{}/v1/auth", tenant.base_path()));
                cookie.set_same_site(SameSite::Strict);
            }
            (Self::Access, Some(domain)) => cookie.set_domain(domain),
            _ => {}
        }
        response.headers_mut().append(SET_COOKIE, HeaderValue::try_from(cookie.to_string()).map_err(Error::internal)?);
        Ok(())
    }

    pub fn clear(self, tenant: &Tenant, response: &mut Response) -> Result<()> {
        self.set(tenant, response, "", Some(Span::ZERO))
    }
}

pub(super) fn browser_keys(tenant: &Tenant, headers: &HeaderMap) -> Vec<String> {
    if !headers.contains_key(COOKIE) {
        return Vec::new();
    }
    let first = Kind::Browser(0).name(tenant);
    let is_ours = |name: &str| name.strip_prefix(first.trim_end_matches('0')).is_some_and(|number| number.parse::<u8>().is_ok());
    all(headers).filter(|(name, _)| is_ours(name)).map(|(_, value)| value.to_owned()).take(BROWSER_NAMES.into()).collect()
}

/// A cookie for a browser that has none.
pub fn new_browser_key(turn: usize) -> Result<(Kind, String)> {
    Ok((Kind::Browser((turn % usize::from(BROWSER_NAMES)) as u8), random_token()?))
}

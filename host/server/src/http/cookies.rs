//! Mortise's cookies. All are `HttpOnly`, and `Secure` under an https issuer.

use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use cookie::{Cookie, SameSite};
use mortise_identity::{Error, Result, Tenant};
use mortise_model::Span;

/// RFC 6265bis §5.6.1: browsers keep none for longer.
const LONGEST: Span = Span::days(400);

#[derive(Clone, Copy, PartialEq)]
pub enum Kind<'a> {
    /// Single sign-on at the hosted pages.
    Session,
    /// Binds attempts to the browser. It is set only when there is none, so they cannot pile up, and under a name
    /// with this ending, so that tabs that start at once do not overwrite each other's.
    Browser(&'a str),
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

impl Kind<'_> {
    fn name(self, tenant: &Tenant) -> String {
        // With this prefix, a sibling host cannot plant the cookie.
        let (host_only, id) = (if is_secure(tenant) { "__Host-" } else { "" }, tenant.id());
        match self {
            Self::Session => format!("{host_only}mortise_{id}_session"),
            Self::Browser(ending) => format!("{host_only}mortise_{id}_browser_{ending}"),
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
        let mut cookie = Cookie::build((self.name(tenant), value))
            .http_only(true)
            .secure(is_secure(tenant))
            .path("/")
            .same_site(SameSite::Lax)
            .build();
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
    let prefix = Kind::Browser("").name(tenant);
    all(headers).filter(|(name, _)| name.starts_with(&prefix)).map(|(_, value)| value.to_owned()).collect()
}

//! The request that a proxy asks about, and the access rules for it.

use axum::http::HeaderValue;
use mortise_model::{AccessRule, Invalid, ProxiedRequest};

use super::Call;

/// Many frameworks act on the method in one of these, and not on the request's own.
const METHOD_OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];

/// Proxies differ in which of these they set, and pass on a visitor's own in the other. So the rate limits read both.
const METHOD_HEADERS: [&str; 2] = ["x-forwarded-method", "x-original-method"];
const URL_HEADERS: [&str; 2] = ["x-forwarded-uri", "x-original-url"];

/// The rules that the request must satisfy. None if it matches none.
pub fn rules_for(call: &Call) -> Result<Option<Vec<&AccessRule>>, Invalid> {
    let rules = &call.tenant.settings().forward_auth.rules;
    let request = proxied_request(call)?;
    request.check_port(rules)?;
    Ok(request.rules_among(rules))
}

/// The names of the rate limits that these rules apply.
pub fn limits_of(rules: &[&AccessRule]) -> Vec<String> {
    rules.iter().flat_map(|rule| rule.throttle.iter().flatten()).cloned().collect()
}

/// Every method that the app may act on. Empty if the proxy has named none.
pub(super) fn methods(call: &Call) -> Vec<String> {
    let mut methods = texts_of(call, &METHOD_HEADERS);
    if !methods.is_empty() {
        methods.extend(texts_of(call, &METHOD_OVERRIDES));
    }
    methods
}

/// The items of all these headers. A proxy may have joined two headers into one, with a comma.
fn texts_of(call: &Call, names: &[&str]) -> Vec<String> {
    let values = names.iter().flat_map(|name| call.head.headers.get_all(*name));
    let items = values.filter_map(|value| value.to_str().ok()).flat_map(|text| text.split(','));
    items.map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}

/// The query of each address that is given for the request.
pub(super) fn queries(call: &Call) -> Vec<&[u8]> {
    let urls = URL_HEADERS.into_iter().flat_map(|name| call.head.headers.get_all(name));
    urls.filter_map(|url| query_of(url.as_bytes())).collect()
}

/// A browser sends no fragment, but a program can, and apps drop it.
fn query_of(url: &[u8]) -> Option<&[u8]> {
    let without_fragment = url.split(|byte| *byte == b'#').next()?;
    without_fragment.splitn(2, |byte| *byte == b'?').nth(1)
}

fn proxied_request(call: &Call) -> Result<ProxiedRequest<'_>, Invalid> {
    let authority = forwarded_text(call, "x-forwarded-host")?;
    let port = match call.at("port") {
        "" => None,
        port => Some(port.parse().map_err(|_| Invalid::new("port", "must be a port's number"))?),
    };
    let target = forwarded(call, "x-forwarded-uri")?.as_bytes();
    let method = forwarded_text(call, "x-forwarded-method")?;

    let overrides = METHOD_OVERRIDES.into_iter().flat_map(|name| call.head.headers.get_all(name));
    ProxiedRequest::new(authority, port, target, method, overrides.filter_map(|value| value.to_str().ok()))
}

/// Of two headers, one would be the visitor's.
fn forwarded<'a>(call: &'a Call, name: &'static str) -> Result<&'a HeaderValue, Invalid> {
    let mut values = call.head.headers.get_all(name).iter();
    match (values.next(), values.next()) {
        (Some(value), None) if !value.is_empty() => Ok(value),
        _ => Err(Invalid::new(name, "must be sent once by the proxy")),
    }
}

fn forwarded_text<'a>(call: &'a Call, name: &'static str) -> Result<&'a str, Invalid> {
    forwarded(call, name)?.to_str().map_err(|_| Invalid::new(name, "must be ASCII"))
}

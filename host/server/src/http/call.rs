//! A request as a handler sees it, with its body read and within the limits.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, ORIGIN};
use axum::http::request::Parts;
use axum::http::{HeaderName, header::AsHeaderName};
use futures_util::StreamExt;
use mortise_identity::management::from_json;
use mortise_identity::oauth::Parameters;
use mortise_identity::{ErrorKind, Result, Tenant, Visitor, text};
use mortise_model::{Invalid, JsonObject};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::App;
use super::front::Arrival;
use super::visitor::visitor;

const BODY_BYTES: usize = 256 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(20);
const FIELD_BYTES: usize = 64 * 1024;
const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

pub struct Call {
    pub app: Arc<App>,
    pub tenant: Tenant,
    pub visitor: Visitor,
    pub head: Parts,
    pub body: Bytes,
    /// The user or the client that a guard has admitted, for the log.
    pub(super) subject: std::sync::OnceLock<String>,
    path_parameters: Vec<(String, String)>,
}

impl Call {
    pub(super) fn new(Arrival { app, tenant, peer }: Arrival, head: Parts) -> Self {
        let visitor = visitor(&tenant, &head.headers, peer, &app.keys().trusted_proxies);
        Self {
            app,
            tenant,
            visitor,
            head,
            body: Bytes::new(),
            subject: std::sync::OnceLock::new(),
            path_parameters: Vec::new(),
        }
    }

    pub(super) async fn receive(&mut self, body: Body) -> Result<()> {
        let parameters = RawPathParams::from_request_parts(&mut self.head, &())
            .await
            .map_err(|_| Invalid::new("path", "must be UTF-8"))?;
        self.path_parameters = parameters.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        self.path_parameters.iter().try_for_each(|(name, value)| check_field(name, value))?;
        if !body.is_end_stream() {
            let read = tokio::time::timeout(BODY_TIMEOUT, read_body(body)).await;
            self.body = read.map_err(|_| Invalid::new("body", "did not arrive in time"))??;
        }
        Ok(())
    }

    pub fn note_subject(&self, subject: &str) {
        self.subject.get_or_init(|| subject.to_owned());
    }

    /// A parameter of the route's path.
    pub fn at(&self, name: &str) -> &str {
        self.path_parameters.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// What follows a scheme in the `Authorization` header. The scheme's case does not matter (RFC 9110 §11.1).
    pub fn authorization(&self, scheme: &str) -> Option<&str> {
        let (given, credentials) = self.header(AUTHORIZATION)?.split_once(' ')?;
        given.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
    }

    pub fn query_pairs(&self) -> Result<Vec<(String, String)>> {
        pairs(self.head.uri.query().unwrap_or_default().as_bytes())
    }

    pub fn query_parameters(&self) -> Result<Parameters> {
        Parameters::new(self.query_pairs()?)
    }

    pub fn query<T: DeserializeOwned>(&self) -> Result<T> {
        self.query_pairs()?;
        let parser = form_urlencoded::parse(self.head.uri.query().unwrap_or_default().as_bytes());
        let parsed = serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(parser));
        Ok(parsed.map_err(|error| {
            Invalid::new(error.path().to_string(), format!("in the query is not accepted: {}", error.inner()))
        })?)
    }

    fn has_type(&self, wanted: &str) -> bool {
        self.header(CONTENT_TYPE)
            .and_then(|given| given.split(';').next())
            .is_some_and(|given| given.trim().eq_ignore_ascii_case(wanted))
    }

    fn is_json(&self) -> bool {
        self.has_type("application/json") || self.has_type("application/merge-patch+json")
    }

    /// No body at all reads as `{}`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        if self.body.is_empty() {
            return from_json(Value::Object(Default::default()));
        }
        ErrorKind::UnsupportedMediaType
            .unless(self.is_json(), "The body must be JSON, with `Content-Type: application/json`.")?;
        let json: Value = serde_json::from_slice(self.body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&self.body))
            .map_err(|error| {
                Invalid::new("body", format!("is not valid JSON at line {}, column {}", error.line(), error.column()))
            })?;
        Invalid::unless(json.is_object(), "body", "must be a JSON object")?;
        check_json("body", &json)?;
        from_json(json)
    }

    pub fn form_pairs(&self) -> Result<Vec<(String, String)>> {
        let is_form = self.body.is_empty() || self.has_type("application/x-www-form-urlencoded");
        ErrorKind::UnsupportedMediaType
            .unless(is_form, "The body must be of the type `application/x-www-form-urlencoded`.")?;
        pairs(&self.body)
    }

    pub fn form(&self) -> Result<Parameters> {
        Parameters::new(self.form_pairs()?)
    }

    /// A form, or a JSON object read as one.
    pub fn form_or_json(&self) -> Result<Parameters> {
        if self.is_json() { Parameters::new(fields_of(self.json()?)) } else { self.form() }
    }

    /// Refuses a request that another site's page has made a browser send. A program sends neither header.
    pub fn require_own_origin(&self, others: &[String]) -> Result<()> {
        let is_ours = match (self.header(FETCH_SITE), self.header(ORIGIN)) {
            (Some("same-origin"), _) => true,
            (_, Some(origin)) => origin == self.tenant.origin() || others.iter().any(|other| other == origin),
            (site, None) => matches!(site, None | Some("none")) && !self.head.headers.contains_key(ORIGIN),
        };
        ErrorKind::Forbidden.unless(is_ours, text!("This request came from another site."))
    }
}

/// A JSON object as form fields: a string as it is, and anything else as JSON.
pub fn fields_of(object: JsonObject) -> Vec<(String, String)> {
    let field = |(name, value)| match value {
        Value::Null => None,
        Value::String(text) => Some((name, text)),
        other => Some((name, other.to_string())),
    };
    object.into_iter().filter_map(field).collect()
}

async fn read_body(body: Body) -> Result<Bytes> {
    let too_large = || ErrorKind::TooLarge.because(format!("The body may have at most {BODY_BYTES} bytes."));
    if body.size_hint().lower() > BODY_BYTES as u64 {
        return Err(too_large());
    }
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        bytes.extend_from_slice(&chunk.map_err(|_| Invalid::new("body", "was cut off"))?);
        if bytes.len() > BODY_BYTES {
            return Err(too_large());
        }
    }
    Ok(bytes.into())
}

/// Reads a form or a query. The URL standard's parser would put U+FFFD for bad bytes, and so make different passwords
/// equal.
pub fn pairs(encoded: &[u8]) -> Result<Vec<(String, String)>> {
    let not_text = |_| Invalid::new("parameters", "must be UTF-8");
    let decoded = |text: &str| match text.contains('%') || text.contains('+') {
        true => percent_decode_str(&text.replace('+', " ")).decode_utf8().map(Cow::into_owned).map_err(not_text),
        false => Ok(text.to_owned()),
    };
    let pair = |pair: &str| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let (name, value) = (decoded(name)?, decoded(value)?);
        check_field("parameters", &name).and_then(|()| check_field(&name, &value))?;
        Ok((name, value))
    };
    str::from_utf8(encoded).map_err(not_text)?.split('&').filter(|pair| !pair.is_empty()).map(pair).collect()
}

fn check_field(name: &str, value: &str) -> Result<(), Invalid> {
    Invalid::unless(value.len() <= FIELD_BYTES, name, "must have at most 65536 bytes")?;
    Invalid::unless(!value.contains('\0'), name, "must not contain the NUL character")
}

fn check_json(name: &str, value: &Value) -> Result<(), Invalid> {
    match value {
        Value::String(text) => check_field(name, text),
        Value::Array(items) => items.iter().try_for_each(|item| check_json(name, item)),
        Value::Object(fields) => {
            fields.iter().try_for_each(|(key, value)| check_field(name, key).and_then(|()| check_json(key, value)))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_form_reads_as_the_standard_has_it_unless_it_is_not_text(form in "([a-z&=+%é]|%[0-9A-F]{2}|%C3%A9){0,12}") {
            let standard: Vec<_> = form_urlencoded::parse(form.as_bytes()).into_owned().collect();
            let is_text = standard.iter().all(|(name, value)| !format!("{name}{value}").contains(['\0', '\u{FFFD}']));
            prop_assert_eq!(super::pairs(form.as_bytes()).ok(), is_text.then_some(standard));
        }
    }
}

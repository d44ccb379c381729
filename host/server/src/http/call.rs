//! A request as a handler sees it, with its body read and within the limits.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::HeaderName;
use axum::http::header::{AUTHORIZATION, AsHeaderName, CONTENT_TYPE, ORIGIN};
use axum::http::request::Parts;
use futures_util::StreamExt;
use mortise_identity::oauth::Parameters;
use mortise_identity::tokens::{PresentedToken, TokenScheme};
use mortise_identity::{Error, ErrorKind, Result, Tenant, Visitor, sessions, text};
use mortise_model::{Invalid, JsonObject, Session, from_json};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::front::RequestContext;
use super::plugin_upload::{self, PluginUpload};
use super::refusals::Notes;
use super::visitor::visitor;
use super::{App, cookies, upload};

pub(super) const MAX_BODY_BYTES: usize = 256 * 1024;
const MAX_FIELD_BYTES: usize = 64 * 1024;
pub(super) const BODY_TIMEOUT: Duration = Duration::from_secs(20);
const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub struct Call {
    pub app: Arc<App>,
    pub tenant: Tenant,
    pub visitor: Visitor,
    pub head: Parts,
    pub body: Bytes,
    /// Whether the body was over the limit, on a route that accepts such a request without it.
    pub is_body_discarded: bool,
    /// Addresses and labels that a dialog shows after its own links.
    pub footer_links: OnceLock<Vec<(String, String)>>,
    pub(super) max_body_bytes: usize,
    pub(super) takes_file: bool,
    pub(super) takes_plugin: bool,
    /// In place of `body`, on a route that takes a plugin.
    pub(super) plugin_upload: Option<Box<PluginUpload>>,
    /// The user or the client that a guard has admitted, for the log.
    pub(super) subject: OnceLock<String>,
    pub(super) notes: Notes,
    path_parameters: Vec<(String, String)>,
    peer: IpAddr,
}

impl Call {
    pub(super) fn new(context: RequestContext, head: Parts) -> Self {
        let RequestContext { app, tenant, peer } = context;
        let visitor = visitor(&app, &tenant, &head, peer);
        Self {
            app,
            tenant,
            visitor,
            head,
            body: Bytes::new(),
            is_body_discarded: false,
            footer_links: OnceLock::new(),
            max_body_bytes: MAX_BODY_BYTES,
            takes_file: false,
            takes_plugin: false,
            plugin_upload: None,
            subject: OnceLock::new(),
            notes: Notes::default(),
            path_parameters: Vec::new(),
            peer,
        }
    }

    /// Reads the path's parameters and the body.
    pub(super) async fn receive(&mut self, body: Body, discards_up_to: usize) -> Result<()> {
        let parameters = RawPathParams::from_request_parts(&mut self.head, &())
            .await
            .map_err(|_| Invalid::new("path", "must be UTF-8"))?;
        self.path_parameters = parameters.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        for (name, value) in &self.path_parameters {
            check_field(name, value)?;
        }

        if self.takes_plugin && self.has_media_type(plugin_upload::MEDIA_TYPE) {
            let upload = Box::pin(plugin_upload::receive(self, body)).await?;
            self.plugin_upload = Some(Box::new(upload));
            return Ok(());
        }
        if !body.is_end_stream() {
            let mut keeps_up_to = self.max_body_bytes;
            let may_be_large = body.size_hint().upper().is_none_or(|size| size > MAX_BODY_BYTES as u64);
            if self.takes_file && may_be_large && Box::pin(upload::is_from_admin(self)).await? {
                keeps_up_to += upload::MAX_ENCODED_BYTES;
            }
            let Ok(read) = tokio::time::timeout(BODY_TIMEOUT, read_body(body, keeps_up_to, discards_up_to)).await
            else {
                return Err(Invalid::new("body", "did not arrive in time").into());
            };
            match read? {
                Some(bytes) => self.body = bytes,
                None => self.is_body_discarded = true,
            }
        }
        Ok(())
    }

    /// Whether the connection comes from one of `trusted_proxies`.
    pub fn is_from_trusted_proxy(&self) -> bool {
        self.app.keys().trusted_proxies.iter().any(|range| range.contains(&self.peer.to_canonical()))
    }

    /// Names the caller in the request's log line.
    pub fn note_subject(&self, subject: &str) {
        self.subject.get_or_init(|| subject.to_owned());
    }

    /// A parameter of the route's path. It is empty if the route has none of that name.
    pub fn at(&self, name: &str) -> &str {
        self.path_parameters.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// What follows a scheme in the `Authorization` header. The scheme's case does not matter (RFC 9110 §11.1).
    pub fn authorization(&self, scheme: &str) -> Option<&str> {
        let (given, credentials) = self.header(AUTHORIZATION)?.split_once(' ')?;
        if given.eq_ignore_ascii_case(scheme) { Some(credentials.trim()) } else { None }
    }

    /// The session that the browser's cookie names.
    pub async fn session_in_browser(&self) -> Result<Option<Session>> {
        match &self.visitor.session_cookie {
            Some(cookie) => sessions::find_by_cookie(&self.tenant, cookie).await,
            None => Ok(None),
        }
    }

    /// The access token in the `Authorization` header, or else the one in the access cookie.
    pub fn presented_token(&self) -> Option<PresentedToken<'_>> {
        if let Some(token) = self.bearer_token() {
            return Some(token);
        }
        let token = cookies::Kind::Access.find(&self.tenant, &self.head.headers)?;
        Some(self.presented_as(TokenScheme::Cookie, token))
    }

    /// The access token in the `Authorization` header (RFC 6750 §2.1).
    pub fn bearer_token(&self) -> Option<PresentedToken<'_>> {
        let token = self.authorization("Bearer")?;
        Some(self.presented_as(TokenScheme::Bearer, token))
    }

    /// The access token in this request's form (RFC 6750 §2.2).
    pub fn form_token<'a>(&'a self, form: &'a Parameters) -> Option<PresentedToken<'a>> {
        let token = form.get("access_token")?;
        Some(self.presented_as(TokenScheme::Form, token))
    }

    fn presented_as<'a>(&'a self, scheme: TokenScheme, token: &'a str) -> PresentedToken<'a> {
        PresentedToken { scheme, token, method: self.head.method.as_str(), path: self.head.uri.path() }
    }

    /// The query as it was sent. It is empty if there is none.
    pub fn raw_query(&self) -> &str {
        self.head.uri.query().unwrap_or_default()
    }

    pub fn query_pairs(&self) -> Result<Vec<(String, String)>> {
        pairs(self.raw_query().as_bytes())
    }

    pub fn query_parameters(&self) -> Result<Parameters> {
        Parameters::new(self.query_pairs()?)
    }

    pub fn query<T: DeserializeOwned>(&self) -> Result<T> {
        // Serde's parser does not check the encoding or the size of a field.
        self.query_pairs()?;

        let deserializer = serde_urlencoded::Deserializer::new(form_urlencoded::parse(self.raw_query().as_bytes()));
        serde_path_to_error::deserialize(deserializer).map_err(|error| {
            let problem = format!("in the query is not accepted: {}", error.inner());
            Invalid::new(error.path().to_string(), problem).into()
        })
    }

    fn has_media_type(&self, wanted: &str) -> bool {
        let media_type = self.header(CONTENT_TYPE).and_then(|given| given.split(';').next());
        media_type.is_some_and(|given| given.trim().eq_ignore_ascii_case(wanted))
    }

    fn is_json(&self) -> bool {
        self.has_media_type("application/json")
            || self.has_media_type("application/merge-patch+json")
            || self.has_media_type(mortise_scim::MEDIA_TYPE)
    }

    /// An empty body reads as `{}`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        if self.body.is_empty() {
            return Ok(from_json(Value::Object(JsonObject::new()))?);
        }
        if !self.is_json() {
            let message = "The body must be JSON, with `Content-Type: application/json`.";
            return Err(ErrorKind::UnsupportedMediaType.because(message));
        }

        let bytes = self.body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.body);
        let json: Value = serde_json::from_slice(bytes).map_err(|error| {
            Invalid::new("body", format!("is not valid JSON at line {}, column {}", error.line(), error.column()))
        })?;
        Invalid::unless(json.is_object(), "body", "must be a JSON object")?;
        check_json("body", &json, self.takes_file)?;
        Ok(from_json(json)?)
    }

    pub fn form_pairs(&self) -> Result<Vec<(String, String)>> {
        if let Some(upload) = &self.plugin_upload {
            return Ok(upload.fields.clone());
        }
        if !self.body.is_empty() && !self.has_media_type("application/x-www-form-urlencoded") {
            let message = "The body must be of the type `application/x-www-form-urlencoded`.";
            return Err(ErrorKind::UnsupportedMediaType.because(message));
        }
        read_pairs(&self.body, self.takes_file)
    }

    pub fn form(&self) -> Result<Parameters> {
        Parameters::new(self.form_pairs()?)
    }

    /// A form, or a JSON object read as one.
    pub fn form_or_json(&self) -> Result<Parameters> {
        if self.is_json() { Parameters::new(fields_of(self.json()?)) } else { self.form() }
    }

    /// Refuses a request that a page has made a browser send, unless the page is ours or has one of the other origins.
    pub fn require_own_origin(&self, others: &[String]) -> Result<()> {
        if !self.is_from_own_origin(others) {
            return Err(ErrorKind::Forbidden.because(text!("This request came from another site.")));
        }
        Ok(())
    }

    /// Like [`Self::require_own_origin`], with `app.allowed_origins`. For whatever reads or sets an app's cookie.
    pub fn require_app_origin(&self) -> Result<()> {
        self.require_own_origin(&self.tenant.settings().app.allowed_origins)
    }

    fn is_from_own_origin(&self, others: &[String]) -> bool {
        let fetch_site = self.header(FETCH_SITE);
        if fetch_site == Some("same-origin") {
            return true;
        }
        if let Some(origin) = self.head.headers.get(ORIGIN) {
            let Ok(origin) = origin.to_str() else { return false };
            return origin == self.tenant.origin() || others.iter().any(|other| other == origin);
        }
        // A program sends neither header. A browser sends `none` for what its user has started.
        matches!(fetch_site, None | Some("none"))
    }
}

/// A JSON object as form fields: a string as it is, no field for a null, and anything else as JSON.
pub fn fields_of(object: JsonObject) -> Vec<(String, String)> {
    let mut fields = Vec::new();
    for (name, value) in object {
        match value {
            Value::Null => {}
            Value::String(text) => fields.push((name, text)),
            other => fields.push((name, other.to_string())),
        }
    }
    fields
}

/// None for a body that is over the limit, and was read to its end without being kept.
async fn read_body(body: Body, keeps_up_to: usize, discards_up_to: usize) -> Result<Option<Bytes>> {
    let limit = keeps_up_to.max(discards_up_to);
    if body.size_hint().lower() > limit as u64 {
        return Err(body_too_large(limit));
    }

    let mut chunks = body.into_data_stream();
    let mut bytes = Vec::new();
    let mut length = 0;
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| Invalid::new("body", "was cut off"))?;
        length += chunk.len();
        if length > limit {
            return Err(body_too_large(limit));
        }
        if length <= keeps_up_to {
            bytes.extend_from_slice(&chunk);
        }
    }

    if length > keeps_up_to {
        return Ok(None);
    }
    Ok(Some(bytes.into()))
}

fn body_too_large(limit: usize) -> Error {
    ErrorKind::TooLarge.because(format!("The body may have at most {limit} bytes."))
}

/// Reads a form or a query, and refuses invalid UTF-8. The URL standard's parser would replace it with U+FFFD, and so
/// make different passwords equal.
pub fn pairs(encoded: &[u8]) -> Result<Vec<(String, String)>> {
    read_pairs(encoded, false)
}

fn read_pairs(encoded: &[u8], takes_file: bool) -> Result<Vec<(String, String)>> {
    let encoded = str::from_utf8(encoded).map_err(|_| not_utf8())?;

    let mut pairs = Vec::new();
    for pair in encoded.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decode(name)?;
        let value = decode(value)?;
        check_field("parameters", &name)?;
        check_value(&name, &value, takes_file)?;
        pairs.push((name, value));
    }
    Ok(pairs)
}

fn decode(text: &str) -> Result<String, Invalid> {
    if !text.contains('%') && !text.contains('+') {
        return Ok(text.to_owned());
    }
    let with_spaces = text.replace('+', " ");
    let decoded = percent_decode_str(&with_spaces).decode_utf8().map_err(|_| not_utf8())?;
    Ok(decoded.into_owned())
}

fn not_utf8() -> Invalid {
    Invalid::new("parameters", "must be UTF-8")
}

pub(super) fn check_field(name: &str, value: &str) -> Result<(), Invalid> {
    check_value(name, value, false)
}

fn check_value(name: &str, value: &str, takes_file: bool) -> Result<(), Invalid> {
    let limit = if takes_file && name == upload::FIELD { upload::MAX_FILE_BYTES } else { MAX_FIELD_BYTES };
    if value.len() > limit {
        return Err(Invalid::new(name, format!("must have at most {limit} bytes")));
    }
    Invalid::unless(!value.contains('\0'), name, "must not contain the NUL character")
}

/// Applies [`check_field`] to every key and every string.
fn check_json(name: &str, value: &Value, takes_file: bool) -> Result<(), Invalid> {
    match value {
        Value::String(text) => check_value(name, text, takes_file)?,
        Value::Array(items) => {
            for item in items {
                check_json(name, item, takes_file)?;
            }
        }
        Value::Object(fields) => {
            for (key, value) in fields {
                check_field(name, key)?;
                check_json(key, value, takes_file)?;
            }
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn a_form_reads_as_the_standard_has_it_unless_it_is_not_text(
            form in "([a-z&=+%é]|%[0-9A-F]{2}|%C3%A9){0,12}"
        ) {
            let standard: Vec<_> = form_urlencoded::parse(form.as_bytes()).into_owned().collect();
            let is_text = standard.iter().all(|(name, value)| !format!("{name}{value}").contains(['\0', '\u{FFFD}']));
            prop_assert_eq!(super::pairs(form.as_bytes()).ok(), is_text.then_some(standard));
        }
    }
}

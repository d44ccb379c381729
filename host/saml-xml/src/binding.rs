//! The bindings HTTP-Redirect and HTTP-POST (SAML Bindings 3.4 and 3.5).

use base64::prelude::{BASE64_STANDARD, Engine};
use miniz_oxide::inflate::{TINFLStatus, decompress_to_vec_with_limit};

use crate::{Algorithm, Document, Error, MAX_BYTES, Result, Trust, decode_base64};

pub const REDIRECT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
pub const POST: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";

/// Of a query, and of a message once it is inflated. Assertions do not travel that way.
pub const MAX_REDIRECT_BYTES: usize = 64 * 1024;
/// Room for base64, and for its line breaks.
const MAX_POST_BYTES: usize = MAX_BYTES / 2 * 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Request,
    Response,
}

impl Kind {
    pub fn parameter(self) -> &'static str {
        match self {
            Self::Request => "SAMLRequest",
            Self::Response => "SAMLResponse",
        }
    }
}

/// The value of the form's field `SAMLRequest` or `SAMLResponse`.
pub fn encode_post(xml: &str) -> String {
    BASE64_STANDARD.encode(xml)
}

/// Reads the value of that field, once the form is decoded.
pub fn decode_post(value: &str) -> Result<Document> {
    Document::parse_bytes(&post_bytes(value)?)
}

/// Like [`decode_post`], but the request may be deflated: node-saml does that by default, against the standard.
pub fn decode_post_request(value: &str) -> Result<Document> {
    let bytes = post_bytes(value)?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    if text.trim_ascii_start().starts_with(b"<") && str::from_utf8(text).is_ok() {
        return Document::parse_bytes(&bytes);
    }
    inflate(&bytes)
}

fn post_bytes(value: &str) -> Result<Vec<u8>> {
    if value.len() > MAX_POST_BYTES {
        return Err(Error::TooLarge(MAX_BYTES));
    }
    decode_base64(value)
}

fn inflate(deflated: &[u8]) -> Result<Document> {
    let xml = decompress_to_vec_with_limit(deflated, MAX_REDIRECT_BYTES).map_err(|error| match error.status {
        TINFLStatus::HasMoreOutput => Error::TooLarge(MAX_REDIRECT_BYTES),
        _ => Error::Invalid("the DEFLATE stream"),
    })?;
    Document::parse_bytes(&xml)
}

/// The query of an unsigned redirect, without `?`.
pub fn redirect_query(kind: Kind, xml: &str, relay_state: Option<&str>) -> String {
    let deflated = miniz_oxide::deflate::compress_to_vec(xml.as_bytes(), 6);
    let mut query = format!("{}={}", kind.parameter(), encode(&BASE64_STANDARD.encode(deflated)));
    if let Some(relay_state) = relay_state {
        query.extend(["&RelayState=", &encode(relay_state)]);
    }
    query
}

/// The query of a signed redirect. `signer` gets the message, not its digest.
pub fn signed_redirect_query<E>(
    kind: Kind,
    xml: &str,
    relay_state: Option<&str>,
    algorithm: Algorithm,
    signer: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
) -> Result<String, E> {
    let signed = format!("{}&SigAlg={}", redirect_query(kind, xml, relay_state), encode(algorithm.uri()));
    let signature = BASE64_STANDARD.encode(signer(signed.as_bytes())?);
    Ok(format!("{signed}&Signature={}", encode(&signature)))
}

/// Adds `query` to an endpoint, which may have a query of its own, as Google's does.
pub fn redirect_url(endpoint: &str, query: &str) -> String {
    let endpoint = endpoint.split_once('#').map_or(endpoint, |(before, _)| before);
    let separator = if endpoint.contains('?') { '&' } else { '?' };
    format!("{endpoint}{separator}{query}")
}

/// A message that came by redirect. Its issuer says whose certificates to [`verify`](Self::verify) it with.
#[derive(Debug)]
pub struct Redirect {
    kind: Kind,
    document: Document,
    relay_state: Option<String>,
    signature: Option<QuerySignature>,
}

#[derive(Debug)]
struct QuerySignature {
    message: String,
    algorithm: String,
    value: Vec<u8>,
}

impl Redirect {
    /// `query` is as it arrived, without `?`. The signature covers the sender's own escapes, and ADFS's are lower case.
    pub fn parse(query: &str) -> Result<Self> {
        if query.len() > MAX_REDIRECT_BYTES {
            return Err(Error::TooLarge(MAX_REDIRECT_BYTES));
        }
        let (kind, message) = match (raw_value(query, "SAMLRequest")?, raw_value(query, "SAMLResponse")?) {
            (Some(message), None) => (Kind::Request, message),
            (None, Some(message)) => (Kind::Response, message),
            (None, None) => return Err(Error::Missing("SAMLRequest or SAMLResponse")),
            (Some(_), Some(_)) => return Err(Error::Repeated("message")),
        };
        let relay_state = raw_value(query, "RelayState")?;
        let signature = match (raw_value(query, "SigAlg")?, raw_value(query, "Signature")?) {
            (Some(algorithm), Some(value)) => {
                // SAML Bindings 3.4.4.1: in this order, whatever the order in the query.
                let relay_state = relay_state.map(|value| format!("&RelayState={value}")).unwrap_or_default();
                let message = format!("{}={message}{relay_state}&SigAlg={algorithm}", kind.parameter());
                Some(QuerySignature { message, algorithm: decode(algorithm), value: decode_binary(value)? })
            }
            (None, Some(_)) => return Err(Error::Missing("SigAlg")),
            (_, None) => None,
        };
        let document = inflate(&decode_binary(message)?)?;
        Ok(Self { kind, document, relay_state: relay_state.map(decode), signature })
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn document(&self) -> &Document {
        &self.document
    }

    pub fn relay_state(&self) -> Option<&str> {
        self.relay_state.as_deref()
    }

    pub fn is_signed(&self) -> bool {
        self.signature.is_some()
    }

    /// A good signature covers the whole document and the relay state.
    pub fn verify(&self, trust: &Trust<'_>) -> Result<()> {
        let signature = self.signature.as_ref().ok_or(Error::NotSigned)?;
        trust.verify(Algorithm::from_uri(&signature.algorithm)?, signature.message.as_bytes(), &signature.value)
    }
}

fn raw_value<'a>(query: &'a str, name: &'static str) -> Result<Option<&'a str>> {
    let pairs = query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let mut values = pairs.filter(|(key, _)| decode(key) == name).map(|(_, value)| value);
    let first = values.next();
    if values.next().is_some() {
        return Err(Error::Repeated(name));
    }
    Ok(first)
}

fn encode(value: &str) -> String {
    form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

fn decode(raw: &str) -> String {
    form_urlencoded::parse(format!("={raw}").as_bytes()).map(|(_, value)| value).collect()
}

/// Some senders do not escape the `+` of base64.
fn decode_binary(raw: &str) -> Result<Vec<u8>> {
    decode_base64(&decode(&raw.replace('+', "%2B")))
}

//! A client's credentials in an `Authorization: Basic` header (RFC 6749 §2.3.1), as libraries really send them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

pub(super) struct Basic {
    /// None if it is empty, as for a parameter (§3.1).
    pub(super) id: Option<String>,
    /// As it was sent.
    secret: String,
}

impl Basic {
    /// `credentials` is what follows the scheme.
    pub(super) fn parse(credentials: &str) -> Option<Self> {
        let bytes = STANDARD_NO_PAD.decode(credentials.trim().trim_end_matches('=')).ok()?;
        // RFC 7617 §2 leaves the encoding open, and Python's `requests` uses Latin-1.
        let text =
            String::from_utf8(bytes).unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect());
        let (id, secret) = text.split_once(':').unwrap_or((text.as_str(), ""));
        let id = if id.is_empty() { None } else { Some(form_decoded(id)) };
        Some(Self { id, secret: secret.to_owned() })
    }

    /// Libraries send the header for a public client too, with nothing after the colon.
    pub(super) fn has_secret(&self) -> bool {
        !self.secret.is_empty()
    }

    pub(super) fn decoded_secret(&self) -> String {
        form_decoded(&self.secret)
    }

    /// §2.3.1 has the secret form-encoded first, which many clients forget. So both readings are tried.
    pub(super) fn secret_matches(&self, is_expected: impl Fn(&str) -> bool) -> bool {
        is_expected(&form_decoded(&self.secret)) || is_expected(&self.secret)
    }
}

fn form_decoded(text: &str) -> String {
    if !text.contains(['%', '+']) {
        return text.to_owned();
    }
    let pair = format!("={}", text.replace('&', "%26"));
    url::form_urlencoded::parse(pair.as_bytes()).map(|(_, value)| value).collect()
}

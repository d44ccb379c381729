//! Carries the secrets that were typed into a form through a test or an error, until the form is saved.
//!
//! A page never holds a secret in the clear, and the server stores none for this. They travel in a hidden input,
//! sealed for this admin and this page.

use std::collections::BTreeMap;

use mortise_identity::{Caller, ErrorKind, Result};
use mortise_model::{Sealed, Span, Timestamp};
use serde::{Deserialize, Serialize};

use super::{FORGET, Form};
use crate::http::Call;

/// The name of the hidden input.
const KEPT: &str = "!kept";
const LIFETIME: Span = Span::hours(12);

#[derive(Serialize, Deserialize)]
struct TypedSecrets {
    by_field: BTreeMap<String, String>,
    expires_at: Timestamp,
}

/// What the template needs to show a form's secret fields as they were left.
#[derive(Default, Serialize)]
pub struct KeptSecrets {
    sealed: Option<String>,
    /// The fields whose secrets are in `sealed`.
    entered: Vec<String>,
    /// The fields whose stored secrets are to be removed.
    forgotten: Vec<String>,
}

impl Form {
    /// Adds the secrets that were typed earlier to a submission, and seals those that it then has for the next one.
    pub fn keep_secrets(
        &self,
        call: &Call,
        caller: &Caller,
        submitted: &mut Vec<(String, String)>,
    ) -> Result<KeptSecrets> {
        // A link must not be able to put a secret into a form.
        if call.head.method.is_safe() {
            return Ok(KeptSecrets::default());
        }
        let place = format!("{} {}", caller.subject.as_str(), call.head.uri.path());
        let mut earlier = typed_earlier(call, &place, submitted)?;

        let mut kept = KeptSecrets::default();
        let mut by_field = BTreeMap::new();
        for field in self.fields().filter(|field| field.secret) {
            let name = &field.name;
            if let Some(typed) = first_text(submitted, name) {
                by_field.insert(name.clone(), typed.to_owned());
            } else if submitted.iter().any(|(key, value)| key == FORGET && value == name) {
                kept.forgotten.push(name.clone());
            } else if let Some(secret) = earlier.remove(name) {
                submitted.push((name.clone(), secret.clone()));
                by_field.insert(name.clone(), secret);
            }
        }

        if !by_field.is_empty() {
            kept.entered = by_field.keys().cloned().collect();
            let typed = TypedSecrets { by_field, expires_at: call.tenant.now() + LIFETIME };
            kept.sealed = Some(call.tenant.seal(KEPT, &place, &typed)?.0);
        }
        Ok(kept)
    }
}

/// Fails if they cannot be read, since saving without them would silently keep the old ones.
fn typed_earlier(call: &Call, place: &str, submitted: &[(String, String)]) -> Result<BTreeMap<String, String>> {
    let Some(sealed) = first_text(submitted, KEPT) else { return Ok(BTreeMap::new()) };
    match call.tenant.unseal::<TypedSecrets>(KEPT, place, &Sealed(sealed.to_owned())) {
        Ok(typed) if call.tenant.now() < typed.expires_at => Ok(typed.by_field),
        _ => Err(ErrorKind::Conflict.because("The secrets that you typed earlier have expired. Open the form again.")),
    }
}

fn first_text<'a>(submitted: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, text) = submitted.iter().find(|(key, text)| key == name && !text.is_empty())?;
    Some(text)
}

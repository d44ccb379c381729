//! Carries the secrets that were typed into a form through a test or an error, until the form is saved.
//!
//! A page never holds a secret in the clear, and the server stores none for this. They travel in a hidden input,
//! sealed for this session and this page. The template marks that input as a secret, which keeps it out of drafts.

use std::collections::BTreeMap;

use mortise_identity::{Caller, ErrorKind, Result};
use mortise_model::{Sealed, Span, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Form, is_forgotten};
use crate::http::Call;

/// The name of the hidden input.
const KEPT: &str = "!kept";
/// Short, because these count as typed: unlike a stored secret, they go to whichever address the form names.
const LIFETIME: Span = Span::hours(1);

#[derive(Serialize, Deserialize)]
struct TypedSecrets {
    by_field: BTreeMap<String, String>,
    expires_at: Timestamp,
}

#[derive(Serialize)]
pub(super) struct KeptSecrets {
    /// The value of the hidden input. None if no secret has been typed.
    sealed: Option<String>,
    /// Whether those that were typed earlier can no longer be read.
    has_lost_some: bool,
}

impl KeptSecrets {
    /// Saving without them would silently keep the old ones.
    pub(super) fn require_complete(&self) -> Result<()> {
        if self.has_lost_some {
            let text = "The secrets that you typed earlier have expired, so nothing was done. Type them again.";
            return Err(ErrorKind::Conflict.because(text));
        }
        Ok(())
    }
}

impl Form {
    /// Whether a form that otherwise forgets its secrets must carry them: from a picker's search until it is saved.
    pub fn carries_secrets(submitted: &[(String, String)]) -> bool {
        Self::is_search(submitted) || submitted.iter().any(|(name, _)| name == KEPT)
    }

    /// Adds the secrets that were typed earlier to a submission, and seals those that it then has for the next one.
    pub fn keep_secrets(&mut self, call: &Call, caller: &Caller, submitted: &mut Vec<(String, String)>) -> Result<()> {
        // A link must not be able to put a secret into a form.
        if call.head.method.is_safe() {
            return Ok(());
        }
        let (_, session) = caller.person()?;
        let place = format!("{} {}", session.id, call.head.uri.path());
        let earlier = typed_earlier(call, &place, submitted);
        let has_lost_some = earlier.is_none();
        let mut earlier = earlier.unwrap_or_default();

        let mut by_field = BTreeMap::new();
        for field in self.sections.iter_mut().flat_map(|section| &mut section.fields) {
            if !field.secret {
                continue;
            }
            if let Some(typed) = first_text(submitted, &field.name) {
                by_field.insert(field.name.clone(), typed.to_owned());
            } else if !is_forgotten(field, submitted)
                && let Some(secret) = earlier.remove(&field.name)
            {
                submitted.push((field.name.clone(), secret.clone()));
                by_field.insert(field.name.clone(), secret);
            }
            field.is_entered = by_field.contains_key(&field.name);
        }

        let mut sealed = None;
        if !by_field.is_empty() {
            let typed = TypedSecrets { by_field, expires_at: call.tenant.now() + LIFETIME };
            sealed = Some(call.tenant.seal(KEPT, &place, &typed)?.0);
        }
        self.kept_secrets = Some(KeptSecrets { sealed, has_lost_some });
        Ok(())
    }
}

/// None if they have expired, or were sealed for another session or page.
fn typed_earlier(call: &Call, place: &str, submitted: &[(String, String)]) -> Option<BTreeMap<String, String>> {
    let Some(sealed) = first_text(submitted, KEPT) else { return Some(BTreeMap::new()) };
    match call.tenant.unseal::<TypedSecrets>(KEPT, place, &Sealed(sealed.to_owned())) {
        Ok(typed) if call.tenant.now() < typed.expires_at => Some(typed.by_field),
        _ => None,
    }
}

fn first_text<'a>(submitted: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, text) = submitted.iter().find(|(key, text)| key == name && !text.is_empty())?;
    Some(text)
}

//! The sync engine's errors, as the doors know them.

use mortise_identity::{Error, ErrorKind};
use mortise_model::Span;
use mortise_sandbox::contract;
use mortise_sync::Error as SyncError;

pub(crate) fn from_sync(error: SyncError) -> Error {
    let text = error.to_string();
    match error {
        SyncError::Invalid(invalid) => invalid.into(),
        SyncError::Store(error) => error.into(),
        SyncError::NotFound(_) => ErrorKind::NotFound.because(text),
        SyncError::Forbidden(_) => ErrorKind::Forbidden.because(text),
        SyncError::Conflict(_) | SyncError::LeaseLost => ErrorKind::Conflict.because(text),
        SyncError::NoRandomness => Error::internal(text),
        SyncError::Tracker(contract::Error::RetryAfter(seconds)) => tracker_paused(Span::secs(seconds.into())),
        SyncError::Tracker(contract::Error::Unavailable(_) | contract::Error::OutcomeUnknown(_)) => {
            ErrorKind::Unavailable.because(format!("The tracker gave no answer ({text})."))
        }
        SyncError::Tracker(_) => {
            ErrorKind::Conflict.because(format!("The tracker cannot be used as configured ({text})."))
        }
    }
}

pub(crate) fn tracker_paused(wait: Span) -> Error {
    let text = format!("The tracker has asked for a pause, which ends in {} seconds.", wait.as_secs());
    Error { retry_after: Some(wait), ..ErrorKind::TooManyRequests.because(text) }
}

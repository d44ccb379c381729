//! Building the checks of a connection test.

use crate::{Check, CheckOutcome, Error, Result};

impl Check {
    fn new(name: &str, outcome: CheckOutcome, detail: String) -> Self {
        Self { name: name.to_owned(), outcome, detail, extensions: Vec::new() }
    }

    /// It was tried and works. The detail says what was seen.
    pub fn passed(name: &str, detail: impl Into<String>) -> Self {
        Self::new(name, CheckOutcome::Passed, detail.into())
    }

    /// It was tried, and a sign-in would end with this error.
    pub fn failed(name: &str, error: &Error) -> Self {
        Self::new(name, CheckOutcome::Failed, describe(error))
    }

    /// Nothing is known about it. The detail says why.
    pub fn not_tried(name: &str, detail: impl Into<String>) -> Self {
        Self::new(name, CheckOutcome::NotTried, detail.into())
    }

    /// It was left out because a check that it depends on has failed.
    pub fn skipped(name: &str) -> Self {
        Self::not_tried(name, "An earlier check has failed.")
    }

    /// Passed, with this detail, or else failed.
    pub fn of<T>(name: &str, result: &Result<T>, detail: impl Into<String>) -> Self {
        match result {
            Ok(_) => Self::passed(name, detail),
            Err(error) => Self::failed(name, error),
        }
    }
}

fn describe(error: &Error) -> String {
    match error {
        Error::BadConfiguration(problem) if problem.field.is_empty() => problem.message.clone(),
        Error::BadConfiguration(problem) => format!("`{}` {}", problem.field, problem.message),
        Error::RetryAfter(seconds) => format!("the provider asks for a pause of {seconds} s"),
        Error::Refused(why)
        | Error::CredentialsDead(why)
        | Error::Unavailable(why)
        | Error::NotFound(why)
        | Error::OutcomeUnknown(why) => why.clone(),
    }
}

use mortise_model::Span;

use crate::{Capability, Interface, Limits, contract};

/// Why the host ended a call. A fault says nothing about the person or their credentials.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("it used more than {0} of CPU time")]
    CpuTime(Span),
    #[error("it did not answer within {0}")]
    WallTime(Span),
    #[error("it asked for more than {0} MiB of memory")]
    Memory(usize),
    #[error("it overflowed its stack")]
    StackOverflow,
    #[error("it crashed: {0}")]
    Crash(String),
    #[error("it handed over more than the reply limit of {} bytes", Limits::REPLY_BYTES)]
    ReplyTooLarge,
    #[error("it handed over more than {} people at once", Limits::PEOPLE_PER_BATCH)]
    BatchTooLarge,
    #[error("it handed over people outside a listing")]
    NotListing,
    #[error("it ended sessions outside a route")]
    NotServing,
    #[error("it wrote more than {} log lines in one call", Limits::LOG_LINES)]
    LogFlood,
    #[error("it used the capability `{0}` too many times in one call")]
    Overuse(Capability),
    #[error("it used the capability `{0}`, which its manifest does not ask for")]
    CapabilityNotDeclared(Capability),
    #[error("it used the capability `{0}` while describing itself or checking a configuration")]
    CapabilityUnavailable(Capability),
    #[error("it does not export {0}")]
    NotExported(Interface),
    #[error("too many calls are in progress")]
    Busy,
    #[error("the host could not serve it: {0}")]
    Service(String),
}

/// Why a call gave no result.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Fault(#[from] Fault),
    /// The plugin returned an error.
    #[error("{}", .0.cause())]
    Answer(contract::Error),
}

impl contract::Error {
    /// The error as a sentence for the operator.
    pub fn cause(&self) -> String {
        match self {
            Self::Refused(why) => format!("refused: {why}"),
            Self::RetryAfter(seconds) => format!("the other side asks for a pause of {seconds} s"),
            Self::CredentialsDead(why) => format!("the credentials are dead: {why}"),
            Self::BadConfiguration(problem) => format!("bad configuration: `{}` {}", problem.field, problem.message),
            Self::Unavailable(why) => format!("unavailable: {why}"),
            Self::NotFound(why) => format!("not found: {why}"),
            Self::OutcomeUnknown(why) => format!("the outcome is unknown: {why}"),
        }
    }

    /// Every text in the error, so that secrets in them can be masked.
    pub(crate) fn texts_mut(&mut self) -> Vec<&mut String> {
        match self {
            Self::RetryAfter(_) => Vec::new(),
            Self::BadConfiguration(problem) => vec![&mut problem.field, &mut problem.message],
            Self::Refused(why)
            | Self::CredentialsDead(why)
            | Self::Unavailable(why)
            | Self::NotFound(why)
            | Self::OutcomeUnknown(why) => vec![why],
        }
    }
}

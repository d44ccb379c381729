use mortise_model::Invalid;
use mortise_sandbox::contract;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("There is no such {0}.")]
    NotFound(&'static str),
    #[error("{0}")]
    Forbidden(&'static str),
    /// The request is valid, but conflicts with the current state.
    #[error("{0}")]
    Conflict(String),
    #[error("{}", .0.cause())]
    Tracker(contract::Error),
    #[error("another worker has taken over the project")]
    LeaseLost,
    #[error(transparent)]
    Store(#[from] mortise_store::Error),
    #[error("the system gives no randomness")]
    NoRandomness,
}

impl From<contract::Error> for Error {
    fn from(error: contract::Error) -> Self {
        Self::Tracker(error)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Store(error.into())
    }
}

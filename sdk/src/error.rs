use crate::{Error, Problem};

/// The result of a step or of a capability.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The provider is down or slow, or its reply is malformed. The message goes to the server's log.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::Unavailable(message.into())
    }

    /// The other side refused the request, and a retry would be refused too.
    pub fn refused(message: impl Into<String>) -> Self {
        Self::Refused(message.into())
    }

    /// Whether the server cut an HTTP reply off for its size, so that a smaller page may get through.
    pub fn is_oversized_reply(&self) -> bool {
        matches!(self, Self::Unavailable(message) if message.contains("answered with more than"))
    }

    /// The operator must change this field of the configuration.
    pub fn bad_configuration(field: impl Into<String>, message: impl Into<String>) -> Self {
        Problem::new(field, message).into()
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::BadConfiguration(problem)
    }
}

impl Problem {
    /// What is wrong with a field.
    pub fn new(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { field: field.into(), message: message.into() }
    }
}

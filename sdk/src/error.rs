use crate::{Error, Problem};

/// The result of a step or of a capability.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The provider is down, slow or talking nonsense. The message goes to the server's log.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::Unavailable(message.into())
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

use mortise_sdk::Error;

/// Why a message from the provider has no effect.
pub enum Refusal {
    /// The message is at fault. Its sender is told the cause.
    Message(String),
    /// The configuration, the host or the metadata's URL is.
    Failure(Error),
}

impl From<&str> for Refusal {
    fn from(cause: &str) -> Self {
        Self::Message(cause.to_owned())
    }
}

impl From<mortise_saml_xml::Error> for Refusal {
    fn from(error: mortise_saml_xml::Error) -> Self {
        Self::Message(error.to_string())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Failure(error)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Message(cause) => Self::refused(format!("The provider's answer was refused: {cause}.")),
            Refusal::Failure(error) => error,
        }
    }
}

/// Why an outbound call or the verification of a JWT failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The egress policy forbids the host, the address or the scheme.
    #[error("bad configuration: `allow_hosts` {0}")]
    NotAllowed(String),
    /// The CA certificates given for one connection cannot be used.
    #[error("bad configuration: {0}")]
    InvalidCa(String),
    /// The JWT is malformed, is not signed by a known key, or has a claim that is not accepted.
    #[error("refused: {0}")]
    InvalidToken(String),
    /// The call failed. If it was an HTTP request, it is safe to repeat.
    #[error("unavailable: {0}")]
    Unavailable(String),
    /// An HTTP request with side effects failed after it may have reached the server.
    #[error("the outcome is unknown: {0}")]
    OutcomeUnknown(String),
}

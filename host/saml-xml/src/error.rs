pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something is refused. What it quotes of the input is short and has no control characters.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the XML has a DOCTYPE")]
    Doctype,
    #[error("the message is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the XML is nested too deeply")]
    TooDeep,
    #[error("the XML has too many {0}")]
    TooMany(&'static str),
    #[error("the XML is not well-formed: {0}")]
    Malformed(String),
    #[error("two elements have the same ID")]
    DuplicateId,
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("there is more than one {0}")]
    Repeated(&'static str),
    #[error("{0} is not valid")]
    Invalid(&'static str),
    #[error("the algorithm `{0}` is not accepted")]
    Algorithm(String),
    #[error("SHA-1 is not accepted")]
    Sha1,
    #[error("there is no signature")]
    NotSigned,
    #[error("no certificate is configured to check the signature with")]
    NoCertificate,
    #[error("the signature refers to something other than the element that holds it")]
    Reference,
    #[error("the signature's transforms are not enveloped-signature and exclusive canonicalization")]
    Transforms,
    #[error("the XML could not be canonicalized")]
    Canonicalization,
    #[error("the signature does not match any configured certificate")]
    Signature,
    #[error("the signed content was changed")]
    Digest,
    #[error("a value has a character that XML cannot hold")]
    Character,
}

impl Error {
    pub(crate) fn algorithm(uri: &str) -> Self {
        Self::Algorithm(excerpt(uri))
    }

    pub(crate) fn malformed(cause: impl ToString) -> Self {
        Self::Malformed(excerpt(&cause.to_string()))
    }
}

fn excerpt(text: &str) -> String {
    text.chars().filter(|character| !character.is_control()).take(120).collect()
}

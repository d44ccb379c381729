//! Errors, with the `scimType` of RFC 7644 §3.12.

use mortise_identity::{Error, ErrorKind};
use serde_json::{Value, json};

/// Why a text is not a filter or a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError(pub String);

#[derive(Clone, Copy)]
pub(crate) enum ScimType {
    InvalidFilter,
    InvalidPath,
    InvalidSyntax,
    InvalidValue,
    Mutability,
    NoTarget,
    TooMany,
}

/// The field of an [`Error`] that holds its `scimType`.
const SCIM_TYPE: &str = "scimType";

impl ScimType {
    fn name(self) -> &'static str {
        match self {
            Self::InvalidFilter => "invalidFilter",
            Self::InvalidPath => "invalidPath",
            Self::InvalidSyntax => "invalidSyntax",
            Self::InvalidValue => "invalidValue",
            Self::Mutability => "mutability",
            Self::NoTarget => "noTarget",
            Self::TooMany => "tooMany",
        }
    }

    pub(crate) fn because(self, text: impl Into<String>) -> Error {
        let text: String = text.into();
        let mut error = ErrorKind::InvalidRequest.because(text);
        error.fields.push((SCIM_TYPE.to_owned(), self.name().to_owned().into()));
        error
    }
}

pub(crate) fn scim_type(error: &Error) -> Option<String> {
    match (error.kind, error.fields.first()) {
        (_, Some((field, name))) if field == SCIM_TYPE => Some(name.to_string()),
        (ErrorKind::Conflict, Some(_)) => Some("uniqueness".to_owned()),
        (ErrorKind::InvalidRequest, Some((field, _))) if field == "body" => Some("invalidSyntax".to_owned()),
        (ErrorKind::InvalidRequest, _) => Some("invalidValue".to_owned()),
        _ => None,
    }
}

pub fn error_body(error: &Error, status: u16, detail: &str) -> Value {
    let mut body = json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
        "status": status.to_string(),
        "detail": detail,
    });
    if let Some(name) = scim_type(error) {
        body[SCIM_TYPE] = name.into();
    }
    body
}

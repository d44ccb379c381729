//! Turns an error into a reply, in the format of each door.

use axum::http::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use mortise_identity::messages::Text;
use mortise_identity::{Error, ErrorKind, text};
use serde_json::{Value, json};

use super::Call;

#[derive(Clone, Copy, PartialEq)]
pub enum ErrorShape {
    /// RFC 6749 §5.2 and RFC 6750 §3.
    OAuth,
    /// The same, with Gropius's `statusCode` and `message` beside it.
    StrategyFlow,
    Gropius,
    /// RFC 9457.
    Problem,
    TenantApi,
    /// RFC 7644 §3.12.
    Scim,
    Page,
    /// For a person on an app's host, where a page would look in vain for its styles and links.
    PlainText,
}

pub fn no_such_route() -> Error {
    ErrorKind::NotFound.because(text!("There is nothing at this address."))
}

pub fn status_of(kind: ErrorKind) -> StatusCode {
    use ErrorKind::*;
    match kind {
        InvalidRequest
        | WeakPassword
        | InvalidCode
        | AttemptExpired
        | UnauthorizedClient
        | InvalidScope
        | InvalidTarget
        | UnsupportedGrantType
        | UnsupportedResponseType
        | RequestNotSupported
        | RequestUriNotSupported
        | InvalidRequestUri
        | LoginRequired
        | ConsentRequired
        | InteractionRequired
        | AuthorizationPending
        | SlowDown
        | ExpiredToken => StatusCode::BAD_REQUEST,
        WrongCredentials | ChallengeRequired | MissingToken | InvalidToken | InvalidClient | InvalidGrant => {
            StatusCode::UNAUTHORIZED
        }
        WrongPassword | AccountDisabled | EmailNotVerified | RegistrationClosed | AccessDenied
        | RecentSignInRequired | InsufficientScope | Forbidden => StatusCode::FORBIDDEN,
        NotFound => StatusCode::NOT_FOUND,
        MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
        Conflict | Declared | ReconnectRequired => StatusCode::CONFLICT,
        TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        UnsupportedMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        TooManyRequests => StatusCode::TOO_MANY_REQUESTS,
        Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        Internal => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

impl ErrorShape {
    fn status(self, kind: ErrorKind) -> StatusCode {
        use ErrorKind::*;
        let usual = status_of(kind);
        match (self, kind) {
            (Self::OAuth | Self::StrategyFlow, InvalidClient | MissingToken | InvalidToken | InsufficientScope) => {
                usual
            }
            // RFC 6749 §5.2 answers any other refusal with 400.
            (Self::OAuth | Self::StrategyFlow, _) if matches!(usual.as_u16(), 401 | 403 | 409 | 415) => {
                StatusCode::BAD_REQUEST
            }
            (Self::Gropius, Conflict) => StatusCode::BAD_REQUEST,
            // Gropius treats a token without the audience `login` as an invalid token.
            (Self::Gropius, InsufficientScope) => StatusCode::UNAUTHORIZED,
            (Self::TenantApi, InvalidRequest | WeakPassword | UnsupportedMediaType) => StatusCode::UNPROCESSABLE_ENTITY,
            (Self::TenantApi, InvalidCode) => StatusCode::BAD_REQUEST,
            (Self::TenantApi, WrongCredentials) => StatusCode::FORBIDDEN,
            _ => usual,
        }
    }

    /// The format for a path that no door has.
    pub(super) fn for_unknown_path(call: &Call) -> Self {
        if call.head.uri.path().starts_with(mortise_scim::BASE_PATH) {
            return Self::Scim;
        }
        if call.header(ACCEPT).is_some_and(|accept| accept.contains("text/html")) { Self::Page } else { Self::Problem }
    }

    /// For a request whose tenant, and so whose language, is not known.
    pub(super) fn problem_in_english(error: &Error) -> Response {
        Self::Problem.in_json(error, Text::to_string, Value::Null)
    }

    pub fn render(self, call: &Call, error: &Error) -> Response {
        self.render_with(call, error, Value::Null)
    }

    /// Adds the fields of `extra` to the error's own.
    pub fn render_with(self, call: &Call, error: &Error, extra: Value) -> Response {
        call.note_refusal(error);
        if self == Self::Page
            && let Ok(page) = crate::pages::error_page(call, error)
        {
            return with_headers(page, error);
        }
        if self == Self::PlainText {
            let message = call.tenant.say(call.visitor.locale, &error.text);
            return with_headers((self.status(error.kind), message).into_response(), error);
        }
        self.in_json(error, |text| call.tenant.say(call.visitor.locale, text), extra)
    }

    fn in_json(self, error: &Error, translate: impl Fn(&Text) -> String, extra: Value) -> Response {
        let status = self.status(error.kind);
        let mut body = self.body(error, status, &translate(&error.text));

        if !error.fields.is_empty() && matches!(self, Self::Problem | Self::StrategyFlow | Self::Gropius) {
            let fields = error.fields.iter();
            body["errors"] =
                fields.map(|(field, problem)| json!({ "field": field, "detail": translate(problem) })).collect();
        }
        if let Value::Object(extra) = extra {
            for (name, value) in extra {
                body[name] = value;
            }
        }

        let headers = [(CONTENT_TYPE, HeaderValue::from_static(self.json_media_type()))];
        with_headers((status, headers, body.to_string()).into_response(), error)
    }

    fn body(self, error: &Error, status: StatusCode, message: &str) -> Value {
        match self {
            Self::OAuth => json!({ "error": error.oauth_code(), "error_description": error.oauth_description() }),
            Self::StrategyFlow => json!({
                "error": error.oauth_code(),
                "error_description": error.oauth_description(),
                "statusCode": status.as_u16(),
                "message": error.oauth_description(),
            }),
            Self::Gropius => json!({ "statusCode": status.as_u16(), "message": message }),
            Self::TenantApi => json!({ "error": message, "status": status.as_u16() }),
            Self::Scim => mortise_scim::error_body(error, status.as_u16(), message),
            Self::Problem | Self::Page | Self::PlainText => json!({
                "type": "about:blank",
                "title": status.canonical_reason(),
                "status": status.as_u16(),
                "code": error.kind,
                "detail": message,
            }),
        }
    }

    fn json_media_type(self) -> &'static str {
        match self {
            Self::Problem | Self::Page | Self::PlainText => "application/problem+json",
            Self::Scim => mortise_scim::MEDIA_TYPE,
            Self::OAuth | Self::StrategyFlow | Self::Gropius | Self::TenantApi => "application/json",
        }
    }
}

/// Marks a reply as the answer to a wrong guess, for the rate limits.
#[derive(Clone, Copy)]
pub struct WrongGuess;

/// Keeps an error out of the rate limits that count failures.
pub fn not_a_guess(mut response: Response) -> Response {
    response.extensions_mut().remove::<WrongGuess>();
    response
}

/// Adds the headers that go with an error, and marks a wrong guess.
pub fn with_headers(mut response: Response, error: &Error) -> Response {
    if let Some(challenge) = authentication_challenge(error.kind, response.status()) {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    }
    if let Some(wait) = error.retry_after {
        response.headers_mut().insert(RETRY_AFTER, wait.as_secs().max(1).into());
    }
    if error.is_wrong_guess() {
        response.extensions_mut().insert(WrongGuess);
    }
    response
}

fn authentication_challenge(kind: ErrorKind, status: StatusCode) -> Option<&'static str> {
    match kind {
        ErrorKind::InvalidClient => Some("Basic realm=\"mortise\""),
        ErrorKind::InvalidToken => Some("Bearer error=\"invalid_token\""),
        ErrorKind::InsufficientScope => Some("Bearer error=\"insufficient_scope\""),
        // Every 401 has a challenge (RFC 9110 §15.5.2). Without a token it names no error (RFC 6750 §3.1).
        _ if status == StatusCode::UNAUTHORIZED => Some("Bearer"),
        _ => None,
    }
}

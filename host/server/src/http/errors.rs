//! One error, in the shape of each door.

use axum::http::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use mortise_identity::messages::Text;
use mortise_identity::{Error, ErrorKind};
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
    Page,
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
            (Self::OAuth | Self::StrategyFlow, _) if [401, 403, 409, 415].contains(&usual.as_u16()) => {
                StatusCode::BAD_REQUEST
            }
            (Self::Gropius, Conflict) => StatusCode::BAD_REQUEST,
            // There, a token without the audience `login` is a bad token.
            (Self::Gropius, InsufficientScope) => StatusCode::UNAUTHORIZED,
            (Self::TenantApi, InvalidRequest | WeakPassword | UnsupportedMediaType) => StatusCode::UNPROCESSABLE_ENTITY,
            (Self::TenantApi, InvalidCode) => StatusCode::BAD_REQUEST,
            (Self::TenantApi, WrongCredentials) => StatusCode::FORBIDDEN,
            _ => usual,
        }
    }

    /// For an address that no door has.
    pub(super) fn for_stray(call: &Call) -> Self {
        if call.header(ACCEPT).is_some_and(|accept| accept.contains("text/html")) { Self::Page } else { Self::Problem }
    }

    pub(super) fn problem_in_english(error: &Error) -> Response {
        Self::Problem.in_json(error, Text::to_string, Value::Null)
    }

    pub fn render(self, call: &Call, error: &Error) -> Response {
        self.render_with(call, error, Value::Null)
    }

    /// The fields of `more` go beside the error's own.
    pub fn render_with(self, call: &Call, error: &Error, more: Value) -> Response {
        if self == Self::Page
            && let Ok(page) = crate::pages::error_page(call, error)
        {
            return with_headers(page, error);
        }
        self.in_json(error, |text| call.tenant.say(call.visitor.locale, text), more)
    }

    fn in_json(self, error: &Error, say: impl Fn(&Text) -> String, more: Value) -> Response {
        let (status, message) = (self.status(error.kind), say(&error.text));
        let (code, description) = (error.oauth_code(), error.oauth_description());
        let mut body = match self {
            Self::OAuth => json!({ "error": code, "error_description": description }),
            Self::StrategyFlow => {
                json!({ "error": code, "error_description": description, "statusCode": status.as_u16(), "message": description })
            }
            Self::Gropius => json!({ "statusCode": status.as_u16(), "message": message }),
            Self::TenantApi => json!({ "error": message, "status": status.as_u16() }),
            Self::Problem | Self::Page => {
                json!({ "type": "about:blank", "title": status.canonical_reason(), "status": status.as_u16(), "code": error.kind, "detail": message })
            }
        };
        if !error.fields.is_empty() && matches!(self, Self::Problem | Self::StrategyFlow | Self::Gropius) {
            body["errors"] =
                error.fields.iter().map(|(field, problem)| json!({ "field": field, "detail": say(problem) })).collect();
        }
        for (name, value) in more.as_object().into_iter().flatten() {
            body[name] = value.clone();
        }
        let media_type =
            if matches!(self, Self::Problem | Self::Page) { "application/problem+json" } else { "application/json" };
        with_headers(
            (status, [(CONTENT_TYPE, HeaderValue::from_static(media_type))], body.to_string()).into_response(),
            error,
        )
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

pub fn with_headers(mut response: Response, error: &Error) -> Response {
    let challenge = match error.kind {
        ErrorKind::InvalidClient => Some("Basic realm=\"mortise\""),
        ErrorKind::InvalidToken => Some("Bearer error=\"invalid_token\""),
        ErrorKind::InsufficientScope => Some("Bearer error=\"insufficient_scope\""),
        // RFC 9110 §15.5.2: every 401 has one. RFC 6750 §3.1: without a token it names no error.
        _ => (response.status() == StatusCode::UNAUTHORIZED).then_some("Bearer"),
    };
    response.headers_mut().extend(challenge.map(|challenge| (WWW_AUTHENTICATE, HeaderValue::from_static(challenge))));
    response.headers_mut().extend(error.retry_after.map(|wait| (RETRY_AFTER, wait.as_secs().max(1).into())));
    if error.is_wrong_guess() {
        response.extensions_mut().insert(WrongGuess);
    }
    response
}

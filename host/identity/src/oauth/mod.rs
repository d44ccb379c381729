//! OAuth 2.0 and OpenID Connect, one file for each endpoint or grant.

mod authorize;
mod client_auth;
mod code;
mod device;
mod discovery;
mod exchange;
mod introspection;
mod logout;
mod parameters;
mod permits;
mod pushed;
mod token;

pub use authorize::{Authorization, AuthorizationResponse, AuthorizeRoute};
pub use logout::Logout;
pub use parameters::Parameters;
pub use token::TokenRoute;

use crate::{Error, ErrorKind};

impl Error {
    /// The `error` of an OAuth reply (RFC 6749 §4.1.2.1 and §5.2, and the registry's later entries).
    pub fn oauth_code(&self) -> String {
        use ErrorKind::*;
        let code = match self.kind {
            InvalidRequest | WeakPassword | NotFound | MethodNotAllowed | Conflict | Declared | TooLarge
            | UnsupportedMediaType | MissingToken => "invalid_request",
            WrongCredentials | WrongPassword | InvalidCode | AccountDisabled | EmailNotVerified | AttemptExpired
            | ReconnectRequired => "invalid_grant",
            RegistrationClosed | RecentSignInRequired | Forbidden => "access_denied",
            TooManyRequests | Unavailable => "temporarily_unavailable",
            Internal => "server_error",
            AccessDenied
            | ChallengeRequired
            | InvalidToken
            | InsufficientScope
            | InvalidClient
            | UnauthorizedClient
            | InvalidGrant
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
            | ExpiredToken => return self.kind.to_string(),
        };
        code.to_owned()
    }

    /// RFC 6749 §5.2 allows only printable ASCII, without `"` and `\`.
    pub fn oauth_description(&self) -> String {
        let allowed = |c: char| match c {
            '"' | '`' => '\'',
            ' '..='~' if c != '\\' => c,
            _ => '?',
        };
        self.to_string().chars().take(500).map(allowed).collect()
    }
}

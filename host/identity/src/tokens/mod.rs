//! Making and checking the tokens that Mortise issues.

mod bearer;
mod claims;
mod jwt;
mod mint;
mod refresh;

pub use bearer::Bearer;
pub use claims::{Claim, Claims};
pub(crate) use jwt::{TokenKind, Verified, invalid_token, payload_of, unverified_claims};
pub(crate) use mint::Holder;
use mortise_model::{Scopes, Span, User};
pub use refresh::RefreshRequest;

/// What a client is given.
pub struct Tokens {
    pub access_token: String,
    pub expires_in: Span,
    pub scopes: Scopes,
    pub refresh_token: Option<(String, Span)>,
    pub id_token: Option<String>,
    /// The same access token without the scopes that open Mortise's own routes, for a cookie that other hosts see.
    pub shareable_token: Option<String>,
    pub user: Option<User>,
}

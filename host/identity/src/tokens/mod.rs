//! Making and checking the tokens that Mortise issues.

mod asserted;
mod bearer;
mod claims;
mod mint;
mod preview;
mod refresh;
mod signature;

pub(crate) use asserted::asserted_claims;
pub(crate) use bearer::live_verified_token;
pub use bearer::{Bearer, PresentedToken, TokenScheme, bearer, current_claims, live_access_token, userinfo};
pub use claims::{Claim, Claims};
pub use mint::admin_token;
pub(crate) use mint::{Holder, NO_NONCE, mint, mint_acting_as, mint_again, mint_for_client};
use mortise_model::{Scopes, Span, User};
pub use preview::{PreviewRefusal, PreviewRequest, TokenPreview, preview};
pub use refresh::{RefreshRequest, sign_out};
pub(crate) use refresh::{
    allow_retry, keep_alive, live_refresh_token, rotate, store_refresh_token, stored_refresh_token, successor_of,
};
pub(crate) use signature::check_signature;
pub use signature::{sign, verify, verify_even_if_expired};

use crate::{Error, ErrorKind, text};

/// What a client is given.
pub struct Tokens {
    pub access_token: String,
    pub expires_in: Span,
    pub scopes: Scopes,
    pub refresh_token: Option<(String, Span)>,
    pub id_token: Option<String>,
    /// The same access token without the scopes that open Mortise's own routes, for a cookie that other hosts see.
    /// Or without its claims about the user, if it would be too large for a cookie.
    pub shareable_token: Option<String>,
    pub user: Option<User>,
    /// The instance through which that user has signed in.
    pub instance: Option<mortise_model::InstanceId>,
}

impl Tokens {
    pub(crate) fn access_only(access_token: String, expires_in: Span, scopes: Scopes) -> Self {
        Self {
            access_token,
            expires_in,
            scopes,
            refresh_token: None,
            id_token: None,
            shareable_token: None,
            user: None,
            instance: None,
        }
    }
}

pub(crate) fn invalid_grant() -> Error {
    ErrorKind::InvalidGrant.because(text!("The refresh token is invalid, has expired or has been revoked."))
}

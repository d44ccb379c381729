//! Who is likely to sign in next, so that the form can suggest it. Only an account's own address or username is
//! suggested. What someone has typed may be a password.

use axum::response::Response;
use mortise_identity::{Result, callers};
use mortise_model::Span;

use crate::http::Call;
use crate::http::cookies::Kind;

/// Short, because the next person at this browser would see the address.
const LIFETIME: Span = Span::minutes(10);

/// Keeps the address whose password has just been set. A cookie keeps it out of URLs, and so out of logs.
pub fn keep_after_reset(call: &Call, response: &mut Response, email: &str) -> Result<()> {
    let encoded: String = form_urlencoded::byte_serialize(email.as_bytes()).collect();
    Kind::ResetAddress.set(&call.tenant, response, &encoded, Some(LIFETIME))
}

pub fn after_reset(call: &Call) -> Option<String> {
    let encoded = Kind::ResetAddress.find(&call.tenant, &call.head.headers)?;
    let (email, _) = form_urlencoded::parse(encoded.as_bytes()).next()?;
    Some(email.into_owned())
}

/// The confirmed address, or else the username, of whoever is signed in.
pub async fn of_session(call: &Call) -> Result<Option<String>> {
    let Some(cookie) = &call.visitor.session_cookie else { return Ok(None) };
    let Some(caller) = callers::of_cookie(&call.tenant, cookie, call.visitor.clone()).await? else { return Ok(None) };

    let (own, _) = caller.person()?;
    if own.user.email_verified && own.user.email.is_some() {
        return Ok(own.user.email.clone());
    }
    Ok(own.user.username.clone())
}

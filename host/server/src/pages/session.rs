//! The user of the single-sign-on cookie, and the CSRF token of the forms that they submit.

use mortise_identity::crypto::{constant_time_eq, digest};
use mortise_identity::{Caller, ErrorKind, Result, callers, text};

use crate::http::guards::Guard;
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply};

/// The user of the single-sign-on cookie, or `None` for someone who has to sign in first.
pub struct SignedIn(pub Option<Caller>);

impl Guard for SignedIn {
    const SCHEME: Option<&str> = Some("session");

    async fn admit(call: &Call) -> Result<Self> {
        let Some(cookie) = &call.visitor.session_cookie else { return Ok(Self(None)) };
        let caller = callers::of_cookie(&call.tenant, cookie, call.visitor.clone()).await?;
        if caller.is_some() && !call.head.method.is_safe() {
            check_form_token(call)?;
        }
        Ok(Self(caller))
    }
}

/// The CSRF token. It is derived from the cookie, which another site can make a browser send but cannot read.
pub fn form_token(call: &Call) -> String {
    let cookie = call.visitor.session_cookie.as_deref().unwrap_or_default();
    digest(&format!("form token {cookie}")).0
}

pub fn check_form_token(call: &Call) -> Result<()> {
    call.require_own_origin(&[])?;

    // The form is read as pairs because a group of checkboxes repeats its name, which `Parameters` refuses.
    let pairs = call.form_pairs()?;
    let expected = form_token(call);
    if !pairs.iter().any(|(name, given)| name == "form_token" && constant_time_eq(given, &expected)) {
        return Err(ErrorKind::Forbidden.because(text!("This form is out of date. Reload the page and try again.")));
    }
    Ok(())
}

pub fn redirect_to_sign_in(call: &Call, return_to: &str) -> Reply {
    redirect(call, &with_query(&sign_in_path(call), [("return_to", return_to)]))
}

/// Makes the user prove who they are again, although they have a session.
pub fn redirect_to_fresh_sign_in(call: &Call, return_to: &str) -> Reply {
    redirect(call, &with_query(&sign_in_path(call), [("return_to", return_to), ("fresh", "1")]))
}

pub fn sign_in_path(call: &Call) -> String {
    format!("{}/signin", call.tenant.base_path())
}

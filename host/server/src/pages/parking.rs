//! Turns a POST into a GET of the same address.
//!
//! A POST from another site comes without `SameSite=Lax` cookies, but the GET that follows a redirect has them. The
//! body is stored in between, and the GET's query begins with a token for it.

use std::sync::Arc;

use mortise_identity::{Result, oauth};

use crate::http::guards::Anyone;
use crate::http::reply::redirect;
use crate::http::{Call, Reply};

pub(super) const TOKEN_PREFIX: &str = "mortise_parked=";

/// Stores the POST's body, and redirects to the GET that stands for it.
pub async fn bounce(call: Arc<Call>, _: Anyone) -> Reply {
    let token = oauth::park_request(&call.tenant, &call.body).await?;
    redirect_to_parked(&call, &token)
}

/// Redirects to the GET that stands for a POST whose body has been stored under this token.
pub fn redirect_to_parked(call: &Call, token: &str) -> Reply {
    let mut location = format!("{}{}?{TOKEN_PREFIX}{token}", call.tenant.base_path(), call.head.uri.path());
    if let Some(query) = call.head.uri.query() {
        location.push('&');
        location.push_str(query);
    }
    redirect(call, &location)
}

/// The body of the POST that this request stands for, if it stands for one.
pub async fn parked_body(call: &Call) -> Result<Option<Vec<u8>>> {
    let Some(rest) = call.raw_query().strip_prefix(TOKEN_PREFIX) else { return Ok(None) };
    let token = rest.split_once('&').map_or(rest, |(token, _)| token);
    let body = oauth::take_parked_request(&call.tenant, token).await?;
    Ok(Some(body))
}

/// The query of the POST, given that of the GET which stands for it.
pub fn query_before_parking(query: &str) -> &str {
    query.split_once('&').map_or("", |(_, original)| original)
}

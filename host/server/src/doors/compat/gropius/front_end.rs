//! What Gropius's front end calls to sign in and out.

use std::sync::Arc;

use axum::http::header::ORIGIN;
use mortise_identity::crypto::constant_time_eq;
use mortise_identity::oauth::{self, Confirmation, LogoutRequest, Parameters};
use mortise_identity::setup::ClientRecord;
use mortise_identity::{ErrorKind, Result, impersonation};
use mortise_model::{GrantType, Session, origin};
use serde_json::json;

use super::{acknowledgement, pages, settings};
use crate::http::cookies::Kind;
use crate::http::guards::Guard;
use crate::http::reply::{created, json, redirect};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get, post};

pub const CLIENT_ID: &str = "gropius-auth-client";
const NAME: &str = "Gropius front end";
const CSRF_HEADER: &str = "x-csrf-token";

/// A public route that exists only with the table `gropius`.
pub(super) struct Enabled;

impl Guard for Enabled {
    const SCHEME: Option<&str> = None;

    async fn admit(call: &Call) -> Result<Self> {
        settings(call)?;
        Ok(Self)
    }
}

pub fn doors() -> [Door; 2] {
    let for_scripts = vec![
        get("/api/internal/auth/csrf", "The token that signing out needs", read_csrf_token),
        post("/api/internal/auth/logout/current", "End the browser's session", log_out).status(201),
    ];
    let for_people = vec![
        get("/flow/account", "Go to the account's page", open_account).status(302),
        get("/flow/legal-information/{id}", "One of the backend's legal texts", pages::legal_text),
    ];
    [
        Door { name: NAME, errors: ErrorShape::Gropius, cors: Cors::None, routes: for_scripts },
        Door { name: NAME, errors: ErrorShape::Page, cors: Cors::None, routes: for_people },
    ]
}

/// The front end's client. None without the table, even if a client has that id.
pub(super) fn client(call: &Call) -> Option<&ClientRecord> {
    if !call.tenant.id().is_default() || call.app.keys().gropius.is_none() {
        return None;
    }
    Some(&call.tenant.setup.client(CLIENT_ID)?.value)
}

/// The parameters of a request to the standard token endpoint, if it is the front end's.
///
/// The front end sends JSON, and does not repeat its `redirect_uri`. With PKCE that is safe (OAuth 2.1 §10.2), so the
/// registered one is filled in, and the code must have been issued for it.
pub fn token_parameters(call: &Call) -> Option<Parameters> {
    let client = client(call)?;
    let parameters = call.form_or_json().ok()?;
    if parameters.claimed_client(call.authorization("Basic"))? != CLIENT_ID {
        return None;
    }

    let redeems_code = parameters.get("grant_type") == Some(GrantType::AuthorizationCode.name());
    if !redeems_code || parameters.get("redirect_uri").is_some() || parameters.get("code_verifier").is_none() {
        return Some(parameters);
    }
    let mut pairs = parameters.without(&[]);
    pairs.push(("redirect_uri".to_owned(), redirect_uri(call, client)?.clone()));
    Parameters::new(pairs).ok()
}

/// The one at the origin of the calling page, if the file has given the client several.
fn redirect_uri<'a>(call: &Call, client: &'a ClientRecord) -> Option<&'a String> {
    let uris = &client.redirect_uris;
    let at_origin = uris.iter().find(|uri| origin::of(uri).as_deref() == call.header(ORIGIN));
    at_origin.or(uris.first())
}

async fn open_account(call: Arc<Call>, _: Enabled) -> Reply {
    redirect(&call, &format!("{}/account", call.tenant.base_path()))
}

/// It belongs to the session and not to its cookie, which another tab can renew.
fn csrf_token(call: &Call, session: Option<&Session>) -> String {
    let id = session.map_or("", |session| session.id.as_str());
    call.tenant.pseudonym("gropius csrf token", id).0
}

async fn read_csrf_token(call: Arc<Call>, _: Enabled) -> Reply {
    let session = call.session_in_browser().await?;
    json(json!({ "csrf": csrf_token(&call, session.as_ref()) }))
}

/// A browser whose session has already ended succeeds too, so that the front end drops its tokens.
async fn log_out(call: Arc<Call>, _: Enabled) -> Reply {
    call.require_own_origin(&[])?;
    if let Some(session) = call.session_in_browser().await? {
        let given = call.header(CSRF_HEADER).unwrap_or_default();
        if !constant_time_eq(given, &csrf_token(&call, Some(&session))) {
            return Err(ErrorKind::Forbidden.because("The header `x-csrf-token` is missing, or not this session's."));
        }
        oauth::log_out(&call.tenant, &LogoutRequest::default(), Confirmation::Given, &call.visitor).await?;
        impersonation::sign_supporter_out(&call.tenant, &session, &call.visitor).await?;
    }

    let mut response = created(acknowledgement(&call, "logout/current"))?;
    Kind::Session.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
    Kind::Language.clear_if_sent(&call.tenant, &call.head.headers, &mut response)?;
    Ok(response)
}

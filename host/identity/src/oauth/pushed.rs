//! Requests that are stored until a browser brings their token: pushed (RFC 9126) and parked ones.

use mortise_model::{ClientId, InstanceId, Invalid, Span};
use mortise_sandbox::contract::Callback;
use serde::{Deserialize, Serialize};

use super::authorize::plan_authorization;
use super::{Authorization, AuthorizeRoute, OAuthCompletion, Parameters, request_object};
use crate::crypto::{decode, digest, encode, random_token};
use crate::setup::ClientRecord;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Error, ErrorKind, Result, Tenant, signin};

const REQUEST_URI_PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// Anyone can have a request parked, or pushed in the name of a public client.
const MAX_STORED_BYTES: usize = 32 * 1024;
const PARKED_LIFETIME: Span = Span::minutes(1);

#[derive(Serialize, Deserialize)]
struct PushedRequest {
    client: ClientId,
    parameters: Vec<(String, String)>,
}

impl Ticketed for PushedRequest {
    const KIND: &'static str = "pushed_request";
}

/// The encoded body of a request that arrived without cookies, kept while the browser follows a redirect.
#[derive(Serialize, Deserialize)]
struct ParkedRequest(String);

impl Ticketed for ParkedRequest {
    const KIND: &'static str = "parked_request";
}

/// §2.1: checks a request as the authorization endpoint would. Returns the `request_uri` and its lifetime.
pub async fn push_request(tenant: &Tenant, client: &ClientRecord, parameters: &Parameters) -> Result<(String, Span)> {
    Invalid::unless(parameters.get("request_uri").is_none(), "request_uri", "cannot be pushed")?;
    request_object::require_none(parameters)?;
    let authorization = Authorization::of_request(client, parameters, AuthorizeRoute::Standard)?;
    plan_authorization(tenant, client, parameters, AuthorizeRoute::Standard, authorization).await?;

    let parameters = parameters.without(&["client_secret", "client_assertion", "client_assertion_type"]);
    let bytes: usize = parameters.iter().map(|(name, value)| name.len() + value.len()).sum();
    if bytes > MAX_STORED_BYTES {
        return Err(ErrorKind::TooLarge.because("A pushed request may have at most 32768 bytes."));
    }

    let request = PushedRequest { client: client.id.clone(), parameters };
    let lifetime = tenant.settings().lifetimes.pushed_request;
    let token = store(tenant, request, lifetime).await?;
    Ok((format!("{REQUEST_URI_PREFIX}{token}"), lifetime))
}

/// Any other `request_uri` refers to a request object.
pub(super) fn is_pushed_uri(uri: &str) -> bool {
    uri.starts_with(REQUEST_URI_PREFIX)
}

/// §4: a `request_uri` works once, and only for the client that pushed it.
pub(super) async fn take_pushed_request(tenant: &Tenant, client: &ClientRecord, uri: &str) -> Result<Parameters> {
    let token = uri.strip_prefix(REQUEST_URI_PREFIX).ok_or_else(invalid_request_uri)?;

    let mut tx = tenant.write().await?;
    let pushed = tickets::take::<PushedRequest>(tenant, &mut tx, &digest(token)).await?;
    let pushed = pushed.ok_or_else(invalid_request_uri)?.value;
    if pushed.client != client.id {
        return Err(invalid_request_uri());
    }
    tx.commit().await?;

    Parameters::new(pushed.parameters)
}

fn invalid_request_uri() -> Error {
    ErrorKind::InvalidRequestUri.because("The `request_uri` is unknown, has expired or has been used.")
}

/// Keeps the body of a cross-site POST, which comes without `SameSite=Lax` cookies, for a GET that has them.
pub async fn park_request(tenant: &Tenant, body: &[u8]) -> Result<String> {
    if body.len() > MAX_STORED_BYTES {
        return Err(ErrorKind::TooLarge.because("A form from another site may have at most 32768 bytes."));
    }
    store(tenant, ParkedRequest(encode(body)), PARKED_LIFETIME).await
}

/// As [`park_request`], for a provider's answer, which can be far larger. So that strangers cannot fill the database,
/// it is kept only if a sign-in is waiting for it, and replaces an earlier answer for that sign-in.
pub async fn park_callback(tenant: &Tenant, instance: &InstanceId, callback: &Callback) -> Result<Option<String>> {
    let Some(flow) = signin::waiting_flow::<OAuthCompletion>(tenant, instance, callback).await? else {
        return Ok(None);
    };
    let earlier = tickets::find_by_alias::<ParkedRequest>(tenant, &flow).await?;

    let token = random_token()?;
    let mut ticket = Ticket::new(&token, ParkedRequest(encode(&callback.body)), tenant.now() + PARKED_LIFETIME);
    ticket.alias = Some(flow);

    let mut tx = tenant.write().await?;
    for replaced in &earlier {
        tickets::spend(tenant, &mut tx, replaced).await?;
    }
    tickets::save(tenant, &mut tx, &mut ticket).await?;
    tx.commit().await?;
    Ok(Some(token))
}

pub async fn take_parked_request(tenant: &Tenant, token: &str) -> Result<Vec<u8>> {
    let mut tx = tenant.write().await?;
    let parked = tickets::take::<ParkedRequest>(tenant, &mut tx, &digest(token)).await?;
    tx.commit().await?;

    parked.and_then(|parked| decode(&parked.value.0)).ok_or_else(signin::expired)
}

/// Returns the token that finds the request again.
async fn store(tenant: &Tenant, request: impl Ticketed, lifetime: Span) -> Result<String> {
    let mut tx = tenant.write().await?;
    let token = tickets::issue(tenant, &mut tx, request, None, tenant.now() + lifetime).await?;
    tx.commit().await?;
    Ok(token)
}

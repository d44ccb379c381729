//! The device authorization grant (RFC 8628).

use mortise_model::{Device, Digest, GrantHolder, GrantId, GrantType, Session, Span, Timestamp};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::grant_request::Flow;
use super::{Destination, GrantRequest, OAuthCompletion, Parameters, Plan, Progress};
use crate::crypto::{digest, random_code, random_token};
use crate::directory::email_codes::wrong_code;
use crate::setup::ClientRecord;
use crate::signin::{self, Channel, Input, expired};
use crate::tickets::{self, Ticket, Ticketed};
use crate::tokens::{self, NO_NONCE, Tokens};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, sessions, text};

/// §6.1: no vowels, so no words, and no digits to mistake for letters.
const USER_CODE_ALPHABET: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";
const USER_CODE_GROUP_LENGTH: usize = 4;
const POLL_INTERVAL: Span = Span::secs(5);
/// Less than the interval that the client is told, because the network may delay one poll and not the next.
const ENFORCED_POLL_INTERVAL: Span = Span::secs(3);
/// How long an expired request is kept, so that its client gets `expired_token`.
const KEPT_AFTER_EXPIRY: Span = Span::minutes(10);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Decision {
    Pending,
    Denied,
    Approved(GrantId),
}

#[derive(Serialize, Deserialize)]
struct DeviceRequest {
    grant: GrantRequest,
    user_code: String,
    expires_at: Timestamp,
    decision: Decision,
}

impl Ticketed for DeviceRequest {
    const KIND: &'static str = "device_request";
}

impl DeviceRequest {
    fn awaits_decision(&self, now: Timestamp) -> bool {
        matches!(self.decision, Decision::Pending) && now < self.expires_at
    }
}

fn new_user_code() -> Result<String> {
    let first = random_code(USER_CODE_ALPHABET, USER_CODE_GROUP_LENGTH)?;
    let second = random_code(USER_CODE_ALPHABET, USER_CODE_GROUP_LENGTH)?;
    Ok(format!("{first}-{second}"))
}

/// §6.1: case and punctuation are ignored.
fn alias_of_user_code(tenant: &Tenant, typed: &str) -> Digest {
    let letters = typed.replace(|c: char| !c.is_ascii_alphabetic(), "");
    tenant.pseudonym("user code", &letters.to_ascii_uppercase())
}

fn invalid_device_code() -> Error {
    ErrorKind::InvalidGrant.because("The device code is invalid or has been used.")
}

/// §3.1 and §3.2.
pub async fn authorize_device(tenant: &Tenant, client: &ClientRecord, parameters: &Parameters) -> Result<Value> {
    client.require_grant(GrantType::DeviceCode)?;
    let grant = client.grant_request(tenant, parameters, Flow::Standard).await?;

    let device_code = random_token()?;
    let user_code = new_user_code()?;
    let lifetime = tenant.settings().lifetimes.device_code;
    let expires_at = tenant.now() + lifetime;
    let request = DeviceRequest { grant, user_code: user_code.clone(), expires_at, decision: Decision::Pending };
    let mut ticket = Ticket::new(&device_code, request, expires_at + KEPT_AFTER_EXPIRY);
    ticket.alias = Some(alias_of_user_code(tenant, &user_code));

    let mut tx = tenant.write().await?;
    tickets::save(tenant, &mut tx, &mut ticket).await?;
    tx.commit().await?;

    Ok(json!({
        "device_code": device_code,
        "verification_uri": tenant.url("/device"),
        "verification_uri_complete": tenant.url(&format!("/device?user_code={user_code}")),
        "user_code": user_code,
        "expires_in": lifetime.as_secs(),
        "interval": POLL_INTERVAL.as_secs(),
    }))
}

/// §3.3: begins the sign-in for the code that the person has typed.
pub async fn enter_user_code(tenant: &Tenant, typed: &str, visitor: &Visitor) -> Result<Progress> {
    let mut waiting = tickets::find_by_alias::<DeviceRequest>(tenant, &alias_of_user_code(tenant, typed)).await?;
    waiting.retain(|ticket| ticket.value.awaits_decision(tenant.now()));
    let ticket = waiting.pop().ok_or_else(wrong_code)?;
    // If two devices have drawn the same code, refuse both rather than approve the wrong one.
    if !waiting.is_empty() {
        return Err(wrong_code());
    }

    let destination = Destination::Device { request: ticket.digest, user_code: ticket.value.user_code };
    let plan = Plan::new(Channel::Pages, OAuthCompletion::new(destination, Some(ticket.value.grant)));
    signin::begin(tenant, plan, Input::None, visitor).await
}

/// A sign-in can begin again only while its device is still waiting.
pub(super) async fn require_undecided(tenant: &Tenant, request: &Digest) -> Result<()> {
    let ticket = tickets::find::<DeviceRequest>(tenant, request).await?;
    if ticket.is_none_or(|ticket| !ticket.value.awaits_decision(tenant.now())) {
        let message = text!("That code has expired or has been used. Your device can show a new one.");
        return Err(ErrorKind::ExpiredToken.because(message));
    }
    Ok(())
}

/// Stores the person's decision for the device's next poll.
pub(super) async fn decide(tenant: &Tenant, tx: &mut Tx, request: &Digest, decision: Decision) -> Result<()> {
    let ticket = tickets::take::<DeviceRequest>(tenant, tx, request).await?.ok_or_else(expired)?;
    if !ticket.value.awaits_decision(tenant.now()) {
        return Err(expired());
    }

    let mut ticket = ticket.unstored();
    ticket.value.decision = decision;
    tickets::save(tenant, tx, &mut ticket).await?;
    Ok(())
}

/// §3.4 and §3.5.
pub(super) async fn poll(
    tenant: &Tenant,
    client: &ClientRecord,
    parameters: &Parameters,
    visitor: &Visitor,
) -> Result<Tokens> {
    client.require_grant(GrantType::DeviceCode)?;
    let device_code = digest(parameters.require("device_code")?);
    let ticket = tickets::find::<DeviceRequest>(tenant, &device_code).await?.ok_or_else(invalid_device_code)?;
    if ticket.value.grant.client != client.id {
        return Err(invalid_device_code());
    }
    if tenant.now() >= ticket.value.expires_at {
        return Err(ErrorKind::ExpiredToken.because("The device code has expired."));
    }

    match &ticket.value.decision {
        Decision::Approved(grant) => redeem(tenant, client, parameters, &ticket, grant, visitor).await,
        Decision::Denied => Err(ErrorKind::AccessDenied.because("The request was denied.")),
        Decision::Pending => {
            limit_polling(tenant, &ticket.digest).await?;
            Err(ErrorKind::AuthorizationPending.because("The user has not decided yet."))
        }
    }
}

async fn limit_polling(tenant: &Tenant, request: &Digest) -> Result<()> {
    let counter = format!("polls/{}", request.0);
    let mut tx = tenant.write().await?;
    let (polls, _) = tx.count(&counter, 1, tenant.now(), tenant.now() + ENFORCED_POLL_INTERVAL).await?;
    tx.commit().await?;

    if polls != 1 {
        return Err(ErrorKind::SlowDown.because("Poll less often."));
    }
    Ok(())
}

/// Gives the device's session the address and the user agent from which it fetches its tokens.
async fn note_device(tx: &mut Tx, session: &Session, visitor: &Visitor) -> Result<()> {
    // A node of an earlier release puts the grant into the browser's session.
    if tx.has_cookie(&session.id).await? {
        return Ok(());
    }
    let device = Device { device_id: session.device.device_id.clone(), ..visitor.device.clone() };
    tx.renew_session(&Session { device, ..session.clone() }, None).await?;
    Ok(())
}

async fn redeem(
    tenant: &Tenant,
    client: &ClientRecord,
    parameters: &Parameters,
    ticket: &Ticket<DeviceRequest>,
    grant: &GrantId,
    visitor: &Visitor,
) -> Result<Tokens> {
    let grant = tenant.read().grant(grant).await?.ok_or_else(invalid_device_code)?;
    let GrantHolder::Session(session_id) = &grant.holder else { return Err(invalid_device_code()) };
    let session = sessions::find(tenant, session_id).await?.ok_or_else(invalid_device_code)?;
    let narrowed = client.narrow_to_resources(&grant, &parameters.all("resource"))?;
    let mut tokens = tokens::mint_again(tenant, client, &session, &narrowed, NO_NONCE).await?;

    let mut tx = tenant.write().await?;
    note_device(&mut tx, &session, visitor).await?;
    tokens::keep_alive(tenant, &mut tx, client, &session, &grant).await?;
    if !tickets::spend(tenant, &mut tx, ticket).await? {
        return Err(invalid_device_code());
    }
    if client.may_use(GrantType::RefreshToken) {
        let token = random_token()?;
        tokens.refresh_token = Some(tokens::store_refresh_token(tenant, &mut tx, client, &grant, token).await?);
    }
    tx.commit().await?;
    Ok(tokens)
}

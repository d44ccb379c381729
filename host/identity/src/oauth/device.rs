//! The device authorization grant (RFC 8628).

use mortise_model::{Digest, GrantHolder, GrantId, GrantType, Span, Timestamp};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Parameters;
use crate::crypto::{digest, random_code, random_token};
use crate::setup::ClientRecord;
use crate::signin::{Destination, Door, GrantRequest, Move, Plan, Progress, expired, wrong_code};
use crate::tickets::{Ticket, Ticketed};
use crate::tokens::Tokens;
use crate::{ErrorKind, Result, Tenant, Visitor};

/// §6.1: no vowels, so no words, and no digits to mistake for letters.
const ALPHABET: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";
const INTERVAL: Span = Span::secs(5);
/// Less than the interval, for a client whose polls the network bunches.
const TOO_SOON: Span = Span::secs(3);
/// How long an expired request is kept, so that its client hears `expired_token`.
const AFTERLIFE: Span = Span::minutes(10);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Decision {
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

impl Tenant {
    fn alias_of_user_code(&self, typed: &str) -> Digest {
        self.pseudonym("user code", &typed.replace(|c: char| !c.is_ascii_alphabetic(), "").to_ascii_uppercase())
    }

    /// §3.1 and §3.2.
    pub async fn authorize_device(&self, client: &ClientRecord, parameters: &Parameters) -> Result<Value> {
        client.require_grant(GrantType::DeviceCode)?;
        let (device_code, lifetime) = (random_token()?, self.settings().lifetimes.device_code);
        let user_code = format!("{}-{}", random_code(ALPHABET, 4)?, random_code(ALPHABET, 4)?);
        let (grant, expires_at) = (client.grant_request(parameters, false)?, self.now() + lifetime);
        let request = DeviceRequest { grant, user_code: user_code.clone(), expires_at, decision: Decision::Pending };
        let mut ticket = Ticket::new(&device_code, request, expires_at + AFTERLIFE);
        ticket.alias = Some(self.alias_of_user_code(&user_code));
        let mut tx = self.write().await?;
        self.save_ticket(&mut tx, &mut ticket).await?;
        tx.commit().await?;
        Ok(json!({
            "device_code": device_code,
            "verification_uri": self.url("/device"),
            "verification_uri_complete": self.url(&format!("/device?user_code={user_code}")),
            "user_code": user_code,
            "expires_in": lifetime.as_secs(),
            "interval": INTERVAL.as_secs(),
        }))
    }

    /// §3.3: begins the sign-in for the code that the person has typed.
    pub async fn enter_user_code(&self, typed: &str, visitor: &Visitor) -> Result<Progress> {
        let mut waiting = self.tickets_by_alias::<DeviceRequest>(&self.alias_of_user_code(typed)).await?;
        waiting.retain(|ticket| {
            matches!(ticket.value.decision, Decision::Pending) && self.now() < ticket.value.expires_at
        });
        // Should two devices ever draw one code, neither is let in by mistake.
        let Ok([Ticket { digest, value, .. }]) = <[_; 1]>::try_from(waiting) else { return Err(wrong_code()) };
        let destination = Destination::Device { request: digest, user_code: value.user_code };
        self.sign_in(Plan::new(Door::Pages, destination, Some(value.grant)), Move::Look, visitor).await
    }

    /// Approves a request with its grant, or denies it.
    pub(crate) async fn decide_device_request(
        &self,
        tx: &mut Tx,
        request: &Digest,
        grant: Option<&GrantId>,
    ) -> Result<()> {
        let ticket = self.take_ticket::<DeviceRequest>(tx, request).await?;
        let is_open = |ticket: &Ticket<DeviceRequest>| {
            matches!(ticket.value.decision, Decision::Pending) && self.now() < ticket.value.expires_at
        };
        let mut ticket = ticket.filter(is_open).ok_or_else(expired)?.unstored();
        ticket.value.decision = grant.cloned().map_or(Decision::Denied, Decision::Approved);
        self.save_ticket(tx, &mut ticket).await.map(drop)
    }

    /// §3.4 and §3.5.
    pub(super) async fn poll_device_request(&self, client: &ClientRecord, parameters: &Parameters) -> Result<Tokens> {
        client.require_grant(GrantType::DeviceCode)?;
        let invalid = || ErrorKind::InvalidGrant.because("The device code is invalid or has been used.");
        let ticket = self.ticket::<DeviceRequest>(&digest(parameters.require("device_code")?)).await?;
        let ticket = ticket.filter(|ticket| ticket.value.grant.client == client.id).ok_or_else(invalid)?;
        ErrorKind::ExpiredToken.unless(self.now() < ticket.value.expires_at, "The device code has expired.")?;
        let grant = match &ticket.value.decision {
            Decision::Approved(grant) => self.read().grant(grant).await?.ok_or_else(invalid)?,
            Decision::Denied => return Err(ErrorKind::AccessDenied.because("The request was denied.")),
            Decision::Pending => {
                let mut tx = self.write().await?;
                let (polls, _) =
                    tx.count(&format!("polls/{}", ticket.digest.0), 1, self.now(), self.now() + TOO_SOON).await?;
                tx.commit().await?;
                ErrorKind::SlowDown.unless(polls == 1, "Poll less often.")?;
                return Err(ErrorKind::AuthorizationPending.because("The user has not decided yet."));
            }
        };
        let GrantHolder::Session(session) = &grant.holder else { return Err(invalid()) };
        let session = self.session(session).await?.ok_or_else(invalid)?;
        let mut tokens =
            self.mint_again(client, &session, &client.narrow(&grant, None, &parameters.all("resource"))?, None).await?;
        let mut tx = self.write().await?;
        self.keep_alive(&mut tx, client, &session, &grant).await?;
        if !self.spend_ticket(&mut tx, &ticket).await? {
            return Err(invalid());
        }
        if client.may_use(GrantType::RefreshToken) {
            tokens.refresh_token = Some(self.store_refresh_token(&mut tx, client, &grant, random_token()?).await?);
        }
        tx.commit().await?;
        Ok(tokens)
    }
}

//! One-time codes from the helpdesk, with which someone who has lost their second factor enrols a new one.

use mortise_model::{Account, Digest, Span, Timestamp, UserId};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::ceiling::Ceiling;
use crate::crypto::{constant_time_eq, digest};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Result, Tenant};

/// Digits, since the code is read out on the phone.
pub const ALPHABET: &[u8] = b"0123456789";
pub const LENGTH: usize = 10;

const LIFETIME: Span = Span::minutes(30);
const MAX_WRONG_GUESSES: u32 = 5;

/// Stored under the user's id, so a user has at most one.
#[derive(Serialize, Deserialize)]
struct EnrolmentCode {
    code: Digest,
    wrong_guesses: u32,
    /// None if an admin issued it.
    #[serde(default)]
    ceiling: Option<Ceiling>,
}

impl Ticketed for EnrolmentCode {
    const KIND: &'static str = "enrolment-code";
}

/// Stores a code in place of any earlier one, and returns when it expires. The caller has locked the user.
pub async fn issue(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &UserId,
    code: &str,
    ceiling: Option<Ceiling>,
) -> Result<Timestamp> {
    tx.delete_tickets_of_kind(user, EnrolmentCode::KIND).await?;

    let value = EnrolmentCode { code: digest(code), wrong_guesses: 0, ceiling };
    let mut ticket = Ticket::new(user.as_str(), value, tenant.now() + LIFETIME);
    ticket.user_id = Some(user.clone());
    if !tickets::save(tenant, tx, &mut ticket).await? {
        return Err(mortise_store::Error::Conflict.into());
    }
    Ok(ticket.expires_at)
}

pub(crate) async fn is_issued(tenant: &Tenant, user: &UserId) -> Result<bool> {
    Ok(tickets::find::<EnrolmentCode>(tenant, &digest(user.as_str())).await?.is_some())
}

/// Spends the code if `typed` is right, and else counts the guess. The caller has locked the user, so guesses take
/// turns, and must commit in either case.
pub(crate) async fn redeem(tenant: &Tenant, tx: &mut Tx, account: &Account, typed: &str) -> Result<bool> {
    let user = &account.user.id;
    let Some(ticket) = tickets::take::<EnrolmentCode>(tenant, tx, &digest(user.as_str())).await? else {
        return Ok(false);
    };
    if let Some(ceiling) = &ticket.value.ceiling
        && !ceiling.covers(&tenant.setup, tx, account).await?
    {
        return Ok(false);
    }
    let typed: String = typed.chars().filter(|c| !c.is_whitespace() && *c != '-').collect();
    if constant_time_eq(&digest(&typed).0, &ticket.value.code.0) {
        return Ok(true);
    }

    let mut ticket = ticket.unstored();
    ticket.value.wrong_guesses += 1;
    if ticket.value.wrong_guesses < MAX_WRONG_GUESSES {
        tickets::save(tenant, tx, &mut ticket).await?;
    }
    Ok(false)
}

//! Passwords that someone else has chosen, which expire and must be replaced at the next sign-in.
//!
//! The credential's label holds the expiry, so whatever stores another password also takes the mark away.

use mortise_model::{Account, Identity, IdentityId, Span, Timestamp};
use mortise_store::{Reader, StoredCredential, Tx};

use super::PASSWORD;
use crate::crypto::digest;
use crate::directory::ceiling::Ceiling;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Error, Result, Tenant};

const LIFETIME: Span = Span::days(1);
const LABEL_PREFIX: &str = "temporary until ";
/// Marks a password that has a ceiling, so that it is void once that ticket has been deleted.
const LABEL_SUFFIX: &str = ", with a ceiling";

/// Stored under the identity's id.
impl Ticketed for Ceiling {
    const KIND: &'static str = "temporary-password-ceiling";
}

/// Makes the password that has just been stored a temporary one, and returns when it expires. The caller has
/// deleted the user's tickets.
pub async fn mark(tenant: &Tenant, tx: &mut Tx, identity: &Identity, ceiling: Option<Ceiling>) -> Result<Timestamp> {
    let expires_at = tenant.now() + LIFETIME;
    let Some(ceiling) = ceiling else {
        mark_until(tx, &identity.id, expires_at).await?;
        return Ok(expires_at);
    };

    let mut ticket = Ticket::new(identity.id.as_str(), ceiling, expires_at);
    ticket.user_id = Some(identity.user_id.clone());
    if !tickets::save(tenant, tx, &mut ticket).await? {
        return Err(mortise_store::Error::Conflict.into());
    }
    set_label(tx, &identity.id, format!("{LABEL_PREFIX}{}{LABEL_SUFFIX}", expires_at.as_millis())).await?;
    Ok(expires_at)
}

/// For a password that was made temporary elsewhere, and keeps its expiry.
pub async fn mark_until(tx: &mut Tx, identity: &IdentityId, expires_at: Timestamp) -> Result<()> {
    set_label(tx, identity, format!("{LABEL_PREFIX}{}", expires_at.as_millis())).await
}

async fn set_label(tx: &mut Tx, identity: &IdentityId, label: String) -> Result<()> {
    let mut stored = stored_password(tx, identity).await?.ok_or_else(|| Error::not_found("password"))?;
    stored.label = label;
    if !tx.swap_credential(identity, &stored).await? {
        return Err(mortise_store::Error::Conflict.into());
    }
    Ok(())
}

pub async fn is_temporary(reader: &mut Reader, identity: &IdentityId) -> Result<bool> {
    let stored = stored_password(reader, identity).await?;
    Ok(stored.is_some_and(|stored| stored.label.starts_with(LABEL_PREFIX)))
}

pub(super) fn has_ceiling(stored: &StoredCredential) -> bool {
    stored.label.ends_with(LABEL_SUFFIX)
}

/// Whether the account has gained something since the helpdesk gave it this password. No transaction may be open.
pub(crate) async fn is_outgrown(tenant: &Tenant, identity: &IdentityId, account: &Account) -> Result<bool> {
    let stored = stored_password(&mut tenant.read(), identity).await?;
    if !stored.as_ref().is_some_and(has_ceiling) {
        return Ok(false);
    }
    let Some(ticket) = tickets::find::<Ceiling>(tenant, &digest(identity.as_str())).await? else { return Ok(true) };
    Ok(!ticket.value.covers(&tenant.setup, &mut tenant.read(), account).await?)
}

pub(super) fn has_expired(stored: &StoredCredential, now: Timestamp) -> bool {
    expiry_in(&stored.label).is_some_and(|expiry| now >= expiry)
}

/// None for the label of a lasting password. A mark that cannot be read has expired.
pub fn expiry_in(label: &str) -> Option<Timestamp> {
    let millis = label.strip_prefix(LABEL_PREFIX)?.trim_end_matches(LABEL_SUFFIX);
    Some(Timestamp::from_millis(millis.parse().unwrap_or(0)))
}

async fn stored_password(reader: &mut Reader, identity: &IdentityId) -> Result<Option<StoredCredential>> {
    let credentials = reader.credentials_of(identity).await?;
    Ok(credentials.into_iter().find(|stored| stored.id == PASSWORD))
}

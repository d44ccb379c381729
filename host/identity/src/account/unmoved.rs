//! Resetting the password of someone who has yet to move in from an old system. Their user is made only when the link
//! is used, so that a stranger who asks for one changes nothing.

use mortise_model::{Event, Secret};

use super::invalid_link;
use crate::crypto::digest;
use crate::directory::passwords::{self, LinkContext, LinkPurpose, PasswordLink};
use crate::directory::provisioning;
use crate::identities::{self, Draft, moving_in};
use crate::tickets::{self, Ticket};
use crate::{Result, Tenant, Visitor, queue};

/// Mails a link if an old system knows the address. The reply is the same if it does not, or fails.
pub(super) async fn mail_reset_link(
    tenant: &Tenant,
    email: &str,
    context: LinkContext,
    visitor: &Visitor,
) -> Result<()> {
    let address = match moving_in::find_unmoved(tenant, email.trim()).await {
        Ok(found) => found.and_then(|proof| proof.profile.email),
        Err(cause) => {
            tracing::warn!(%cause, "no reset link was sent, because the person could not be looked up");
            None
        }
    };
    let Some(address) = address else { return queue::simulate_mail(tenant, email).await };

    let locale = context.locale.unwrap_or(visitor.locale);
    let mut tx = tenant.write().await?;
    queue::count_mail(tenant, &mut tx, "reset", &address).await?;
    passwords::mail_link_to(tenant, &mut tx, &address, None, LinkPurpose::Reset, locale, context).await?;
    tx.record(Event::PasswordResetRequested.by(visitor));
    Ok(tx.commit().await?)
}

/// None for a user's link, and for an address that has become a user's since.
pub(super) async fn find_link(tenant: &Tenant, token: &str) -> Result<Option<Ticket<PasswordLink>>> {
    let Some(ticket) = tickets::find::<PasswordLink>(tenant, &digest(token)).await? else { return Ok(None) };
    if ticket.user_id.is_some() || tenant.read().user_by_email(&ticket.value.email).await?.is_some() {
        return Ok(None);
    }
    Ok(Some(ticket))
}

/// The old system is asked again, since it may have disabled the person meanwhile.
pub(super) async fn move_in(
    tenant: &Tenant,
    ticket: &Ticket<PasswordLink>,
    password: &Secret,
    visitor: &Visitor,
) -> Result<()> {
    let mut proof = moving_in::find_unmoved(tenant, &ticket.value.email).await?.ok_or_else(invalid_link)?;
    // Using the link proves the address that it was sent to.
    proof.profile.email_verified = true;

    // The password comes before the hooks, which may make the user elsewhere too.
    let user = provisioning::user_from_profile(tenant, &proof.profile).await?;
    proof.password = Some(identities::hash_new_password(tenant, password, &user).await?);
    let draft = Draft::new(tenant, proof).await?;

    let mut tx = tenant.write().await?;
    if !tickets::spend(tenant, &mut tx, ticket).await? {
        return Err(invalid_link());
    }
    draft.store(tenant, &mut tx).await?;
    tx.record(Event::PasswordReset.by(visitor).about(&draft.user.id));
    tx.commit().await?;
    provisioning::follow_source(tenant, &draft.user.id).await
}

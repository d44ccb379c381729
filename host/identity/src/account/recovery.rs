//! Setting a password by a mailed link: a reset or an invitation. Neither signs anyone in, so neither skips a rule of
//! the sign-in.

use mortise_model::{Account, Event, Identity, IdentityState, InstanceId, Locale, Origin, Secret, User, check_email};
use mortise_store::Tx;

use super::unmoved;
use super::way_back::may_get_first_password;
use crate::crypto::digest;
use crate::directory::passwords::{self, LinkContext, LinkPurpose, PasswordLink};
use crate::tickets::{self, Ticket};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, directory, identities, plugins, queue, sessions, text};

pub fn invalid_link() -> Error {
    ErrorKind::InvalidCode.because(text!("This link is invalid, has expired or has been used."))
}

/// Mails a reset link, if the address has an account with a password, or with only passkeys. The reply is the same if not.
pub async fn forgot_password(tenant: &Tenant, email: &str, visitor: &Visitor) -> Result<()> {
    forgot_password_in_context(tenant, email, LinkContext::default(), visitor).await
}

/// The same, from a sign-in to which the link is to lead back.
pub async fn forgot_password_in_context(
    tenant: &Tenant,
    email: &str,
    context: LinkContext,
    visitor: &Visitor,
) -> Result<()> {
    check_email(email.trim())?;
    let outcome = match resettable_user(tenant, email).await? {
        Some(user) => mail_reset_link(tenant, &user, context, visitor).await,
        None => Box::pin(unmoved::mail_reset_link(tenant, email, context, visitor)).await,
    };
    match outcome {
        // The limit on mails must not tell whether the address has an account.
        Err(error) if error.kind == ErrorKind::TooManyRequests => Ok(()),
        outcome => outcome,
    }
}

/// Mails a user the link that they could ask for themselves. Returns false if there can be no reset. The caller has
/// checked that `origin` may.
pub async fn send_reset_link(tenant: &Tenant, user: &User, origin: &Origin) -> Result<bool> {
    let Some(email) = &user.email else { return Ok(false) };
    if resettable_user(tenant, email).await?.is_none_or(|found| found.id != user.id) {
        return Ok(false);
    }

    let locale = tenant.language_of(user, Locale::default());
    let mut tx = tenant.write().await?;
    // A count of its own, so that a stranger who asks for links cannot use it up.
    queue::count_mail(tenant, &mut tx, "helpdesk reset", email).await?;
    passwords::mail_link(tenant, &mut tx, user, LinkPurpose::Reset, locale).await?;
    tx.record(Event::PasswordResetRequested.by(origin).about(&user.id));
    tx.commit().await?;
    Ok(true)
}

/// What a link is for, and the address that it went to. This does not spend it.
pub async fn validate_link(tenant: &Tenant, token: &str) -> Result<(LinkPurpose, String)> {
    if let Some(ticket) = unmoved::find_link(tenant, token).await? {
        return Ok((ticket.value.purpose, ticket.value.email));
    }
    let (ticket, _) = open_link(tenant, token).await?;
    Ok((ticket.value.purpose, ticket.value.email))
}

/// The context in which a link was asked for. A link that is spent, or has expired lately, still has it.
pub async fn context_of_link(tenant: &Tenant, token: &str) -> Result<LinkContext> {
    LinkContext::of_link(tenant, token).await
}

pub async fn set_password_by_link(
    tenant: &Tenant,
    token: &str,
    purpose: LinkPurpose,
    password: &Secret,
    visitor: &Visitor,
) -> Result<()> {
    if purpose == LinkPurpose::Reset
        && let Some(ticket) = unmoved::find_link(tenant, token).await?
    {
        return Box::pin(unmoved::move_in(tenant, &ticket, password, visitor)).await;
    }
    let (ticket, account) = open_link(tenant, token).await?;
    let existing = passwords::password_identity(&mut tenant.read(), &account).await?;
    if ticket.value.purpose != purpose {
        return Err(invalid_link());
    }
    if purpose == LinkPurpose::Reset && existing.is_none() && !may_get_first_password(tenant, &account).await {
        return Err(invalid_link());
    }

    let lost_factors = match &existing {
        Some(identity) => factors_lost_by_reset(tenant, &account, identity).await.ok_or_else(invalid_link)?,
        None => Vec::new(),
    };
    let hash = identities::hash_new_password(tenant, password, &account.user).await?;
    let first_password = match &existing {
        Some(_) => None,
        None => Some(identities::password_proof(tenant, hash.clone()).await?),
    };

    let id = &account.user.id;
    let origin = Origin::from(visitor);
    let mut tx = tenant.write().await?;
    let before = tx.lock_and_read_account(id).await?.ok_or_else(invalid_link)?;
    if before.user.email != account.user.email {
        return Err(invalid_link());
    }
    if !tickets::spend(tenant, &mut tx, &ticket).await? {
        return Err(invalid_link());
    }

    remove_untrusted_identities(tenant, &mut tx, &before, existing.as_ref(), &lost_factors, &origin).await?;
    if let Some(identity) = &existing {
        passwords::replace(tenant, &mut tx, identity, &hash, None).await?;
    }
    if let Some(proof) = &first_password {
        identities::attach(tenant, &mut tx, id, proof, None).await?;
        tx.delete_tickets_of(id).await?;
        // The lost device may still be signed in.
        if purpose == LinkPurpose::Reset {
            sessions::end_others(tenant, &mut tx, id, None).await?;
        }
    }
    tx.record(Event::PasswordReset.by(&origin).about(id));

    // Using the link proves the address that it was sent to.
    let mut after = before.clone();
    after.user.email_verified = true;
    directory::update_user(tenant, &mut tx, &before, &after, &origin).await?;
    Ok(tx.commit().await?)
}

async fn resettable_user(tenant: &Tenant, email: &str) -> Result<Option<User>> {
    let Some(user) = tenant.read().user_by_email(email).await? else { return Ok(None) };
    if !user.is_active(tenant.now()) {
        return Ok(None);
    }

    let account = directory::account(tenant, &user.id).await?;
    if directory::managed::manager_of(tenant, &account).is_some() {
        return Ok(None);
    }
    // Until the provider is linked, a password is how the owner proves the account to link it to.
    if let Some(provider) = tenant.setup.enforced_provider(&account)
        && account.identities.iter().any(|identity| identity.instance == provider.instance.id)
    {
        return Ok(None);
    }
    let Some(identity) = passwords::password_identity(&mut tenant.read(), &account).await? else {
        return Ok(may_get_first_password(tenant, &account).await.then_some(user));
    };
    if factors_lost_by_reset(tenant, &account, &identity).await.is_none() {
        return Ok(None);
    }
    Ok(Some(user))
}

/// The second factors that arrive by mail. A reset removes them, because the mailbox would otherwise be both factors.
///
/// None if there can be no reset: the password's instance signs nobody in, a factor's plugin cannot run, or a user with
/// a verified address would lose every second factor.
async fn factors_lost_by_reset(tenant: &Tenant, account: &Account, password: &Identity) -> Option<Vec<InstanceId>> {
    if !tenant.setup.instance_signs_in(&password.instance) {
        return None;
    }

    let factors = identities::second_factors_of(tenant, account, &password.instance).await.ok()?;
    let mut by_mail = Vec::new();
    for id in &factors {
        if plugins::instance(tenant, id).await.ok()?.relies_on_mail() {
            by_mail.push(id.clone());
        }
    }

    let loses_every_factor = !by_mail.is_empty() && by_mail.len() == factors.len();
    if loses_every_factor && account.user.email_verified {
        return None;
    }
    Some(by_mail)
}

async fn mail_reset_link(tenant: &Tenant, user: &User, context: LinkContext, visitor: &Visitor) -> Result<()> {
    let locale = tenant.language_of(user, context.locale.unwrap_or(visitor.locale));
    let mut tx = tenant.write().await?;
    queue::count_mail(tenant, &mut tx, "reset", user.email.as_deref().unwrap_or_default()).await?;
    passwords::mail_link_in_context(tenant, &mut tx, user, LinkPurpose::Reset, locale, context).await?;
    tx.record(Event::PasswordResetRequested.by(visitor).about(&user.id));
    Ok(tx.commit().await?)
}

async fn open_link(tenant: &Tenant, token: &str) -> Result<(Ticket<PasswordLink>, Account)> {
    let ticket = tickets::find::<PasswordLink>(tenant, &digest(token)).await?.ok_or_else(invalid_link)?;
    let id = ticket.user_id.as_ref().ok_or_else(invalid_link)?;
    let account = tenant.read().account(id).await?.ok_or_else(invalid_link)?;

    if !account.user.is_active(tenant.now())
        || !directory::same_address(account.user.email.as_ref(), Some(&ticket.value.email))
    {
        return Err(invalid_link());
    }
    Ok((ticket, account))
}

/// Removes the identities at `lost_factors`. If the link is the first proof of the address, it removes all the others
/// too, because whoever set the account up may not own the address. The password's own identity stays, and so does a
/// blocked one, since removing it would lift the block.
async fn remove_untrusted_identities(
    tenant: &Tenant,
    tx: &mut Tx,
    account: &Account,
    password: Option<&Identity>,
    lost_factors: &[InstanceId],
    origin: &Origin,
) -> Result<()> {
    for identity in &account.identities {
        let holds_password = password.is_some_and(|password| password.id == identity.id);
        if holds_password || identity.state != IdentityState::Valid {
            continue;
        }
        if !account.user.email_verified || lost_factors.contains(&identity.instance) {
            identities::remove(tenant, tx, identity, origin).await?;
        }
    }
    Ok(())
}

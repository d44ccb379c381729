//! Invitations to organizations. The link goes only to the address, since it proves that address.

use std::collections::BTreeSet;

use mortise_model::{
    Digest, Event, MemberSource, Organization, OrganizationInvitation, Origin, Span, User, UserId, check_email,
};
use mortise_store::Tx;

use super::{mail_locale, organizations, same_address};
use crate::crypto::{digest, new_id, random_token};
use crate::mail::MailKind;
use crate::messages::Text;
use crate::{Error, ErrorKind, Result, Tenant, queue, text};

/// How many an organization's own admins may send in a day.
const DAILY_LIMIT: i64 = 200;

fn dead_link() -> Error {
    ErrorKind::InvalidCode.because(text!("This invitation has been used, has been withdrawn, or has expired."))
}

pub(crate) fn other_address(email: &str) -> Error {
    ErrorKind::Forbidden.because(text!("This invitation is for {email}.", email = email))
}

/// Mails an invitation. `own_admin` is the sender, unless they manage the tenant.
pub async fn send(
    tenant: &Tenant,
    tx: &mut Tx,
    organization: &Organization,
    email: &str,
    roles: BTreeSet<String>,
    own_admin: Option<&UserId>,
    origin: &Origin,
) -> Result<OrganizationInvitation> {
    check_email(email)?;
    Organization::check_roles(&roles)?;
    if own_admin.is_some() {
        count(tenant, tx, organization).await?;
    }

    let now = tenant.now();
    let invitation = OrganizationInvitation {
        id: new_id(now)?,
        organization: organization.id.clone(),
        email: email.to_owned(),
        roles: roles.clone(),
        created_at: now,
        expires_at: now + tenant.settings().lifetimes.invitation,
    };
    let token = random_token()?;
    tx.put_invitation(&invitation, &digest(&token), own_admin).await?;

    let user = tx.user_by_email(email).await?;
    let locale = user.as_ref().map_or(origin.locale, |user| mail_locale(user, origin.locale));
    let subject = text!("You are invited to join {organization}", organization = organization.name);
    let body = text!(
        "You can join {organization} at this link. If you do not want to, ignore this mail.",
        organization = organization.name
    );
    let link = Text::link(tenant.link(&None, "/invitation", &[("token", &token)])?);
    let mail = queue::compose_mail(tenant, MailKind::OrganizationInvitation, email, locale, &subject, &[body, link]);
    // Each organization is counted apart, so that none can use up another's mail to someone.
    let purpose = format!("invitation/{}", organization.id);
    queue::send_limited_mail(tenant, tx, &purpose, mail, user.as_ref().map(|user| &user.id)).await?;

    let event =
        Event::OrganizationInvited { organization: organization.id.clone(), invitation: invitation.id.clone(), roles };
    tx.record(event.by(origin));
    Ok(invitation)
}

async fn count(tenant: &Tenant, tx: &mut Tx, organization: &Organization) -> Result<()> {
    let now = tenant.now();
    let counter = format!("invitations/{}", organization.id);
    let (sent, resets_at) = tx.count(&counter, 1, now, now + Span::days(1)).await?;
    if tenant.core.throttle.is_enabled() && sent > DAILY_LIMIT {
        return Err(Error::too_many(now.until(resets_at)));
    }
    Ok(())
}

/// The invitation behind a link, by the digest of its token. Looking does not spend it.
pub async fn find(tenant: &Tenant, token: &Digest) -> Result<(OrganizationInvitation, Organization)> {
    let mut reader = tenant.read();
    let invitation = reader.live_invitation(token, tenant.now()).await?.ok_or_else(dead_link)?;
    let organization = reader.organization(&invitation.organization).await?.ok_or_else(dead_link)?;
    Ok((invitation, organization))
}

/// Whether the invited address belongs to an account. Only whoever holds the link may learn that.
pub async fn has_account(tenant: &Tenant, invitation: &OrganizationInvitation) -> Result<bool> {
    Ok(tenant.read().user_by_email(&invitation.email).await?.is_some())
}

pub fn is_for(invitation: &OrganizationInvitation, user: &User) -> bool {
    same_address(Some(&invitation.email), user.email.as_ref())
}

/// Spends an invitation for the user who has its address. A member keeps the roles that they have.
pub(crate) async fn accept(tenant: &Tenant, tx: &mut Tx, token: &Digest, user: &User, origin: &Origin) -> Result<()> {
    let invitation = tx.live_invitation(token, tenant.now()).await?.ok_or_else(dead_link)?;
    if !is_for(&invitation, user) {
        return Err(other_address(&invitation.email));
    }
    let OrganizationInvitation { id, organization, mut roles, .. } = invitation;
    if !tx.lock_organization(&organization).await? || !tx.delete_invitation(&organization, &id).await? {
        return Err(dead_link());
    }

    if let Some(member) = tx.organization_member(&organization, &user.id).await? {
        roles.extend(member.roles);
    }
    organizations::put_member(tenant, tx, &organization, &user.id, roles, MemberSource::Invitation, origin).await?;
    tx.record(Event::OrganizationInvitationAccepted { organization, invitation: id }.by(origin).about(&user.id));
    Ok(())
}

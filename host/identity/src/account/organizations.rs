//! Joining and leaving organizations.

use mortise_model::{MemberSource, OrganizationId, Origin};

use crate::crypto::digest;
use crate::directory::{account_disabled, invitations, organizations};
use crate::{Caller, Error, ErrorKind, Result, Tenant, impersonation, text};

pub async fn accept_invitation(tenant: &Tenant, caller: &Caller, token: &str) -> Result<()> {
    let (account, session) = caller.person()?;
    impersonation::require_own_session(session)?;

    let mut tx = tenant.write().await?;
    let user = tx.lock_user(&account.user.id).await?.ok_or_else(account_disabled)?;
    invitations::accept(tenant, &mut tx, &digest(token), &user, &Origin::from(caller)).await?;
    Ok(tx.commit().await?)
}

pub async fn leave_organization(tenant: &Tenant, caller: &Caller, id: &OrganizationId) -> Result<()> {
    let (account, session) = caller.person()?;
    impersonation::require_own_session(session)?;
    let user = &account.user.id;
    if !tenant.setup.reaches_organization(&session.instance, id) {
        return Err(Error::not_found("organization"));
    }

    let mut tx = tenant.write().await?;
    organizations::lock(&mut tx, id).await?;
    let member = tx.organization_member(id, user).await?.ok_or_else(|| Error::not_found("organization"))?;
    if matches!(member.source, MemberSource::Instance(_) | MemberSource::Scim(_)) {
        let message = text!("This organization manages your membership. Ask one of its admins to end it.");
        return Err(ErrorKind::Forbidden.because(message));
    }
    organizations::require_other_admin(tenant, &mut tx, &member).await?;
    organizations::remove_member(&mut tx, id, user, &Origin::from(caller)).await?;
    Ok(tx.commit().await?)
}

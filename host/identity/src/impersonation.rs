//! The conditions under which a supporter stays signed in as someone else. They are checked at every use.

use mortise_model::permission::{IMPERSONATE, ORGANIZATIONS_WRITE};
use mortise_model::{Account, Impersonator, Origin, Session, SessionId, Timestamp};
use mortise_store::SessionsOf;

use crate::directory::organizations::OrganizationRights;
use crate::setup::{Factors, HelpdeskScope, Rights, Setup};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, directory, sessions, text};

/// The refusal of something that only the user themselves may do.
pub fn not_allowed() -> Error {
    ErrorKind::Forbidden.because(text!("You cannot do this while you are signed in as someone else."))
}

pub fn require_own_session(session: &Session) -> Result<()> {
    if session.impersonator.is_some() {
        return Err(not_allowed());
    }
    Ok(())
}

/// Passes an ordinary session at no cost.
pub(crate) async fn check_session(tenant: &Tenant, session: &Session) -> Result<()> {
    let Some(impersonator) = &session.impersonator else { return Ok(()) };
    let account = directory::find_account(tenant, &session.user_id).await?.ok_or_else(ended)?;
    Box::pin(check(tenant, &session.id, impersonator, &account)).await
}

/// Ends the session if a condition no longer holds. No transaction may be open.
pub(crate) async fn check(
    tenant: &Tenant,
    session: &SessionId,
    impersonator: &Impersonator,
    account: &Account,
) -> Result<()> {
    if is_allowed(tenant, impersonator, account).await? {
        return Ok(());
    }
    sessions::revoke(tenant, SessionsOf::Id(session), Origin::server(), Some(&account.user.id)).await?;
    Err(ended())
}

/// Ends the session if it is an impersonation, which leaves the browser with the supporter's own.
pub async fn end(tenant: &Tenant, session: &Session, origin: Origin) -> Result<()> {
    if session.impersonator.is_some() {
        sessions::revoke(tenant, SessionsOf::Id(&session.id), origin, Some(&session.user_id)).await?;
    }
    Ok(())
}

/// The purge would delete them without an entry in the audit log, and without telling their apps.
pub(crate) async fn end_expired(tenant: &Tenant, now: Timestamp) -> Result<()> {
    if tenant.settings().sessions.impersonation.is_none() {
        return Ok(());
    }
    let expired = tenant.read().expired_impersonations(now).await?;
    for session in &expired {
        end(tenant, session, Origin::server()).await?;
    }
    Ok(())
}

/// A sign-out takes the browser's cookie away, after which nobody could sign out of the supporter's own session.
pub async fn sign_supporter_out(tenant: &Tenant, session: &Session, visitor: &Visitor) -> Result<()> {
    if let Some(impersonator) = &session.impersonator {
        let own = SessionsOf::Id(&impersonator.session);
        sessions::revoke(tenant, own, Origin::from(visitor), Some(&impersonator.user_id)).await?;
    }
    Ok(())
}

pub(crate) async fn is_allowed(tenant: &Tenant, impersonator: &Impersonator, account: &Account) -> Result<bool> {
    let setup = &tenant.setup;
    if tenant.settings().sessions.impersonation.is_none() {
        return Ok(false);
    }
    let Some(own_session) = sessions::find(tenant, &impersonator.session).await? else { return Ok(false) };
    let Some(supporter) = directory::find_account(tenant, &impersonator.user_id).await? else { return Ok(false) };
    let factors = Factors::of_session(&own_session, tenant.settings(), tenant.now());
    let Ok(held) = setup.rights_in_session(&supporter, &own_session.instance, factors, None, tenant.now()) else {
        return Ok(false);
    };
    if !held.permissions.contains(IMPERSONATE) {
        return Ok(false);
    }
    if !held.is_admin() && !is_within_reach(setup, &supporter, &held, account) {
        return Ok(false);
    }
    if !held.permissions.contains(ORGANIZATIONS_WRITE) {
        let mut reader = tenant.read();
        let own = OrganizationRights::of(&mut reader, &supporter.user.id).await?;
        if own.lacks_any_of(&OrganizationRights::of(&mut reader, &account.user.id).await?) {
            return Ok(false);
        }
    }

    // The helpdesk's scope is not stored. It opens only the console and the management API, which are refused.
    let at_start = Rights::of_snapshot(&impersonator.at_start, HelpdeskScope::Everyone);
    Ok(at_start.first_lacking(&setup.rights_of(account)).is_none())
}

fn is_within_reach(setup: &Setup, supporter: &Account, held: &Rights, account: &Account) -> bool {
    is_in_scope(setup, held, account)
        && held.first_lacking(&setup.dormant_rights_of(account)).is_none()
        && setup.attribute_opening_rule(&account.user, Some(&supporter.user)).is_none()
}

/// The helpdesk of some groups signs in only as their members.
pub fn is_in_scope(setup: &Setup, held: &Rights, account: &Account) -> bool {
    held.helpdesk == HelpdeskScope::Nobody || setup.helpdesk_covers(&held.helpdesk, account)
}

pub(crate) fn ended() -> Error {
    ErrorKind::AccessDenied.because(text!("You are no longer signed in as this user."))
}

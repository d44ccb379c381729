//! How a token, a cookie or the command line becomes a [`Caller`], and what a caller's sign-in must show.

use std::sync::Arc;

use mortise_model::{Account, ClientId, RoleId, Session, SessionId, Subject, scope};

use crate::jwt::{VerifiedToken, invalid_token};
use crate::setup::Factors;
use crate::tokens::{self, Bearer, PresentedToken};
use crate::{
    Caller, Error, ErrorKind, Result, Tenant, Visitor, directory, identities, impersonation, remembered_devices,
    sessions, text,
};

/// Admits a token to those of Mortise's own routes that `scope` opens.
pub async fn of_token(tenant: &Tenant, presented: PresentedToken<'_>, scope: &str, visitor: Visitor) -> Result<Caller> {
    let bearer = tokens::bearer(tenant, presented).await?;
    bearer.require_scope(scope)?;
    if !bearer.is_for(tenant.issuer()) {
        return Err(invalid_token());
    }

    let Bearer { token, account, rights, .. } = bearer;
    let person = match (account, &token.session) {
        (Some(account), Some(session)) => Some((account, session_as_of(tenant, &token, session).await?)),
        _ => None,
    };
    let subject = match &person {
        Some((account, _)) => Subject::User(account.user.id.clone()),
        None => Subject::Client(token.subject.as_str().into()),
    };
    let caller = Caller { subject, client: Some(token.client.clone()), person, rights, visitor, chain: 0 };

    // A supporter sees the user's account, but manages nothing in their name.
    if caller.impersonator().is_some() && scope != scope::LOGIN {
        return Err(impersonation::not_allowed());
    }
    if scope == scope::ADMIN && caller.person.is_some() {
        require_full_sign_in(tenant, &caller).await?;
        Box::pin(require_word_of_manager(tenant, &caller)).await?;
    }
    Ok(caller)
}

/// Asks a managed user's provider before they manage anything, so that a leaver's token cannot make another admin.
async fn require_word_of_manager(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let (account, session) = caller.person()?;
    if directory::managed::manager_of(tenant, account).is_none() {
        return Ok(());
    }
    match identities::revalidate_session(tenant, session).await {
        Ok(()) => {}
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => return Err(invalid_token()),
    }

    let account = directory::account(tenant, &account.user.id).await?;
    if tenant.setup.rights_of(&account).first_lacking_permission(&caller.rights).is_some() {
        return Err(invalid_token());
    }
    Ok(())
}

/// The token's session, with the token's time of sign-in. A later sign-in in the same browser renews the session, but
/// must not make an older token recent.
async fn session_as_of(tenant: &Tenant, token: &VerifiedToken, id: &SessionId) -> Result<Arc<Session>> {
    let mut session = sessions::find(tenant, id).await?.ok_or_else(invalid_token)?;
    if let Some(authenticated_at) = token.authenticated_at
        && authenticated_at.as_secs() < session.authenticated_at.as_secs()
    {
        Arc::make_mut(&mut session).authenticated_at = authenticated_at;
    }
    Ok(session)
}

/// The user behind a single-sign-on cookie. None if they have to sign in, or to prove more, first.
/// A remembered browser needs no second factor here, but [`require_full_sign_in`] still refuses it.
pub async fn of_cookie(tenant: &Tenant, cookie: &str, visitor: Visitor) -> Result<Option<Caller>> {
    let Some(session) = sessions::find_by_cookie(tenant, cookie).await? else { return Ok(None) };
    match identities::revalidate_session(tenant, &session).await {
        Ok(()) => {}
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => return Ok(None),
    }
    let Some(account) = directory::find_account(tenant, &session.user_id).await? else { return Ok(None) };
    let factors = Factors::of_session(&session, tenant.settings(), tenant.now());
    let Ok(rights) = tenant.setup.rights_in_session(&account, &session.instance, factors, None, tenant.now()) else {
        return Ok(None);
    };

    let subject = Subject::User(account.user.id.clone());
    let caller =
        Caller { subject, client: None, person: Some((account, Arc::new(session))), rights, visitor, chain: 0 };
    if require_full_sign_in(tenant, &caller).await.is_err()
        && !remembered_devices::is_remembered(tenant, caller.user_id()?, &caller.visitor).await?
    {
        return Ok(None);
    }
    Ok(Some(caller))
}

/// The command line, which holds the master key and so every permission.
pub fn command_line(tenant: &Tenant) -> Caller {
    Caller {
        subject: Subject::Client(ClientId::cli()),
        client: Some(ClientId::cli()),
        person: None,
        rights: tenant.setup.rights_of_roles([&RoleId::admin()]),
        visitor: Visitor::default(),
        chain: 0,
    }
}

/// The caller's account, if they have signed in recently, and with every factor that they have.
pub async fn require_recent_sign_in<'a>(tenant: &Tenant, caller: &'a Caller) -> Result<&'a Account> {
    let (account, session) = caller.person()?;
    impersonation::require_own_session(session)?;
    if tenant.now() >= session.authenticated_at + tenant.settings().sessions.recent {
        return Err(sign_in_again());
    }
    require_full_sign_in(tenant, caller).await?;
    Ok(account)
}

/// Refuses a session without a second factor if the user has one, as when they enrolled it after signing in.
pub async fn require_full_sign_in(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let (account, session) = caller.person()?;
    // A supporter has shown all of their own factors, and cannot have the user's.
    if session.second_factor || session.impersonator.is_some() {
        return Ok(());
    }
    if !identities::second_factors_of(tenant, account, &session.instance).await?.is_empty() {
        return Err(sign_in_again());
    }
    Ok(())
}

fn sign_in_again() -> Error {
    ErrorKind::RecentSignInRequired.because(text!("Sign in again to do this."))
}

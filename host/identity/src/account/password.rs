//! Changing one's password, and giving it to confirm a sensitive change.

use mortise_model::{Event, Identity, Secret};

use super::directory_password;
use crate::directory::{lockout, managed, passwords};
use crate::{Caller, Error, ErrorKind, Result, Tenant, callers, identities, text};

/// Ends the user's sessions. The caller's own stays if it belongs to one app rather than to a browser.
pub async fn change_password(tenant: &Tenant, caller: &Caller, current: &Secret, new: &Secret) -> Result<()> {
    let (account, session) = caller.person()?;
    if let Some(manager) = managed::manager_of(tenant, account) {
        return Box::pin(directory_password::change(tenant, caller, manager, current, new)).await;
    }
    let (identity, version) = confirm_password(tenant, caller, current).await?;
    let hash = identities::hash_new_password(tenant, new, &account.user).await?;

    let mut tx = tenant.write().await?;
    tx.lock_user(&account.user.id).await?;
    // Another request may have changed the password since it was confirmed.
    if passwords::password_version(&mut tx, &identity.id).await? != Some(version) {
        return Err(wrong_password());
    }
    passwords::replace(tenant, &mut tx, &identity, &hash, Some(&session.id)).await?;
    tx.record(Event::PasswordChanged.by(caller).about(&account.user.id));
    Ok(tx.commit().await?)
}

/// Guards a sensitive change: the caller gives their password, or else must have signed in recently.
pub(super) async fn reauthenticate(tenant: &Tenant, caller: &Caller, password: Option<&Secret>) -> Result<()> {
    match password {
        Some(password) => confirm_password(tenant, caller, password).await.map(drop),
        None => callers::require_recent_sign_in(tenant, caller).await.map(drop),
    }
}

/// Checks the caller's password, under the same lockout as a sign-in. Returns its identity and its version.
async fn confirm_password(tenant: &Tenant, caller: &Caller, password: &Secret) -> Result<(Identity, i64)> {
    callers::require_full_sign_in(tenant, caller).await?;
    let (account, _) = caller.person()?;
    let Some(identity) = passwords::password_identity(&mut tenant.read(), account).await? else {
        return Err(ErrorKind::InvalidRequest.because(text!("This account has no password.")));
    };
    let Identity { instance, subject, .. } = &identity;
    let visitor = &caller.visitor;

    let _turn = lockout::wait_for_turn(tenant, instance, subject, &visitor.device).await?;
    let Some(version) = passwords::verify(tenant, instance, Some(subject), password.clone()).await? else {
        lockout::count_wrong_guess(tenant, instance.as_str(), subject, visitor).await?;
        return Err(wrong_password());
    };
    lockout::forgive_wrong_guesses(tenant, instance, subject, visitor).await?;
    Ok((identity, version))
}

pub(super) fn wrong_password() -> Error {
    ErrorKind::WrongPassword.because(text!("The password is wrong."))
}

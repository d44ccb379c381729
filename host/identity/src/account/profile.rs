//! A user's changes to their own names and address.

use mortise_model::{Invalid, JsonObject, Origin, Secret, Settings, User, check_email, check_username, patched};
use serde::{Deserialize, Serialize};

use super::password::reauthenticate;
use crate::crypto::digest;
use crate::directory::email_codes::{self, CodeLink, MailedCode, wrong_code};
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Caller, Error, Result, Tenant, confinement, directory};

/// What users may edit about themselves. In a change, a field that is absent stays and `null` clears it.
#[derive(Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProfileChange {
    username: Option<String>,
    display_name: Option<String>,
    picture: Option<String>,
    locale: Option<String>,
    /// Those that are declared with `edit = "user"`.
    #[serde(default)]
    #[schema(value_type = Object)]
    attributes: JsonObject,
}

impl ProfileChange {
    fn of(settings: &Settings, user: &User) -> Self {
        Self {
            username: user.username.clone(),
            display_name: user.display_name.clone(),
            picture: user.picture.clone(),
            locale: user.locale.clone(),
            attributes: directory::attributes::editable(settings, &user.attributes),
        }
    }

    fn apply_to(self, settings: &Settings, user: &mut User) -> Result<(), Invalid> {
        user.username = self.username;
        user.display_name = self.display_name;
        user.picture = self.picture;
        user.locale = self.locale;
        user.attributes = directory::attributes::edited(settings, &user.attributes, &self.attributes)?;
        Ok(())
    }
}

/// Its token is the user's id, so that a new request replaces the last.
#[derive(Serialize, Deserialize)]
struct EmailChange(MailedCode);

impl Ticketed for EmailChange {
    const KIND: &'static str = "email_change";
}

/// `patch` is a JSON merge patch of a [`ProfileChange`].
pub async fn change_profile(tenant: &Tenant, caller: &Caller, patch: JsonObject) -> Result<()> {
    let id = caller.user_id()?;
    let mut tx = tenant.write().await?;
    let before = tx.lock_and_read_account(id).await?.ok_or_else(|| Error::not_found("user"))?;

    let mut after = before.clone();
    let settings = tenant.settings();
    patched(&ProfileChange::of(settings, &before.user), patch)?.apply_to(settings, &mut after.user)?;
    if after.user.username != before.user.username {
        check_new_username(&after.user)?;
    }

    directory::update_user(tenant, &mut tx, &before, &after, &Origin::from(caller)).await?;
    Ok(tx.commit().await?)
}

fn check_new_username(user: &User) -> Result<(), Invalid> {
    match &user.username {
        Some(username) => check_username(username),
        None => Invalid::unless(user.email.is_some(), "username", "is needed while there is no email address"),
    }
}

/// Mails a code to the new address. The reply is the same if that address is another account's.
pub async fn change_email(tenant: &Tenant, caller: &Caller, email: &str, password: Option<&Secret>) -> Result<()> {
    check_email(email)?;
    let (account, _) = caller.person()?;
    if let Some(manager) = directory::managed::manager_of(tenant, account)
        && account.user.email.as_deref() != Some(email)
    {
        return Err(directory::managed::refusal(tenant, &manager.instance));
    }
    require_address_free_to_change(tenant, account, email)?;
    if account.user.email.as_deref() != Some(email) {
        confinement::require_unconfined(tenant, caller)?;
    }
    reauthenticate(tenant, caller, password).await?;
    let id = caller.user_id()?;

    let mut tx = tenant.write().await?;
    let mailed = email_codes::send(tenant, &mut tx, email, Some(id), caller.visitor.locale, CodeLink::Omitted).await?;

    let expires_at = tenant.now() + tenant.settings().lifetimes.email_code;
    let mut ticket = Ticket::new(id.as_str(), EmailChange(mailed), expires_at);
    ticket.user_id = Some(id.clone());
    tickets::take::<EmailChange>(tenant, &mut tx, &ticket.digest).await?;
    tickets::save(tenant, &mut tx, &mut ticket).await?;
    Ok(tx.commit().await?)
}

/// Another address would get past an organization's enforced provider, or would shut the user out of theirs.
fn require_address_free_to_change(tenant: &Tenant, account: &mortise_model::Account, email: &str) -> Result<()> {
    let Some(present) = account.user.email.as_deref() else { return Ok(()) };
    let Some(provider) = tenant.setup.provider_of_address(present) else { return Ok(()) };
    if present == email || tenant.setup.manages_tenant(account) {
        return Ok(());
    }

    let is_linked = account.identities.iter().any(|identity| identity.instance == provider.instance.id);
    if is_linked || provider.is_enforced() {
        let message = crate::text!("Your address comes from {provider}.", provider = provider.display_name());
        return Err(crate::ErrorKind::Forbidden.because(message));
    }
    Ok(())
}

/// The address to which a code has been sent that the caller has not entered yet.
pub async fn pending_email(tenant: &Tenant, caller: &Caller) -> Result<Option<String>> {
    let ticket = tickets::find::<EmailChange>(tenant, &digest(caller.user_id()?.as_str())).await?;
    Ok(ticket.map(|ticket| ticket.value.0.email))
}

/// The code that was sent stops working.
pub async fn cancel_email_change(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let id = caller.user_id()?;
    let mut tx = tenant.write().await?;
    tickets::take::<EmailChange>(tenant, &mut tx, &digest(id.as_str())).await?;
    Ok(tx.commit().await?)
}

pub async fn confirm_email_change(tenant: &Tenant, caller: &Caller, code: &str) -> Result<()> {
    let id = caller.user_id()?;
    let ticket = tickets::find::<EmailChange>(tenant, &digest(id.as_str())).await?.ok_or_else(wrong_code)?;
    let EmailChange(mailed) = &ticket.value;
    if !email_codes::verify(tenant, mailed, code).await? {
        return Err(wrong_code());
    }

    let mut tx = tenant.write().await?;
    let before = tx.lock_and_read_account(id).await?.ok_or_else(wrong_code)?;
    if !tickets::spend(tenant, &mut tx, &ticket).await? {
        return Err(wrong_code());
    }

    let mut after = before.clone();
    after.user.email = Some(mailed.email.clone());
    after.user.email_verified = true;
    directory::update_user(tenant, &mut tx, &before, &after, &Origin::from(caller)).await?;
    Ok(tx.commit().await?)
}

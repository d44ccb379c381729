//! A tenant's users: finding, creating, changing and erasing them, and guarding their passwords and addresses.
//!
//! Nothing here asks who may do it. That is up to the modules that call this one.

pub mod account_limits;
pub(crate) mod address_limits;
pub mod attributes;
pub mod bans;
pub mod ceiling;
pub mod clashes;
pub(crate) mod email_codes;
pub mod enrolment_codes;
pub(crate) mod factor_grace;
pub mod invitations;
pub mod lockout;
pub mod managed;
mod memberships;
pub mod organizations;
pub mod passwords;
mod profiles;
pub(crate) mod provider_attributes;
pub(crate) mod provisioning;
pub mod scim;
mod update;
pub(crate) mod upkeep;

use std::sync::Arc;

pub(crate) use memberships::differ as memberships_differ;
pub use memberships::set_memberships;
use mortise_model::{Account, Event, InstanceId, JsonObject, Locale, Origin, RoleId, User, UserId};
use mortise_store::{Reader, RoleSource, SessionsOf, Tx};
pub use passwords::LinkPurpose;
pub(crate) use profiles::{follow_provider_profile, replace_identity_profile, with_old_address};
pub use profiles::{profile_of, same_address};
use serde::Serialize;
pub use update::update_user;

use crate::crypto::new_id;
use crate::setup::Rights;
use crate::{Error, ErrorKind, Result, Tenant, role_events, sessions, text};

/// A user, with what they are and may do now.
#[derive(Serialize, utoipa::ToSchema)]
pub struct UserView {
    #[serde(flatten)]
    pub user: User,
    #[serde(flatten)]
    pub rights: Rights,
}

/// Reads an account through the cache.
pub async fn find_account(tenant: &Tenant, id: &UserId) -> Result<Option<Arc<Account>>> {
    let caches = &tenant.core.caches;
    let load = async { Ok(tenant.read().account(id).await?.map(Arc::new)) };
    caches.get(&caches.accounts, (tenant.id().clone(), id.clone()), load).await
}

/// Like [`find_account`], but fails if there is no such user.
pub async fn account(tenant: &Tenant, id: &UserId) -> Result<Arc<Account>> {
    find_account(tenant, id).await?.ok_or_else(|| Error::not_found("user"))
}

/// A user as an app of theirs sees them, after a sign-in through `instance`.
pub async fn view_user_through(tenant: &Tenant, id: &UserId, instance: &mortise_model::InstanceId) -> Result<UserView> {
    let account = account(tenant, id).await?;
    Ok(UserView { user: account.user.clone(), rights: tenant.setup.rights_through(&account, instance) })
}

pub async fn view_user(tenant: &Tenant, id: &UserId) -> Result<UserView> {
    let account = account(tenant, id).await?;
    Ok(UserView { user: account.user.clone(), rights: tenant.setup.rights_of(&account) })
}

/// A user who has only a new id, and is not stored yet.
pub fn blank_user(tenant: &Tenant) -> Result<User> {
    Ok(User::new(new_id(tenant.now())?, tenant.now()))
}

/// Fails if another user has this one's address or username. The unique indexes enforce that too, but their error
/// does not name the field.
pub async fn check_names_free(reader: &mut Reader, user: &User) -> Result<()> {
    if let Some(email) = &user.email
        && let Some(owner) = reader.user_by_email(email).await?
        && owner.id != user.id
    {
        return Err(name_taken("email"));
    }
    if let Some(username) = &user.username
        && let Some(owner) = reader.user_by_username(username).await?
        && owner.id != user.id
    {
        return Err(name_taken("username"));
    }
    Ok(())
}

/// Fails if a user's new address is unverified and another user's username. A typed login is looked up as an address
/// first, so merely claiming the address would shut that other user out.
pub(crate) async fn check_address_claim(reader: &mut Reader, user: &User) -> Result<()> {
    if !user.email_verified
        && let Some(email) = &user.email
        && let Some(owner) = reader.user_by_username(email).await?
        && owner.id != user.id
    {
        return Err(name_taken("email"));
    }
    Ok(())
}

pub fn name_taken(field: &str) -> Error {
    let text = match field {
        "username" => text!("That username is taken."),
        "email" => text!("There is already an account with that email address."),
        _ => text!("That identity belongs to another account."),
    };
    ErrorKind::Conflict.because(text).in_field(field)
}

pub fn account_disabled() -> Error {
    ErrorKind::AccountDisabled.because(text!("This account can no longer sign in."))
}

/// Stores a new user with `roles` and the tenant's default role. `instance` is where they registered, if they did.
pub async fn create_user(
    tenant: &Tenant,
    tx: &mut Tx,
    user: &User,
    roles: &[RoleId],
    instance: Option<&InstanceId>,
    origin: &Origin,
) -> Result<()> {
    user.check()?;
    tenant.settings().check_attribute_changes(&JsonObject::new(), &user.attributes)?;
    check_names_free(tx, user).await?;
    check_address_claim(tx, user).await?;
    if !tx.claim_subject(user.id.as_str()).await? {
        return Err(ErrorKind::Conflict.because("That id is, or has been, a user's or a client's.").in_field("id"));
    }

    let mut roles = roles.to_vec();
    roles.push(tenant.settings().registration.default_role.clone());
    tx.insert_user(user).await?;
    tx.set_roles(&user.id, RoleSource::Direct, &roles).await?;
    role_events::note_new_user(tenant, tx, &user.id).await?;

    tx.record(Event::UserCreated { instance: instance.cloned() }.by(origin).about(&user.id));
    Ok(())
}

/// Deletes a user with all that refers to them. `tx` and `before` come from `last_admin`.
pub async fn erase_user(tenant: &Tenant, tx: &mut Tx, before: &Account, origin: &Origin) -> Result<()> {
    let id = &before.user.id;
    if let Some(manager) = managed::manager_of(tenant, before)
        && origin.actor.as_ref().is_some_and(|actor| actor.is_user(id))
    {
        return Err(managed::refusal(tenant, &manager.instance));
    }
    if origin.actor.as_ref().is_some_and(|actor| actor.is_user(id)) {
        scim::refuse_if_held(tx, id).await?;
    }
    for identity in &before.identities {
        bans::keep_out(tenant, tx, &before.user, identity, origin).await?;
    }
    sessions::end(tenant, tx, SessionsOf::User(id)).await?;
    let lost_roles = role_events::losses_by_erasure(tenant, tx, before).await?;

    // The IP address of a user who erases their own account is among the data that must go.
    let mut origin = origin.clone();
    if origin.actor.as_ref().is_some_and(|actor| actor.is_user(id)) {
        origin.address = None;
    }
    organizations::forget(tx, before, &origin).await?;
    tx.delete_user(id).await?;
    factor_grace::forget(tenant, tx, id).await?;

    for event in lost_roles {
        tx.record(event.by(&origin).about(id));
    }
    tx.record(Event::UserDeleted.by(origin).about(id));
    Ok(())
}

/// The language of the mail that a user gets.
pub fn mail_locale(user: &User, fallback: Locale) -> Locale {
    user.locale.as_deref().and_then(Locale::of_tag).unwrap_or(fallback)
}

//! Users who are made from a provider's profile, and who follow it in the fields that nobody has edited here.

use mortise_model::{
    Account, Event, Identity, Origin, Profile, Provisioned, Span, User, UserId, check_email, check_username,
};
use mortise_store::Reader;

use super::{blank_user, clashes, find_account, managed, provider_attributes, same_address, update_user};
use crate::{ErrorKind, Result, Tenant};

/// The longest that provisioning can take, from drafting the user to storing their identity.
const PROVISIONING_TIME: Span = Span::minutes(1);

/// Accounts are never merged because a name or an address matches, so one that is taken is left out, and
/// [`follow_source`] reports it.
pub(crate) async fn user_from_profile(tenant: &Tenant, profile: &Profile) -> Result<User> {
    let mut user = blank_user(tenant)?;
    user.display_name = profile.display_name.clone().or_else(|| profile.username.clone());

    let mut reader = tenant.read();
    if let Some(username) = &profile.username
        && may_have_username(&mut reader, &user.id, username).await?
    {
        user.username = Some(username.clone());
    }
    if let Some(email) = &profile.email
        && may_have_address(&mut reader, &user.id, email, profile.email_verified).await?
    {
        user.email = Some(email.clone());
    }
    Ok(user)
}

/// What to remember of a user who has just been provisioned.
pub(crate) fn given_to(user: &User) -> Provisioned {
    Provisioned {
        username: user.username.clone(),
        display_name: user.display_name.clone(),
        picture: user.picture.clone(),
        attributes: user.attributes.clone(),
        ..Provisioned::default()
    }
}

/// The identity that a user was provisioned from, and what it last gave them. None once its instance stops provisioning.
pub(crate) fn source_of<'a>(tenant: &Tenant, account: &'a Account) -> Option<(&'a Identity, Provisioned)> {
    // No field of a managed user counts as edited.
    if let Some(manager) = managed::manager_of(tenant, account) {
        // They follow SCIM, whatever the provider says at a sign-in.
        if manager.is_from_scim() {
            return None;
        }
        let Provisioned { gone, clashes, .. } = manager.provisioned.clone().unwrap_or_default();
        return Some((manager, Provisioned { gone, clashes, ..given_to(&account.user) }));
    }

    let (source, given) = marked_source(account).or_else(|| unmarked_source(account))?;
    let instance = tenant.setup.instances.get(source.instance.as_str())?;
    instance.provision.then_some((source, given))
}

fn marked_source(account: &Account) -> Option<(&Identity, Provisioned)> {
    account.identities.iter().find_map(|identity| Some((identity, identity.provisioned.clone()?)))
}

/// Release 0.1.0 did not mark the source. It is taken to be the only identity that was made together with the user, and
/// only if they still have its username. A username that it left out is not filled in.
fn unmarked_source(account: &Account) -> Option<(&Identity, Provisioned)> {
    let user = &account.user;
    let (oldest, others) = account.identities.split_first()?;
    let Profile { username, display_name, picture, .. } = oldest.profile.clone();

    let came_with_user = oldest.created_at <= user.created_at + PROVISIONING_TIME;
    let came_alone = others.iter().all(|other| other.created_at > oldest.created_at);
    let has_its_username = username.is_some() && username == user.username;
    if !came_with_user || !came_alone || !has_its_username {
        return None;
    }

    let display_name = display_name.or_else(|| username.clone());
    Some((oldest, Provisioned { username, display_name, picture, ..Provisioned::default() }))
}

/// Carries the name and the picture over. One that the provider has left out stays as it is.
pub(super) fn follow_details(user: &mut User, given: &mut Provisioned, old: &Profile, new: &Profile) {
    let mut display_name = new.display_name.as_ref();
    // The username stands in for a name that the provider has never sent.
    if display_name.is_none() && given.display_name == old.username {
        display_name = new.username.as_ref();
    }

    follow_field(&mut user.display_name, &mut given.display_name, display_name);
    follow_field(&mut user.picture, &mut given.picture, new.picture.as_ref());
}

fn follow_field(own: &mut Option<String>, given: &mut Option<String>, new: Option<&String>) {
    if own == given && new.is_some() {
        *own = new.cloned();
        *given = new.cloned();
    }
}

/// Gives a user the username that their source last reported, and a managed one the rest of its profile too. People
/// sign in with these, so call this only once a sign-in has met every rule. What is taken is reported, and tried again
/// the next time.
pub(crate) async fn follow_source(tenant: &Tenant, id: &UserId) -> Result<()> {
    let Some(account) = find_account(tenant, id).await? else { return Ok(()) };
    let Some((due, given)) = due_state(tenant, &mut tenant.read(), &account).await? else { return Ok(()) };
    let is_reported = source_of(tenant, &account).is_some_and(|(_, stored)| stored.clashes == given.clashes);
    if due.user == account.user && is_reported {
        return Ok(());
    }

    match store_due_state(tenant, id).await {
        // Someone else has just taken the name, which is no reason to refuse the sign-in.
        Err(error) if error.kind == ErrorKind::Conflict => Ok(()),
        result => result,
    }
}

/// The account as its source would have it, and what to remember of that. None if it has no source.
async fn due_state(tenant: &Tenant, reader: &mut Reader, account: &Account) -> Result<Option<(Account, Provisioned)>> {
    let Some((source, mut given)) = source_of(tenant, account) else { return Ok(None) };
    let mut due = account.clone();

    if account.user.username == given.username {
        due.user.username = due_username(reader, &account.user, &source.profile).await?;
        given.username.clone_from(&due.user.username);
    }
    if managed::is_managing(tenant, &source.instance) {
        follow_manager(reader, &mut due.user, &mut given, &source.profile).await?;
        provider_attributes::follow(tenant, &source.instance, &mut due.user, &mut given.attributes, &source.profile);
    }
    given.clashes = clashes::clashes_of(tenant, reader, account).await?;
    Ok(Some((due, given)))
}

/// Overwrites what was edited here. What the provider leaves out stays.
async fn follow_manager(
    reader: &mut Reader,
    user: &mut User,
    given: &mut Provisioned,
    profile: &Profile,
) -> Result<()> {
    follow_field(&mut user.display_name, &mut given.display_name, profile.display_name.as_ref());
    follow_field(&mut user.picture, &mut given.picture, profile.picture.as_ref());

    if let Some(email) = &profile.email
        && !same_address(user.email.as_ref(), Some(email))
        && may_have_address(reader, &user.id, email, profile.email_verified).await?
    {
        user.email = Some(email.clone());
        user.email_verified = profile.email_verified;
    }
    Ok(())
}

/// The provider's username if it is free. Or else the present one, unless it has become someone else's address.
async fn due_username(reader: &mut Reader, user: &User, profile: &Profile) -> Result<Option<String>> {
    if let Some(username) = &profile.username
        && profile.username != user.username
        && may_have_username(reader, &user.id, username).await?
    {
        return Ok(Some(username.clone()));
    }
    if let Some(username) = &user.username
        && is_address_of_another(reader, &user.id, username).await?
    {
        return Ok(None);
    }
    Ok(user.username.clone())
}

async fn store_due_state(tenant: &Tenant, id: &UserId) -> Result<()> {
    let mut tx = tenant.write().await?;
    let Some(before) = tx.lock_and_read_account(id).await? else { return Ok(()) };
    let Some((source, stored)) = source_of(tenant, &before) else { return Ok(()) };
    let Some((after, given)) = due_state(tenant, &mut tx, &before).await? else { return Ok(()) };

    let origin = Origin::server();
    update_user(tenant, &mut tx, &before, &after, &origin).await?;
    for clash in &given.clashes {
        if !stored.clashes.contains(clash) {
            let instance = source.instance.clone();
            let event = Event::IdentityClashed { instance, field: clash.field, problem: clash.problem };
            tx.record(event.by(&origin).about(id));
        }
    }
    tx.set_identity_provisioned(source, given).await?;
    Ok(tx.commit().await?)
}

/// Unlike a username that someone chooses here, a provider's may have apostrophes, or the form of an address.
pub(super) fn is_usable_username(username: &str) -> bool {
    check_username(&username.replace(['\'', '’'], "-")).is_ok() || check_email(username).is_ok()
}

/// An unverified address may not be another user's username either.
pub(super) async fn may_have_address(
    reader: &mut Reader,
    user: &UserId,
    email: &str,
    is_verified: bool,
) -> Result<bool> {
    if reader.user_by_email(email).await?.is_some_and(|owner| owner.id != *user) {
        return Ok(false);
    }
    Ok(is_verified || reader.user_by_username(email).await?.is_none_or(|owner| owner.id == *user))
}

pub(super) async fn may_have_username(reader: &mut Reader, user: &UserId, username: &str) -> Result<bool> {
    if !is_usable_username(username) {
        return Ok(false);
    }
    if is_address_of_another(reader, user, username).await? {
        return Ok(false);
    }
    Ok(reader.user_by_username(username).await?.is_none_or(|owner| owner.id == *user))
}

async fn is_address_of_another(reader: &mut Reader, user: &UserId, username: &str) -> Result<bool> {
    if !username.contains('@') {
        return Ok(false);
    }
    Ok(reader.user_by_email(username).await?.is_some_and(|owner| owner.id != *user))
}

#[cfg(test)]
mod tests {
    use mortise_model::{IdentityState, Timestamp};

    use super::*;

    const CREATED: Timestamp = Timestamp::from_secs(1_800_000_000);

    /// An account as 0.1.0 stored it, with identities that were made so many seconds after the user.
    fn unmarked(username: Option<&str>, delays: &[i64]) -> Account {
        let identity = |seconds: &i64| Identity {
            id: "identity".into(),
            user_id: "sam".into(),
            instance: "corp".into(),
            subject: "7".into(),
            authority: "corp.example".into(),
            state: IdentityState::Valid,
            confirms: false,
            revalidated: false,
            profile: Profile { username: Some("user1".to_owned()), ..Profile::default() },
            provisioned: None,
            created_at: CREATED + Span::secs(*seconds),
            last_used_at: None,
        };
        Account {
            user: User { username: username.map(str::to_owned), ..User::new("sam".into(), CREATED) },
            roles: Vec::new(),
            hook_roles: Vec::new(),
            memberships: Vec::new(),
            identities: delays.iter().map(identity).collect(),
        }
    }

    #[test]
    fn an_unmarked_identity_is_the_source_only_if_everything_says_so() {
        assert!(unmarked_source(&unmarked(Some("user1"), &[1, 600])).is_some());

        assert!(unmarked_source(&unmarked(Some("user1"), &[600])).is_none(), "linked later");
        assert!(unmarked_source(&unmarked(Some("user1"), &[0, 0])).is_none(), "imported with another");
        assert!(unmarked_source(&unmarked(Some("chosen"), &[0])).is_none(), "edited");
        assert!(unmarked_source(&unmarked(None, &[0])).is_none(), "left out or removed");
    }
}

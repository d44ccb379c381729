//! Users' accounts, and what they do with their own.

mod first_admin;
mod links;
mod privacy;
mod profile;
mod recovery;
mod rescue;

use std::sync::Arc;

pub use links::{ConsentView, CredentialView, IdentityView, SessionView};
use mortise_model::{Identity, Instance, NewEvent, Profile, Role, User, UserId};
use mortise_store::{Reader, RoleSource, Tx};
pub use profile::ProfileChange;
pub use recovery::LinkPurpose;
pub(crate) use recovery::withdraw_password_links;
pub use rescue::Rescue;
use serde::Serialize;

use crate::crypto::new_id;
use crate::hooks::{Occasion, Point};
use crate::setup::Rights;
use crate::signin::Proof;
use crate::{Error, ErrorKind, Result, Tenant, text};

/// A user with all that decides what they may do.
#[derive(Clone)]
pub struct Account {
    pub user: User,
    /// Those given directly.
    pub roles: Vec<String>,
    pub hook_roles: Vec<String>,
    pub identities: Vec<Identity>,
}

impl Account {
    /// Whether nothing that decides their rights differs.
    pub(crate) fn is_same_holder(&self, other: &Self) -> bool {
        let profiles = |account: &Self| -> Vec<Profile> {
            account.identities.iter().map(|identity| identity.profile.clone()).collect()
        };
        self.user == other.user
            && self.roles == other.roles
            && self.hook_roles == other.hook_roles
            && profiles(self) == profiles(other)
    }

    pub(crate) async fn load(reader: &mut Reader, id: &UserId) -> Result<Option<Self>> {
        let Some(user) = reader.user(id).await? else { return Ok(None) };
        Ok(Some(Self {
            user,
            roles: reader.roles_of(id, RoleSource::Direct).await?,
            hook_roles: reader.roles_of(id, RoleSource::Hook).await?,
            identities: reader.identities_of(id).await?,
        }))
    }
}

/// A user, with what they are and may do now.
#[derive(Serialize, utoipa::ToSchema)]
pub struct UserView {
    #[serde(flatten)]
    pub user: User,
    #[serde(flatten)]
    pub rights: Rights,
}

pub(crate) struct NewUser {
    pub(crate) user: User,
    /// Besides the tenant's default role.
    pub(crate) roles: Vec<String>,
    pub(crate) identities: Vec<Proof>,
}

impl NewUser {
    pub(crate) fn new(user: User, roles: Vec<String>) -> Self {
        Self { user, roles, identities: Vec::new() }
    }
}

pub(crate) fn taken(field: &str) -> Error {
    let text = match field {
        "username" => text!("That username is taken."),
        "email" => text!("There is already an account with that email address."),
        _ => text!("That identity belongs to another account."),
    };
    ErrorKind::Conflict.because(text).in_field(field)
}

impl Tenant {
    pub async fn account(&self, id: &UserId) -> Result<Option<Arc<Account>>> {
        let caches = &self.core.caches;
        let load = async { Ok(Account::load(&mut self.read(), id).await?.map(Arc::new)) };
        caches.get(&caches.accounts, (self.id().clone(), id.clone()), load).await
    }

    pub(crate) async fn existing_account(&self, id: &UserId) -> Result<Arc<Account>> {
        self.account(id).await?.ok_or_else(|| Error::not_found("user"))
    }

    pub async fn view_user(&self, id: &UserId) -> Result<UserView> {
        let account = self.existing_account(id).await?;
        Ok(UserView { user: account.user.clone(), rights: self.setup.rights_of(&account) })
    }

    pub(crate) fn blank_user(&self) -> Result<User> {
        Ok(User::new(new_id(self.now())?, self.now()))
    }

    /// The unique keys decide in the end. This is for an error that names the field.
    pub(crate) async fn check_names_free(&self, reader: &mut Reader, user: &User) -> Result<()> {
        let is_other = |owner: Option<User>| owner.is_some_and(|owner| owner.id != user.id);
        if let Some(email) = &user.email
            && is_other(reader.user_by_email(email).await?)
        {
            return Err(taken("email"));
        }
        match &user.username {
            Some(username) if is_other(reader.user_by_username(username).await?) => Err(taken("username")),
            _ => Ok(()),
        }
    }

    /// Puts a user whom an admin is making to the hooks, which may give them their id and roles.
    pub(crate) async fn vetted(&self, mut new: NewUser) -> Result<NewUser> {
        // A hook may make the user elsewhere too, so it is not asked about one who cannot be made here.
        self.check_names_free(&mut self.read(), &new.user).await?;
        let profile = Profile { attributes: new.user.attributes.clone(), ..crate::services::profile_of(&new.user) };
        let occasion =
            || Occasion { profile: Some(profile), instance: Some(Instance::PASSWORD), ..Occasion::default() };
        let effects = self.run_hooks(Point::Registration, occasion).await?;
        new.user.id = effects.user_id.unwrap_or(new.user.id);
        new.roles.extend(effects.roles);
        Ok(new)
    }

    pub(crate) async fn insert_user(&self, tx: &mut Tx, new: NewUser, event: NewEvent) -> Result<()> {
        let NewUser { user, mut roles, identities } = new;
        user.check()?;
        self.check_names_free(tx, &user).await?;
        if !tx.claim_subject(&user.id).await? {
            return Err(ErrorKind::Conflict.because("That id is, or has been, a user's or a client's.").in_field("id"));
        }
        tx.insert_user(&user).await?;
        roles.push(self.settings().registration.default_role.clone());
        tx.set_roles(&user.id, RoleSource::Direct, &roles).await?;
        for proof in &identities {
            self.attach(tx, &user.id, proof, None).await?;
        }
        tx.record(event.about(&user.id));
        Ok(())
    }

    pub(crate) async fn save_user(&self, tx: &mut Tx, user: User, event: NewEvent) -> Result<()> {
        user.check()?;
        self.check_names_free(tx, &user).await?;
        tx.record(event.about(&user.id));
        Ok(tx.update_user(&User { updated_at: self.now(), ..user }).await?)
    }

    /// After a change to `before` under the management lock: refuses it if it took the last admin away.
    pub(crate) async fn keep_an_admin(&self, tx: &mut Tx, before: &Account) -> Result<()> {
        let was_admin = before.user.enabled && before.roles.iter().any(|role| role == Role::ADMIN);
        let is_fine = !was_admin || !tx.holders_of(Role::ADMIN, 1).await?.is_empty();
        ErrorKind::Conflict.unless(is_fine, text!("This is the last admin. Make another one first."))
    }
}

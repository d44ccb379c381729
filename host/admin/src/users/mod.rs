//! Managing users and their sessions.

mod escalation;
mod fields;
mod helpdesk;
mod helpdesk_scope;
mod impersonation;
mod links;
mod many;
mod new_user;
mod rescue;
mod rescue_advice;
mod search;
mod standing;

use std::collections::BTreeSet;

pub use fields::UserFields;
pub use helpdesk::{Help, IssuedCode, TemporaryPassword};
pub use many::{ActionOnUsers, UserAction, UserOutcome};
use mortise_identity::account::{self, SessionView};
use mortise_identity::directory::passwords::{self, LinkPurpose};
use mortise_identity::hashing::PasswordHash;
use mortise_identity::identities::{self, Proof};
use mortise_identity::last_admin::{self, GuardedTx};
use mortise_identity::setup::require_same_id;
use mortise_identity::{Result, directory, sessions};
use mortise_model::permission::{USERS_READ, USERS_WRITE};
use mortise_model::{
    Account, Event, Invalid, JsonObject, Locale, Origin, RoleId, SessionId, Timestamp, User, UserId, UserState,
};
use mortise_store::{Standing, Tx};
pub(crate) use new_user::NewUser;
pub use rescue::{Rescue, Rescued};
use serde::Serialize;
pub use standing::{BanQuery, BanView, ClashingUser};
use utoipa::ToSchema;

use crate::Admin;

type PatchFor<'a> = dyn Fn(&Account) -> JsonObject + Sync + 'a;

#[derive(Serialize, ToSchema)]
pub struct AdminUserView {
    #[serde(flatten)]
    pub user: User,
    pub state: UserState,
    /// Until when wrong guesses keep them waiting, at some instance and from some network.
    pub locked_until: Option<Timestamp>,
    pub last_sign_in_at: Option<Timestamp>,
    /// The instance whose provider owns the account.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub managed_by: Option<String>,
    /// Whether the provider that the account follows has dropped the person.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    pub gone: bool,
    /// Those given directly, as they are written.
    #[schema(value_type = Vec<String>)]
    pub roles: Vec<RoleId>,
    /// With those from groups and hooks, as in tokens.
    #[schema(value_type = BTreeSet<String>)]
    pub effective_roles: BTreeSet<RoleId>,
    pub groups: BTreeSet<String>,
    pub permissions: BTreeSet<String>,
}

impl Admin {
    pub async fn get_user(&self, id: &UserId) -> Result<AdminUserView> {
        self.require_helpdesk_of(id, USERS_READ).await?;
        self.load_view(id).await
    }

    pub async fn create_user(&self, fields: UserFields) -> Result<AdminUserView> {
        self.caller.require(USERS_WRITE)?;
        self.require_can_grant_roles(&fields.roles)?;
        let user = fields.apply_to(&directory::blank_user(&self.tenant)?)?;
        self.require_can_grant_groups(user.groups())?;
        Invalid::unless(user.username.is_some() || user.email.is_some(), "email", "or `username` is required")?;

        let mut new = NewUser::new(user, fields.roles.clone());
        if let Some(password) = self.password_proof(&fields, &new.user).await? {
            new.identities.push(password);
        }
        // A user who comes with an id already exists wherever a hook would create them.
        if fields.id.is_none() {
            new.run_registration_hooks(&self.tenant).await?;
        } else {
            Box::pin(self.require_no_rights_elsewhere(&new.user, true)).await?;
            Box::pin(new.confirm_id(&self.tenant)).await?;
        }
        self.check_new_user(&new).await?;

        let mut tx = self.tenant.write().await?;
        new.insert(&self.tenant, &mut tx, &self.origin()).await?;
        if fields.invite {
            self.invite(&mut tx, &new.user).await?;
        }
        tx.commit().await?;

        self.load_view(&new.user.id).await
    }

    pub async fn change_user(&self, id: &UserId, patch: JsonObject) -> Result<AdminUserView> {
        self.change_user_by(id, &|_| patch.clone()).await
    }

    /// For a patch that depends on the account. It is made again once that is locked, so no other change is lost.
    async fn change_user_by(&self, id: &UserId, patch_for: &PatchFor<'_>) -> Result<AdminUserView> {
        self.caller.require(USERS_WRITE)?;

        // Hashing, hooks and directories are slow, so they work on a snapshot while no transaction is open.
        let snapshot = directory::account(&self.tenant, id).await?;
        let fields = UserFields::patched(&snapshot, &patch_for(&snapshot))?;
        let password = self.password_proof(&fields, &fields.apply_to(&snapshot.user)?).await?;
        let checked = self.check_no_escalation(&snapshot, &fields).await?;

        let (mut tx, before) = self.begin_user_change(id).await?;
        self.require_unchanged(&checked, &before)?;
        let fields = UserFields::patched(&before, &patch_for(&before))?;
        let after = self.account_after(&before, &fields)?;

        if let Some(password) = &password {
            identities::attach(&self.tenant, &mut tx, id, password, None).await?;
            tx.delete_tickets_of(id).await?;
            tx.record(Event::PasswordChanged.by(&self.caller).about(id));
        }
        directory::update_user(&self.tenant, &mut tx, &before, &after, &self.origin()).await?;
        // The invitation comes last, because a new password and disabling both delete the user's links.
        if fields.invite {
            self.invite(&mut tx, &after.user).await?;
        }
        tx.commit().await?;

        self.load_view(id).await
    }

    pub async fn delete_user(&self, id: &UserId) -> Result<()> {
        self.caller.require(USERS_WRITE)?;
        let (mut tx, before) = last_admin::begin_user_change(&self.tenant, &self.caller, id).await?;
        if !self.caller.is_user(id) {
            self.require_can_change(&before)?;
        }
        for identity in &before.identities {
            self.caller.require_can_unblock(identity)?;
        }

        directory::erase_user(&self.tenant, &mut tx, &before, &self.origin()).await?;
        tx.commit().await
    }

    pub async fn sessions_of(&self, id: &UserId) -> Result<Vec<SessionView>> {
        self.require_helpdesk_of(id, USERS_READ).await?;
        account::view_sessions(&self.tenant, &self.caller, id).await
    }

    /// Ends one of a user's sessions, or all. Returns how many there were.
    pub async fn end_sessions(&self, user: &UserId, only: Option<&SessionId>) -> Result<usize> {
        if self.caller.is_user(user) {
            return account::end_own_sessions(&self.tenant, &self.caller, only).await;
        }
        self.caller.require(USERS_WRITE)?;
        let account = directory::account(&self.tenant, user).await?;
        self.require_can_change(&account)?;

        sessions::revoke_of_user(&self.tenant, user, only, Origin::from(&self.caller)).await
    }

    /// Locks a user for a change, if the caller holds every permission that they do.
    async fn begin_user_change(&self, id: &UserId) -> Result<(GuardedTx, Account)> {
        let (tx, account) = last_admin::begin_user_change(&self.tenant, &self.caller, id).await?;
        self.require_can_change(&account)?;
        Ok((tx, account))
    }

    /// The account with `fields` applied, if the caller may give the groups and roles in them.
    fn account_after(&self, before: &Account, fields: &UserFields) -> Result<Account> {
        let user = fields.apply_to(&before.user)?;
        require_same_id(before.user.id.as_str(), user.id.as_str())?;

        let old_groups: BTreeSet<&str> = before.user.groups().collect();
        self.require_can_grant_groups(user.groups().filter(|group| !old_groups.contains(group)))?;
        if fields.roles != before.roles {
            self.require_can_grant_roles(&fields.roles)?;
        }
        Ok(Account { user, roles: fields.roles.clone(), ..before.clone() })
    }

    /// None if `fields` set no password.
    async fn password_proof(&self, fields: &UserFields, user: &User) -> Result<Option<Proof>> {
        let hash = match (&fields.password, &fields.password_hash) {
            (Some(_), Some(_)) => return Err(Invalid::new("password", "rules out `password_hash`").into()),
            (Some(password), None) => identities::hash_new_password(&self.tenant, password, user).await?,
            (None, Some(hash)) => PasswordHash::import(hash)?,
            (None, None) => return Ok(None),
        };
        Ok(Some(identities::password_proof(&self.tenant, hash).await?))
    }

    async fn invite(&self, tx: &mut Tx, user: &User) -> Result<()> {
        let locale = directory::mail_locale(user, Locale::default());
        tx.record(Event::UserInvited.by(&self.caller).about(&user.id));
        passwords::mail_link(&self.tenant, tx, user, LinkPurpose::Invitation, locale).await
    }

    async fn load_view(&self, id: &UserId) -> Result<AdminUserView> {
        let account = directory::account(&self.tenant, id).await?;
        let standing = self.standing_of(id).await?;
        Ok(self.view_of(&account, standing))
    }

    fn view_of(&self, account: &Account, standing: Standing) -> AdminUserView {
        let now = self.tenant.now();
        let locked_until = standing.locked_until.filter(|until| *until > now);
        let rights = self.tenant.setup.rights_of(account);
        AdminUserView {
            user: account.user.clone(),
            state: UserState::of(account, locked_until.is_some(), now),
            locked_until,
            last_sign_in_at: standing.last_sign_in_at,
            managed_by: directory::managed::manager_of(&self.tenant, account)
                .map(|manager| manager.instance.to_string()),
            gone: account.identities.iter().any(mortise_model::Identity::is_gone),
            roles: account.roles.clone(),
            effective_roles: rights.roles,
            groups: rights.groups,
            permissions: rights.permissions,
        }
    }
}

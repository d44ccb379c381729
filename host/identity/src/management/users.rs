use std::collections::BTreeSet;

use mortise_model::permission::{USERS_READ, USERS_WRITE};
use mortise_model::{Identity, IdentityId, IdentityState, Invalid, JsonObject, Secret, User, UserId, check_username};
use mortise_store::{RoleSource, SessionsOf, Tx, UserSearch};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Listing, Page, patched, require_same_id};
use crate::accounts::{Account, IdentityView, LinkPurpose, NewUser, SessionView};
use crate::messages::Locale;
use crate::passwords::PasswordHash;
use crate::setup::{Rights, SeedIdentity};
use crate::signin::Proof;
use crate::vault::VaultState;
use crate::{Caller, Error, ErrorKind, Result, Tenant};

/// What an admin writes about a user.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UserFields {
    /// Only for a new user; by default a random one.
    id: Option<UserId>,
    username: Option<String>,
    email: Option<String>,
    /// False again whenever the address changes without it.
    email_verified: bool,
    display_name: Option<String>,
    picture: Option<String>,
    locale: Option<String>,
    /// True by default.
    enabled: Option<bool>,
    #[schema(value_type = Object)]
    attributes: JsonObject,
    /// The roles given directly. A new user also gets the default role.
    roles: Vec<String>,
    /// Sets the password, and ends the user's sessions.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    password: Option<Secret>,
    /// The same, from an Argon2, bcrypt, PBKDF2 or scrypt hash.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    password_hash: Option<Secret>,
    /// Mails the user a link at which to choose a password.
    #[serde(skip_serializing)]
    #[schema(write_only)]
    invite: bool,
}

#[derive(Serialize, ToSchema)]
pub struct AdminUserView {
    #[serde(flatten)]
    pub user: User,
    /// Those given directly, as they are written.
    pub roles: Vec<String>,
    /// With those from groups and hooks, as in tokens.
    pub effective_roles: BTreeSet<String>,
    pub groups: BTreeSet<String>,
    pub permissions: BTreeSet<String>,
}

impl UserFields {
    fn of(account: &Account) -> Self {
        let User { id, username, email, email_verified, display_name, picture, locale, enabled, attributes, .. } =
            account.user.clone();
        let (id, enabled, roles) = (Some(id), Some(enabled), account.roles.clone());
        Self {
            id,
            username,
            email,
            email_verified,
            display_name,
            picture,
            locale,
            enabled,
            attributes,
            roles,
            ..Self::default()
        }
    }

    fn onto(&self, old: &User) -> Result<User> {
        if self.username != old.username {
            self.username.as_deref().map(check_username).transpose()?;
        }
        let user = User {
            id: self.id.clone().unwrap_or_else(|| old.id.clone()),
            username: self.username.clone(),
            email: self.email.clone(),
            email_verified: self.email_verified && self.email.is_some(),
            display_name: self.display_name.clone(),
            picture: self.picture.clone(),
            locale: self.locale.clone(),
            enabled: self.enabled.unwrap_or(true),
            attributes: self.attributes.clone(),
            ..old.clone()
        };
        Ok(user.check().map(|()| user)?)
    }
}

/// Groups open clients and services as permissions do, so nobody but an admin gives one that they are not in.
fn check_groups_grantable(caller: &Caller, user: &User, before: Option<&User>) -> Result<()> {
    let is_new = |group: &&str| before.is_none_or(|before| before.groups().all(|held| held != *group));
    let holds = user.groups().filter(is_new).all(|group| caller.rights.groups.contains(group));
    ErrorKind::Forbidden
        .unless(holds || caller.rights.is_admin(), "Only an admin can give a group that they are not in.")
}

impl Tenant {
    /// Begins a change to a user, if the caller holds every permission that they do.
    pub(crate) async fn begin_user_change(&self, caller: &Caller, id: &UserId) -> Result<(Tx, Account)> {
        let (tx, account) = self.lock_account(id).await?;
        caller.require_cover(&self.setup.dormant_rights_of(&account))?;
        Ok((tx, account))
    }

    pub(crate) async fn lock_account(&self, id: &UserId) -> Result<(Tx, Account)> {
        let mut tx = self.write().await?;
        tx.lock_management().await?;
        tx.lock_user(id).await?;
        let account = Account::load(&mut tx, id).await?.ok_or_else(|| Error::not_found("user"))?;
        Ok((tx, account))
    }

    async fn admin_view(&self, id: &UserId) -> Result<AdminUserView> {
        let account = self.existing_account(id).await?;
        let Rights { groups, roles: effective_roles, permissions } = self.setup.rights_of(&account);
        Ok(AdminUserView {
            user: account.user.clone(),
            roles: account.roles.clone(),
            effective_roles,
            groups,
            permissions,
        })
    }

    pub async fn list_users(&self, caller: &Caller, listing: &Listing) -> Result<Page<AdminUserView>> {
        caller.require(USERS_READ)?;
        let search =
            UserSearch { text: &listing.q, usernames_only: false, after: &listing.cursor, limit: listing.to_fetch()? };
        let page = listing.page(self.read().users(&search).await?, |user| user.id.to_string())?;
        let mut items = Vec::new();
        for user in &page.items {
            match self.admin_view(&user.id).await {
                // Deleted just now.
                Err(error) if error.kind == ErrorKind::NotFound => {}
                view => items.push(view?),
            }
        }
        Ok(Page { items, next_cursor: page.next_cursor })
    }

    pub async fn get_user(&self, caller: &Caller, id: &UserId) -> Result<AdminUserView> {
        caller.require(USERS_READ)?;
        self.admin_view(id).await
    }

    fn check_grantable(&self, caller: &Caller, roles: &[String]) -> Result<()> {
        self.setup.check_roles_exist("roles", roles)?;
        caller.require_cover(&self.setup.rights_beyond_default(roles))
    }

    async fn password_of(&self, fields: &UserFields, user: &User) -> Result<Option<Proof>> {
        let hash = match (&fields.password, &fields.password_hash) {
            (Some(_), Some(_)) => return Err(Invalid::new("password", "rules out `password_hash`").into()),
            (Some(password), None) => self.new_password(password, user).await?,
            (None, Some(hash)) => PasswordHash::import(hash)?,
            (None, None) => return Ok(None),
        };
        self.password_proof(hash).await.map(Some)
    }

    async fn invite(&self, tx: &mut Tx, caller: &Caller, user: &User) -> Result<()> {
        let locale = user.locale.as_deref().and_then(Locale::of_tag).unwrap_or_default();
        tx.record(self.act("user.invited", caller).about(&user.id));
        self.mail_password_link(tx, user, LinkPurpose::Invitation, locale).await
    }

    pub async fn create_user(&self, caller: &Caller, fields: UserFields) -> Result<AdminUserView> {
        caller.require(USERS_WRITE)?;
        self.check_grantable(caller, &fields.roles)?;
        let user = fields.onto(&self.blank_user()?)?;
        check_groups_grantable(caller, &user, None)?;
        Invalid::unless(user.username.is_some() || user.email.is_some(), "email", "or `username` is required")?;
        let mut new = NewUser::new(user.clone(), fields.roles.clone());
        new.identities.extend(self.password_of(&fields, &user).await?);
        // With an id, the user exists already wherever a hook would make them.
        let new = if fields.id.is_some() { new } else { self.vetted(new).await? };
        let user = new.user.clone();
        let mut account =
            Account { user: user.clone(), roles: new.roles.clone(), hook_roles: Vec::new(), identities: Vec::new() };
        account.roles.push(self.settings().registration.default_role.clone());
        self.require_no_new_permissions(caller, &account).await?;
        let mut tx = self.write().await?;
        self.insert_user(&mut tx, new, self.act("user.created", caller)).await?;
        if fields.invite {
            self.invite(&mut tx, caller, &user).await?;
        }
        tx.commit().await?;
        self.admin_view(&user.id).await
    }

    /// Hooks and directories are asked here, so no transaction may be open. Returns the account that was judged.
    async fn check_no_escalation(
        &self,
        caller: &Caller,
        seen: &Account,
        fields: &UserFields,
        vouches: bool,
    ) -> Result<Account> {
        let mut user = fields.onto(&seen.user)?;
        user.email_verified &= vouches || user.email == seen.user.email;
        let is_own = caller.subject == *seen.user.id;
        let sets_password = fields.password.is_some() || fields.password_hash.is_some();
        let takes_over = !is_own && (sets_password || super::escalation::redirects_mail(&seen.user, &user));

        let before = if takes_over { self.account_for_takeover(caller, seen).await? } else { seen.clone() };
        let after = Account { user, roles: fields.roles.clone(), ..before.clone() };
        if is_own {
            self.require_no_own_gain(caller, &before, &after).await?;
        } else if takes_over {
            // What the change takes away counts too, since giving it back afterwards is allowed.
            self.require_can_take_over(caller, &before).await?;
            self.require_can_take_over(caller, &after).await?;
        } else if after.user.enabled {
            self.require_no_new_permissions(caller, &after).await?;
        }
        Ok(before)
    }

    pub async fn change_user(&self, caller: &Caller, id: &UserId, patch: JsonObject) -> Result<AdminUserView> {
        caller.require(USERS_WRITE)?;
        let vouches = patch.contains_key("email_verified");
        // Hashing must not hold the transaction up, so the patch is read once for that and once for real.
        let seen = self.existing_account(id).await?;
        let fields: UserFields = patched(&UserFields::of(&seen), patch.clone())?;
        let password = self.password_of(&fields, &fields.onto(&seen.user)?).await?;
        let checked = self.check_no_escalation(caller, &seen, &fields, vouches).await?;

        let (mut tx, before) = self.begin_user_change(caller, id).await?;
        if !caller.rights.is_admin() && !checked.is_same_holder(&before) {
            return Err(mortise_store::Error::Conflict.into());
        }
        let fields: UserFields = patched(&UserFields::of(&before), patch)?;
        let mut user = fields.onto(&before.user)?;
        require_same_id(id, &user.id)?;
        check_groups_grantable(caller, &user, Some(&before.user))?;
        user.email_verified &= vouches || user.email == before.user.email;
        if fields.roles != before.roles {
            self.check_grantable(caller, &fields.roles)?;
            tx.set_roles(id, RoleSource::Direct, &fields.roles).await?;
        }
        if !user.enabled {
            self.end_sessions(&mut tx, SessionsOf::User(id)).await?;
            tx.delete_tickets_of(id).await?;
        }
        if let Some(password) = &password {
            self.attach(&mut tx, id, password, None).await?;
            tx.delete_tickets_of(id).await?;
            tx.record(self.act("password.changed", caller).about(id));
        }
        if fields.invite {
            self.invite(&mut tx, caller, &user).await?;
        }
        let event = self.act("user.updated", caller).with("enabled", user.enabled).with("roles", fields.roles);
        self.save_user(&mut tx, user, event).await?;
        self.keep_an_admin(&mut tx, &before).await?;
        tx.commit().await?;
        self.admin_view(id).await
    }

    pub async fn delete_user(&self, caller: &Caller, id: &UserId) -> Result<()> {
        caller.require(USERS_WRITE)?;
        self.erase_user(caller, id).await
    }

    pub async fn sessions_of(&self, caller: &Caller, id: &UserId) -> Result<Vec<SessionView>> {
        caller.require(USERS_READ)?;
        self.view_sessions(caller, id).await
    }

    pub async fn identities_of(&self, caller: &Caller, id: &UserId) -> Result<Vec<IdentityView>> {
        caller.require(USERS_READ)?;
        self.view_identities(id).await
    }

    /// Links a subject at an instance to a user, on the caller's word.
    pub async fn link_identity(&self, caller: &Caller, id: &UserId, identity: &SeedIdentity) -> Result<Identity> {
        // Whatever roles the subject's groups or a hook give, once its owner signs in, go to this user.
        caller.require_admin()?;
        let proof = self.vouched_proof(identity).await?;
        let (mut tx, _) = self.begin_user_change(caller, id).await?;

        let identity = self.attach(&mut tx, id, &proof, None).await?;
        tx.record(self.act("identity.linked", caller).about(id).with("instance", &*identity.instance));
        tx.commit().await?;
        Ok(identity)
    }

    /// Blocks or unblocks an identity; with no state, removes it, which is how a lost factor is reset.
    pub async fn change_identity(
        &self,
        caller: &Caller,
        id: &UserId,
        identity: &IdentityId,
        state: Option<IdentityState>,
    ) -> Result<()> {
        caller.require(USERS_WRITE)?;
        let (mut tx, account) = self.begin_user_change(caller, id).await?;
        let identity = account.identity(identity)?;
        caller.require_say_over(identity)?;
        match state {
            None => self.remove_identity(&mut tx, identity, caller).await?,
            Some(state) => {
                if state == IdentityState::Blocked {
                    self.end_sessions(&mut tx, SessionsOf::Identity(&identity.id)).await?;
                }
                tx.set_identity_state(identity, state).await?;
                let event = self.act("identity.updated", caller).about(id).with("instance", &*identity.instance);
                tx.record(event.with("blocked", state == IdentityState::Blocked));
            }
        }
        Ok(tx.commit().await?)
    }

    /// Refreshes an identity's provider tokens if they are due, and says whether they work.
    pub async fn check_vault(&self, caller: &Caller, id: &UserId, identity: &IdentityId) -> Result<VaultState> {
        caller.require(USERS_WRITE)?;
        match self.vault_tokens(self.existing_account(id).await?.identity(identity)?).await {
            Ok(_) => Ok(VaultState::Connected),
            Err(error) if error.kind == ErrorKind::ReconnectRequired => Ok(VaultState::Reconnect),
            Err(error) if error.kind == ErrorKind::NotFound => Ok(VaultState::None),
            Err(error) => Err(error),
        }
    }
}

//! Users whom the configuration file creates.

use mortise_identity::crypto::{digest, new_id};
use mortise_identity::hashing::PasswordHash;
use mortise_identity::plugins::hooks::IdHooks;
use mortise_identity::{Result, Tenant, identities, plugins};
use mortise_model::{
    InstanceId, Invalid, JsonObject, Origin, RoleId, Secret, Timestamp, User, UserId, check_username, login_key,
};
use mortise_store::Reader;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::users::NewUser;

/// A user to create if absent. After that, the file changes only their groups.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SeedUser {
    pub id: Option<UserId>,
    pub username: Option<String>,
    pub email: Option<String>,
    /// True by default: the operator vouches for the address.
    pub email_verified: Option<bool>,
    pub display_name: Option<String>,
    pub enabled: Option<bool>,
    pub ends_at: Option<Timestamp>,
    pub password: Option<Secret>,
    pub password_hash: Option<Secret>,
    pub roles: Vec<RoleId>,
    /// Names or ids.
    pub groups: Vec<String>,
    pub attributes: JsonObject,
    pub identities: Vec<SeedIdentity>,
}

/// A link to a subject at an instance.
#[derive(Clone, PartialEq, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SeedIdentity {
    #[schema(value_type = String)]
    pub instance: InstanceId,
    pub subject: String,
}

impl SeedUser {
    /// What tells this entry from the others.
    pub(super) fn login(&self) -> &str {
        self.username.as_deref().or(self.email.as_deref()).unwrap_or_default()
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless(!self.login().is_empty(), "username", "or `email` is required")?;
        if let Some(username) = &self.username {
            check_username(username)?;
        }
        self.user("new".into(), Timestamp::NEVER).check()?;

        match (&self.password, &self.password_hash) {
            (Some(_), Some(_)) => Err(Invalid::new("password", "rules out `password_hash`")),
            (Some(password), None) => Invalid::unless(!password.expose().is_empty(), "password", "must not be empty"),
            (None, Some(hash)) => PasswordHash::import(hash).map(drop),
            (None, None) => Ok(()),
        }
    }

    /// Each entry is seeded once, so that a user who was renamed or erased does not come back with the file's password.
    pub(super) async fn create_once(&self, tenant: &Tenant) -> Result<()> {
        let login = self.login();
        let marker = self.marker();
        if tenant.read().is_subject_claimed(&marker).await? {
            return Ok(());
        }
        let mut new = self.new_user(tenant).await?;
        // A hook's service may be down, which must not keep the server from starting. The next start tries again.
        if let Some(password) = &self.password
            && let Err(cause) = plugins::screen_password(tenant, password.expose(), (&new.user).into()).await
        {
            tracing::warn!(tenant = %tenant.id(), login, %cause, "a user of the file is not created");
            return Ok(());
        }
        if let Err(cause) = Box::pin(self.ask_for_id(tenant, &mut new)).await {
            tracing::warn!(tenant = %tenant.id(), login, %cause, "a user of the file is not created yet");
            return Ok(());
        }

        let mut tx = tenant.write().await?;
        let exists = self.exists(&mut tx).await?;
        let is_first_time = tx.claim_subject(&marker).await?;
        if is_first_time && !exists {
            new.insert(tenant, &mut tx, &Origin::server()).await?;
            tx.claim_subject(&self.creation_marker(&new.user.id)).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Claimed like a subject. No user or client can have an id with a slash.
    fn marker(&self) -> String {
        format!("seeded/{}", digest(&login_key(self.login())).0)
    }

    /// Whether the entry has not been seeded yet.
    pub(super) async fn is_waiting(&self, tenant: &Tenant) -> Result<bool> {
        Ok(!tenant.read().is_subject_claimed(&self.marker()).await?)
    }

    /// An entry that has an id names a user who must exist already wherever a hook would create them.
    async fn ask_for_id(&self, tenant: &Tenant, new: &mut NewUser) -> Result<()> {
        let hooks = IdHooks::of(tenant).await;
        if hooks.is_empty() || self.exists(&mut tenant.read()).await? {
            return Ok(());
        }
        if self.id.is_some() {
            return hooks.confirm_id(&new.user, self.is_admin(tenant)).await;
        }
        hooks.choose_id(&mut new.user, None, self.is_admin(tenant)).await
    }

    fn is_admin(&self, tenant: &Tenant) -> bool {
        let setup = &tenant.setup;
        let admin_groups = setup.admin_groups();
        let mut groups = self.groups.iter().filter_map(|name| setup.group_by_id_or_name(name));
        setup.gives_admin(&self.roles) || groups.any(|group| admin_groups.iter().any(|admins| admins.id == group.id))
    }

    /// Claimed like a subject, to record that this entry created that user.
    fn creation_marker(&self, user: &UserId) -> String {
        format!("seeded/{}/{user}", digest(&login_key(self.login())).0)
    }

    /// The user with this entry's id, or else the one whom it created. Anyone else may have taken its login.
    pub(super) async fn find_own(&self, tenant: &Tenant) -> Result<Option<UserId>> {
        let mut reader = tenant.read();
        if let Some(id) = &self.id {
            return Ok(reader.user(id).await?.map(|user| user.id));
        }
        let holder = match &self.username {
            Some(username) => reader.user_by_username(username).await?,
            None => reader.user_by_email(self.login()).await?,
        };
        let Some(holder) = holder else { return Ok(None) };
        let is_own = reader.is_subject_claimed(&self.creation_marker(&holder.id)).await?;
        Ok(is_own.then_some(holder.id))
    }

    async fn exists(&self, reader: &mut Reader) -> Result<bool> {
        let login = self.login();
        if reader.user_by_email(login).await?.is_some() {
            return Ok(true);
        }
        let Some(holder) = reader.user_by_username(login).await? else { return Ok(false) };

        // Anyone may call themselves by an address at a provider, which must not keep its owner out.
        let is_verified_address = self.username.is_none() && self.email_verified.unwrap_or(true);
        let is_provisioned = reader.identities_of(&holder.id).await?.iter().any(|held| held.provisioned.is_some());
        Ok(!(is_verified_address && is_provisioned))
    }

    async fn new_user(&self, tenant: &Tenant) -> Result<NewUser> {
        let now = tenant.now();
        let mut new = NewUser::new(self.user(new_id(now)?, now), self.roles.clone());

        let hash = match (&self.password, &self.password_hash) {
            (Some(password), _) => Some(tenant.core.hasher.hash(password.clone()).await?),
            (None, Some(hash)) => Some(PasswordHash::import(hash)?),
            (None, None) => None,
        };
        if let Some(hash) = hash {
            new.identities.push(identities::password_proof(tenant, hash).await?);
        }
        for link in &self.identities {
            new.identities.push(identities::vouched_proof(tenant, &link.instance, &link.subject).await?);
        }
        Ok(new)
    }

    fn user(&self, default_id: UserId, now: Timestamp) -> User {
        User {
            username: self.username.clone(),
            email: self.email.clone(),
            email_verified: self.email.is_some() && self.email_verified.unwrap_or(true),
            display_name: self.display_name.clone(),
            enabled: self.enabled.unwrap_or(true),
            ends_at: self.ends_at,
            attributes: self.attributes.clone(),
            ..User::new(self.id.clone().unwrap_or(default_id), now)
        }
    }
}

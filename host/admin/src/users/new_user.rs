//! A user who is made without signing up: by an admin, the setup link, the configuration file or the tenant API.

use mortise_identity::identities::{self, Proof};
use mortise_identity::plugins::hooks::{self, HookContext, HookPoint, IdHooks, NewUserFacts, UserChanges};
use mortise_identity::{Result, Tenant, directory};
use mortise_model::{InstanceId, JsonObject, Origin, Profile, RoleId, User};
use mortise_store::Tx;

pub(crate) struct NewUser {
    pub(crate) user: User,
    /// Besides the tenant's default role.
    pub(crate) roles: Vec<RoleId>,
    pub(crate) identities: Vec<Proof>,
    /// The attributes and groups that the registration hooks have set.
    pub(crate) hook_changes: UserChanges,
}

impl NewUser {
    pub(crate) fn new(user: User, roles: Vec<RoleId>) -> Self {
        Self { user, roles, identities: Vec::new(), hook_changes: UserChanges::default() }
    }

    /// The hooks may refuse the user, choose their id, or add roles.
    pub(crate) async fn run_registration_hooks(&mut self, tenant: &Tenant) -> Result<()> {
        // A hook may create the user in another system too, so it is not asked about one who cannot be created here.
        directory::check_names_free(&mut tenant.read(), &self.user).await?;
        tenant.settings().check_attribute_changes(&JsonObject::new(), &self.user.attributes)?;

        let instance = InstanceId::password();
        let profile = Profile { attributes: self.user.attributes.clone(), ..directory::profile_of(&self.user) };
        let facts = NewUserFacts { admin: tenant.setup.gives_admin(&self.roles), ..NewUserFacts::default() };
        let context = || HookContext {
            profile: Some(profile),
            instance: Some(&instance),
            new_user: Some(facts),
            ..HookContext::default()
        };
        let effects = hooks::run(tenant, HookPoint::Registration, context).await?;

        if let Some(id) = effects.user_id {
            self.user.id = id;
        }
        self.roles.extend(effects.roles);
        self.hook_changes = effects.changes;
        Ok(())
    }

    /// For a user who was given an id. A hook that takes ids from another system may refuse it.
    pub(crate) async fn confirm_id(&self, tenant: &Tenant) -> Result<()> {
        IdHooks::of(tenant).await.confirm_id(&self.user, tenant.setup.gives_admin(&self.roles)).await
    }

    /// Stores the user with their roles and identities.
    pub(crate) async fn insert(&self, tenant: &Tenant, tx: &mut Tx, origin: &Origin) -> Result<()> {
        directory::create_user(tenant, tx, &self.user, &self.roles, None, origin).await?;
        for proof in &self.identities {
            identities::attach(tenant, tx, &self.user.id, proof, None).await?;
        }
        self.hook_changes.store(tenant, tx, &self.user.id, origin).await
    }
}

//! What hooks learn about a user who is about to be created, and the ids of users who do not register.

use mortise_model::{InstanceId, User, UserId};
use serde::Serialize;

use super::versions::HookVersions;
use super::{HookAnswers, HookContext, HookEffects, HookPoint, applicable, hook_event, run_and_add, run_one};
use crate::plugins::unless_passed_over;
use crate::setup::{HookRecord, PluginRecord};
use crate::{Error, ErrorKind, Result, Tenant, directory};

/// The denial by which a hook asks for another username. The released contract has no verdict for that.
const USERNAME_TAKEN: &str = "That username is taken.";
/// The start of a denial that does the same for a reason of the hook's own.
const CHOOSE_USERNAME: &str = "Choose a username: ";
/// The point at which a hook that chooses ids may keep a user from anyone but an admin.
const BEFORE_TAKEOVER: &str = "before-takeover";

/// The extension `new-user` of the event before a registration.
#[derive(Clone, Copy, Default, Serialize)]
pub struct NewUserFacts {
    /// Whether they will be an admin, leaving aside the roles that hooks give.
    pub admin: bool,
    /// Whether nobody is there who could choose another username.
    pub fixed_names: bool,
    /// Whether they come from the file or an import, or with an id. Only the id that a hook gives then counts.
    pub brought_in: bool,
    /// Whether their id was given in the file or the API, so that a hook can only accept or deny it.
    pub fixed_id: bool,
}

impl NewUserFacts {
    /// For someone who comes through an instance, which reports them in these groups.
    pub(crate) fn at_instance(tenant: &Tenant, id: &InstanceId, groups: &[String], fixed_names: bool) -> Self {
        let admin = groups.iter().any(|group| gives_admin(tenant, id, group));
        Self { admin, fixed_names, ..Self::default() }
    }
}

fn gives_admin(tenant: &Tenant, id: &InstanceId, provider_group: &str) -> bool {
    let setup = &tenant.setup;
    if let Some(instance) = setup.instances.get(id.as_str())
        && let Some(roles) = instance.group_roles.get(provider_group)
        && setup.gives_admin(roles)
    {
        return true;
    }
    let tied = setup.groups_tied_to(id, provider_group);
    !tied.is_empty() && setup.admin_groups().iter().any(|group| tied.contains(&group.id))
}

/// Makes a hook's objection to a username the server's own, so that the person can choose another.
pub(super) fn as_name_conflict(error: Error) -> Error {
    let Some(refusal) = &error.refusal else { return error };
    if !refusal.fault && refusal.message.as_deref() == Some(USERNAME_TAKEN) {
        return directory::name_taken("username");
    }
    if !refusal.fault && refusal.message.as_deref().is_some_and(|message| message.starts_with(CHOOSE_USERNAME)) {
        return ErrorKind::Conflict.because(error.text).in_field("username");
    }
    error
}

/// The registration hooks whose manifests ask to choose the ids of users from the file and from imports too.
pub struct IdHooks<'t> {
    tenant: &'t Tenant,
    records: Vec<&'t HookRecord>,
}

impl<'t> IdHooks<'t> {
    /// A plugin that cannot be loaded has asked for nothing.
    pub async fn of(tenant: &'t Tenant) -> Self {
        let mut records = Vec::new();
        for record in applicable(tenant, HookPoint::Registration, None) {
            let runner = Box::pin(record.runner(&tenant.core.plugins, tenant.id())).await;
            if runner.is_ok_and(|runner| runner.plugin.manifest.chooses_ids) {
                records.push(record);
            }
        }
        Self { tenant, records }
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Gives the user the id that the hooks choose, if they do. `given` is the one that their record names. No
    /// transaction may be open.
    pub async fn choose_id(&self, user: &mut User, given: Option<&UserId>, admin: bool) -> Result<()> {
        let facts = NewUserFacts { admin, fixed_names: true, brought_in: true, fixed_id: false };
        if let Some(id) = self.ask(user, given, facts).await? {
            user.id = id;
        }
        Ok(user.check()?)
    }

    /// Lets the hooks deny the id that a new user was given. No transaction may be open.
    pub async fn confirm_id(&self, user: &User, admin: bool) -> Result<()> {
        let facts = NewUserFacts { admin, fixed_names: true, brought_in: true, fixed_id: true };
        self.ask(user, Some(&user.id), facts).await.map(drop)
    }

    /// Refuses if a user has rights in a hook's system that someone who signs in as them must not get. `is_new` is
    /// for one who is about to be created with a given id. No optional hook is passed over, or an outage would hide
    /// those rights.
    pub async fn allow_takeover(&self, user: &User, is_new: bool) -> Result<()> {
        // Its health is that of the sign-in, whose next success clears a failure.
        let point = HookPoint::SignIn;
        let context = HookContext {
            user: Some(&user.id),
            profile: Some(directory::profile_of(user)),
            new_user: Some(NewUserFacts { fixed_id: is_new, ..NewUserFacts::default() }),
            ..HookContext::default()
        };
        let mut event = hook_event(point, context);
        BEFORE_TAKEOVER.clone_into(&mut event.point);

        let versions = HookVersions::default();
        for &record in &self.records {
            let runner = Box::pin(versions.runner_of(self.tenant, record)).await?;
            if let Err(mut error) = Box::pin(run_one(self.tenant, record, &runner, point, event.clone())).await {
                if error.kind == ErrorKind::AccessDenied {
                    error = ErrorKind::Forbidden.because(error.text);
                }
                return Err(error);
            }
        }
        Ok(())
    }

    async fn ask(&self, user: &User, given: Option<&UserId>, facts: NewUserFacts) -> Result<Option<UserId>> {
        let point = HookPoint::Registration;
        let context = HookContext {
            user: given,
            profile: Some(directory::profile_of(user)),
            new_user: Some(facts),
            ..HookContext::default()
        };
        let mut event = hook_event(point, context);
        let answers = HookAnswers::default();
        let versions = HookVersions::default();
        let mut effects = HookEffects::default();
        for &record in &self.records {
            let call = Box::pin(run_and_add(self.tenant, record, point, &answers, &versions, &mut event, &mut effects));
            unless_passed_over(self.tenant, record, point, call).await?;
        }
        Ok(effects.user_id)
    }
}

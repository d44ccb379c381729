//! Runs a tenant's hooks in order. A hook that fails, or cannot run, denies, unless it is optional.

mod changes;
mod extensions;
mod form;
mod form_points;
mod new_user;
mod organization;
mod potential;
mod versions;

use std::sync::Arc;

pub use mortise_model::HookPoint;
use mortise_model::{
    Account, Client, ClientId, InstanceId, JsonObject, Locale, Profile, Refusal, RoleId, Scopes, SignInFailure, UserId,
};
use mortise_sandbox::contract::{self, Extension, HookEvent, Verdict};
use mortise_sandbox::{CallError, Runner};

pub use self::changes::UserChanges;
pub use self::extensions::{HookAttributes, HookRequest};
pub use self::form::{FIELD_PREFIX, HookAnswers, HookForm};
pub use self::form_points::{FormHooks, FormPoint};
pub use self::new_user::{IdHooks, NewUserFacts};
pub use self::organization::HookOrganization;
pub use self::potential::{Potential, potential};
pub use self::versions::HookVersions;
use super::{contract_profile, health, logs, services, unless_passed_over};
use crate::setup::{HookRecord, PluginRecord, Setup};
use crate::{Error, ErrorKind, Result, Tenant, directory, text};

/// The denial by which a hook asks for a confirmed address. The released contract has no verdict for that.
pub(crate) const CONFIRM_ADDRESS: &str = "Verify your email address, then sign in again.";

/// What hooks are asked about.
#[derive(Default)]
pub struct HookContext<'a> {
    pub user: Option<&'a UserId>,
    pub profile: Option<Profile>,
    pub roles: Vec<RoleId>,
    /// The names of all the user's groups. At a sign-in, the profile has only the provider's.
    pub groups: Vec<String>,
    pub instance: Option<&'a InstanceId>,
    pub client: Option<&'a ClientId>,
    pub scopes: Option<&'a Scopes>,
    /// None unless the person is there.
    pub request: Option<HookRequest>,
    pub attributes: HookAttributes,
    /// Each hook gets only its own.
    pub answers: HookAnswers,
    /// Only before a registration.
    pub new_user: Option<NewUserFacts>,
    pub versions: HookVersions,
    pub organization: HookOrganization,
}

/// What the hooks have added, if they all allowed.
#[derive(Default)]
pub struct HookEffects {
    pub user_id: Option<UserId>,
    pub roles: Vec<RoleId>,
    pub claims: JsonObject,
    pub changes: UserChanges,
    /// Whether a hook demands a second factor.
    pub second_factor: bool,
    /// The first hook's that has one. The sign-in must not complete before it is answered.
    pub question: Option<HookForm>,
}

/// The hooks that run at a point for a client, in order.
pub fn applicable<'t>(tenant: &'t Tenant, point: HookPoint, client: Option<&ClientId>) -> Vec<&'t HookRecord> {
    let records = tenant.setup.hooks_in_order().into_iter().map(|record| &record.value);
    records.filter(|record| record.hook.applies(point, client)).collect()
}

/// What the failure of an optional hook does.
#[derive(Clone, Copy)]
enum OptionalFailure {
    IsPassedOver,
    Fails,
}

/// Runs the hooks that apply. `context` is called only if a hook runs at this point.
pub async fn run<'a>(
    tenant: &Tenant,
    point: HookPoint,
    context: impl FnOnce() -> HookContext<'a>,
) -> Result<HookEffects> {
    if !tenant.setup.hooks.values().any(|record| record.hook.runs_at(point)) {
        return Ok(HookEffects::default());
    }
    let outcome = run_in_order(tenant, point, context(), OptionalFailure::IsPassedOver).await;
    if point == HookPoint::Registration {
        return outcome.map_err(new_user::as_name_conflict);
    }
    outcome
}

async fn run_in_order(
    tenant: &Tenant,
    point: HookPoint,
    mut context: HookContext<'_>,
    optional_failure: OptionalFailure,
) -> Result<HookEffects> {
    let mut effects = HookEffects::default();
    let records = applicable(tenant, point, context.client);
    if records.is_empty() {
        return Ok(effects);
    }

    let answers = std::mem::take(&mut context.answers);
    let versions = std::mem::take(&mut context.versions);
    let request = context.request.clone();
    if let Some(instance) = context.instance {
        context.organization.vouched_by = tenant.setup.confining_organization(instance).cloned();
    }
    let mut event = hook_event(point, context);
    for record in records {
        if let Some(request) = &request {
            request.tell(&record.hook, &mut event);
        }
        let call = Box::pin(run_and_add(tenant, record, point, &answers, &versions, &mut event, &mut effects));
        match optional_failure {
            OptionalFailure::IsPassedOver => unless_passed_over(tenant, record, point, call).await?.unwrap_or_default(),
            OptionalFailure::Fails => call.await?,
        }
    }

    effects.roles.sort_unstable();
    effects.roles.dedup();
    Ok(effects)
}

/// Runs one hook and adds what it gives. If it fails, nothing is added.
async fn run_and_add(
    tenant: &Tenant,
    record: &HookRecord,
    point: HookPoint,
    answers: &HookAnswers,
    versions: &HookVersions,
    event: &mut HookEvent,
    effects: &mut HookEffects,
) -> Result<()> {
    let runner = versions.runner_of(tenant, record).await?;
    let added = run_one(tenant, record, &runner, point, answers.event_for(&record.hook.id, event)).await?;
    let roles = added.roles.clone();

    let refuse = |cause: String| refused_answer(tenant, record, &runner, point, &cause);
    let extended = HookEffects::of_extensions(tenant, &record.hook.id, point, &added).map_err(refuse)?;
    let accepted = match point {
        HookPoint::Registration | HookPoint::SignIn => effects.add_roles_and_user_id(&tenant.setup, added),
        HookPoint::Token => effects.add_claims(added),
        HookPoint::Password => Ok(()),
    };
    accepted.map_err(refuse)?;
    effects.add_extensions(extended);
    health::note_success(tenant, &record.scope(), point.name());

    // Each hook sees the roles that those before it gave.
    event.roles.extend(roles);
    Ok(())
}

/// Notes an answer that breaks the contract, and makes the error for it.
fn refused_answer(tenant: &Tenant, record: &HookRecord, runner: &Runner, point: HookPoint, cause: &str) -> Error {
    let cause = &runner.mask(cause);
    runner.report_refused_answer(cause);
    health::note_failure(tenant, &record.scope(), point.name(), &format!("its answer was refused: {cause}"));
    hook_failure(tenant, record, cause)
}

/// Whether an error of [`run`] is a hook's demand for a confirmed address.
pub(crate) fn demands_confirmed_address(error: &Error) -> bool {
    let Some(refusal) = &error.refusal else { return false };
    refusal.hook.is_some() && !refusal.fault && refusal.message.as_deref() == Some(CONFIRM_ADDRESS)
}

/// Reports a hook that cannot be called, and makes the error for it.
pub(super) fn cannot_run(tenant: &Tenant, record: &HookRecord, cause: &str) -> Error {
    logs::report_unusable(tenant, record, cause);
    hook_failure(tenant, record, cause)
}

async fn run_one(
    tenant: &Tenant,
    record: &HookRecord,
    runner: &Arc<Runner>,
    point: HookPoint,
    event: HookEvent,
) -> Result<contract::HookEffects> {
    let scope = record.scope();
    match Box::pin(runner.run_hook(event, services(tenant, &scope, Locale::default()))).await {
        Ok(Verdict::Allow(added)) => Ok(added),
        Ok(Verdict::Deny(message)) => {
            health::note_success(tenant, &scope, point.name());
            let refusal = refusal_by(record, &message);
            Err(Error::denied(message).recorded_as(refusal))
        }
        Err(error) => Err(failed_call(tenant, record, point, &error)),
    }
}

/// Notes a call that gave no verdict, and makes the error for it.
pub(super) fn failed_call(tenant: &Tenant, record: &HookRecord, point: HookPoint, error: &CallError) -> Error {
    let cause = error.to_string();
    if health::is_fault(error) {
        health::note_failure(tenant, &record.scope(), point.name(), &cause);
    }
    hook_failure(tenant, record, &cause)
}

/// Logs the effect of a failure whose cause is in the log already. The user is told only that a check is unavailable.
fn hook_failure(tenant: &Tenant, record: &HookRecord, cause: &str) -> Error {
    if record.hook.optional {
        tracing::warn!(tenant = %tenant.id(), hook = record.hook.id.as_str(), "optional hook failed");
    } else {
        tracing::error!(tenant = %tenant.id(), hook = record.hook.id.as_str(), "hook failed, and so denies");
    }
    let error = ErrorKind::Unavailable.because(text!("A required check is unavailable just now. Try again later."));
    error.recorded_as(Refusal { fault: true, ..refusal_by(record, cause) })
}

fn refusal_by(record: &HookRecord, message: &str) -> Refusal {
    Refusal { hook: Some(record.hook.id.clone()), ..Refusal::new(SignInFailure::Hook).saying(message) }
}

impl HookEffects {
    fn add_roles_and_user_id(&mut self, setup: &Setup, added: contract::HookEffects) -> Result<(), String> {
        let roles: Vec<RoleId> = added.roles.into_iter().map(RoleId::from).collect();
        setup.check_roles_exist("roles", &roles).map_err(|invalid| invalid.to_string())?;
        self.roles.extend(roles);

        if let Some(id) = added.user_id {
            self.user_id = Some(UserId::from(id));
        }
        Ok(())
    }

    fn add_claims(&mut self, added: contract::HookEffects) -> Result<(), String> {
        let mut claims = JsonObject::new();
        for (name, json) in added.claims {
            if Client::RESERVED_CLAIMS.contains(&name.as_str()) {
                return Err(format!("it set the reserved claim `{name}`"));
            }
            let value = serde_json::from_str(&json).map_err(|_| format!("the claim `{name}` is not JSON"))?;
            claims.insert(name, value);
        }
        self.claims.extend(claims);
        Ok(())
    }
}

/// The context of a sign-in through `instance`, without a client or scopes.
///
/// The groups and attributes are the provider's. The roles leave out those that hooks gave at the last sign-in,
/// because the hooks are about to decide them again.
pub fn sign_in_context<'a>(
    tenant: &Tenant,
    account: &'a Account,
    instance: &'a InstanceId,
    provider_profile: &Profile,
) -> HookContext<'a> {
    let without_hook_roles = Account { hook_roles: Vec::new(), ..account.clone() };
    let profile = Profile {
        groups: provider_profile.groups.clone(),
        attributes: provider_profile.attributes.clone(),
        ..directory::profile_of(&account.user)
    };
    let rights = tenant.setup.rights_through(&without_hook_roles, instance);
    HookContext {
        user: Some(&account.user.id),
        profile: Some(profile),
        roles: rights.roles.into_iter().collect(),
        groups: rights.groups.into_iter().collect(),
        instance: Some(instance),
        attributes: HookAttributes::of(tenant, &account.user),
        ..HookContext::default()
    }
}

/// A context in the form that a plugin takes. The runner fills in `config`.
pub fn hook_event(point: HookPoint, context: HookContext<'_>) -> HookEvent {
    let scopes = match context.scopes {
        Some(scopes) => scopes.iter().map(str::to_owned).collect(),
        None => Vec::new(),
    };
    let mut extensions = Vec::new();
    if !context.groups.is_empty() {
        let value = serde_json::Value::from(context.groups).to_string();
        extensions.push(Extension { name: "groups".to_owned(), value });
    }
    extensions.extend(extensions::of_event(context.request, context.attributes));
    if let Some(facts) = context.new_user {
        extensions.push(extensions::extension("new-user", &serde_json::json!(facts)));
    }
    if context.organization != HookOrganization::default() {
        extensions.push(extensions::extension("organization", &serde_json::json!(context.organization)));
    }
    HookEvent {
        config: String::new(),
        point: point.name().to_owned(),
        user_id: context.user.map(ToString::to_string),
        profile: context.profile.map(contract_profile),
        roles: context.roles.into_iter().map(String::from).collect(),
        instance: context.instance.map(ToString::to_string),
        client: context.client.map(ToString::to_string),
        scopes,
        extensions,
    }
}

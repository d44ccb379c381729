//! The checks of a hook.

use std::sync::Arc;

use mortise_identity::plugins::hooks::{self, HookContext, HookPoint};
use mortise_identity::setup::{HookRecord, PluginRecord};
use mortise_identity::{Caller, Tenant, directory, plugins};
use mortise_model::{BindsPlugin, Hook, Locale, Profile, RoleId};
use mortise_sandbox::Runner;
use mortise_sandbox::contract::Verdict;

use super::report::{Check, ConnectionTest};
use super::{Values, cannot_run, configuration_accepted};

const OWN_SIGN_IN: &str = "Your own sign-in";

pub(super) async fn run(tenant: &Tenant, caller: &Caller, record: &HookRecord, values: Values) -> ConnectionTest {
    let runner = match record.runner(&tenant.core.plugins, tenant.id()).await {
        Ok(runner) => runner,
        Err(cause) => return cannot_run(&cause),
    };

    // A disabled hook is tested as it would run once it is enabled.
    let hook = Hook { enabled: true, ..record.hook.clone() };
    let named_roles = plugins::check_named_roles(&tenant.core.plugins, &tenant.setup, hook.binding());
    let configuration = match named_roles.and_then(|()| plugins::check_screening(&tenant.core.plugins, &hook)) {
        Ok(()) => configuration_accepted(),
        Err(invalid) => Check::failed(super::CONFIGURATION, invalid.to_string()),
    };
    // What a hook stores under values that are not saved must not reach the hook that is running.
    let scope = match values {
        Values::Stored => record.scope(),
        Values::Unsaved => format!("test:{}", record.scope()),
    };
    ConnectionTest::of(vec![
        configuration,
        own_sign_in(tenant, caller, &hook, &runner, &scope).await,
        Check::not_tried("Registrations and tokens", "Asking about those could change something elsewhere."),
    ])
}

/// Asks the hook whether the caller could sign in, which shows whether enabling it would lock them out.
async fn own_sign_in(tenant: &Tenant, caller: &Caller, hook: &Hook, runner: &Arc<Runner>, scope: &str) -> Check {
    let client = hook.clients.first();
    if !hook.applies(HookPoint::SignIn, client) {
        return Check::not_tried(OWN_SIGN_IN, "Its `points` leave out `before-sign-in`.");
    }
    let Ok((account, session)) = caller.person() else {
        return Check::not_tried(OWN_SIGN_IN, "This needs a user's token, not a client's own.");
    };

    let profile = Profile {
        groups: caller.rights.groups.iter().cloned().collect(),
        attributes: account.user.attributes.clone(),
        ..directory::profile_of(&account.user)
    };
    let context = HookContext {
        user: Some(&account.user.id),
        profile: Some(profile),
        roles: caller.rights.roles.iter().cloned().collect(),
        groups: caller.rights.groups.iter().cloned().collect(),
        instance: Some(&session.instance),
        client,
        ..HookContext::default()
    };
    let event = hooks::hook_event(HookPoint::SignIn, context);
    let services = plugins::services_for_test(tenant, scope, Locale::En);

    let added = match Box::pin(runner.run_hook(event, services)).await {
        Ok(Verdict::Allow(added)) => added,
        Ok(Verdict::Deny(message)) => return Check::failed(OWN_SIGN_IN, format!("It would keep you out: {message}")),
        Err(cause) if hook.optional => {
            return Check::failed(OWN_SIGN_IN, format!("It fails, and so would be passed over: {cause}"));
        }
        Err(cause) => return Check::failed(OWN_SIGN_IN, format!("It fails, and so would keep everyone out: {cause}")),
    };
    let roles: Vec<_> = added.roles.into_iter().map(RoleId::from).collect();
    match tenant.setup.check_roles_exist("roles", &roles) {
        Ok(()) => Check::passed(OWN_SIGN_IN, "It would let you sign in."),
        Err(invalid) => Check::failed(OWN_SIGN_IN, format!("It would keep you out: its answer {}.", invalid.problem)),
    }
}

//! The rule that no hook may be saved that denies every admin who can sign in.
//!
//! It calls plugins, so unlike the rule in `last_admin` it comes before the transaction, and takes no lock.

use mortise_model::{Account, Identity, Locale, UserId};
use mortise_sandbox::Capability;
use mortise_sandbox::contract::Verdict;

use crate::identities::{Entrance, WaysIn};
use crate::plugins::hooks::{self, HookPoint};
use crate::setup::{HookRecord, PluginRecord};
use crate::{Caller, ErrorKind, Result, Tenant, plugins};

/// How many admins are tried, besides the caller.
const MAX_ADMINS: i64 = 50;

/// A hook with one of these is not asked: its service would hear of sign-ins that nobody has made.
const REACHES_OUT: [Capability; 5] =
    [Capability::Http, Capability::Tcp, Capability::Jwt, Capability::Mail, Capability::Sms];

/// A first factor with which an admin can sign in, unless a hook denies it.
struct SignIn {
    account: Account,
    identity: Identity,
}

/// Refuses a hook that is about to be saved, if it would deny the last admin whom the hooks let in.
pub async fn check(tenant: &Tenant, caller: &Caller, record: &HookRecord) -> Result<()> {
    if !record.hook.enabled {
        return Ok(());
    }

    let replaced = tenant.setup.hooks.get(record.hook.id.as_str());
    let mut reason = None;
    for sign_in in admin_sign_ins(tenant, caller).await? {
        if another_hook_denies(tenant, record, &sign_in).await {
            continue;
        }
        let Some(message) = denial(tenant, record, &sign_in).await else { return Ok(()) };

        // Whoever is kept out already loses nothing, so a hook that denies everyone can be mended step by step.
        if let Some(replaced) = replaced
            && denial(tenant, &replaced.value, &sign_in).await.is_some()
        {
            continue;
        }
        reason = Some(message);
    }

    let Some(reason) = reason else { return Ok(()) };
    Err(ErrorKind::Conflict.because(format!(
        "This hook would leave no admin able to sign in. It answers: \"{reason}\" Change it so that it lets an admin \
         in, or save it disabled."
    )))
}

async fn admin_sign_ins(tenant: &Tenant, caller: &Caller) -> Result<Vec<SignIn>> {
    let ways_in = WaysIn::of(tenant).await;
    let mut reader = tenant.read();
    let mut admins = Vec::new();
    for role in tenant.setup.admin_roles() {
        admins.extend(reader.holders_with_identity(&role, &UserId::default(), MAX_ADMINS).await?);
    }
    for admin in crate::last_admin::some_group_admins(tenant, &mut reader).await? {
        if !admins.contains(&admin) {
            admins.push(admin);
        }
    }
    // The caller may be beyond the limit, or an admin through a provider's group, which no index finds.
    if let Ok(own) = caller.user_id()
        && !admins.contains(own)
    {
        admins.push(own.clone());
    }

    let mut sign_ins = Vec::new();
    for id in &admins {
        let Some(account) = reader.account(id).await? else { continue };
        if !tenant.setup.rights_of(&account).is_admin() {
            continue;
        }
        // A hook may deny at one instance and allow at another.
        for identity in &account.identities {
            let entrance = Entrance { instance: Some(&identity.instance), client: None };
            if let Ok(way_in) = ways_in.find(&mut reader, &account, entrance).await?
                && way_in.identity.id == identity.id
            {
                sign_ins.push(SignIn { account: account.clone(), identity: way_in.identity });
            }
        }
    }
    Ok(sign_ins)
}

async fn another_hook_denies(tenant: &Tenant, record: &HookRecord, sign_in: &SignIn) -> bool {
    for other in tenant.setup.hooks_in_order() {
        if other.hook.id != record.hook.id && denial(tenant, &other.value, sign_in).await.is_some() {
            return true;
        }
    }
    false
}

/// The message with which a hook denies. None if it allows, fails, or is not asked.
async fn denial(tenant: &Tenant, record: &HookRecord, sign_in: &SignIn) -> Option<String> {
    // The console's sign-in is for no client, so a hook that is limited to some cannot keep an admin out.
    if !record.hook.applies(HookPoint::SignIn, None) {
        return None;
    }
    let runner = record.runner(&tenant.core.plugins, tenant.id()).await.ok()?;
    if REACHES_OUT.into_iter().any(|capability| runner.plugin.manifest.needs(capability)) {
        return None;
    }

    let SignIn { account, identity } = sign_in;
    let mut context = hooks::sign_in_context(tenant, account, &identity.instance, &identity.profile);
    // The roles that hooks gave at the last sign-in stand in for those that earlier hooks would give.
    context.roles = tenant.setup.rights_of(account).roles.into_iter().collect();
    let event = hooks::hook_event(HookPoint::SignIn, context);
    // What a hook stores in a trial must not reach the hook that is running.
    let scope = format!("test:{}", record.scope());
    let services = plugins::services_for_test(tenant, &scope, Locale::En);
    let Ok(Verdict::Deny(message)) = Box::pin(runner.run_hook(event, services)).await else { return None };

    // The pages answer this denial by mailing a code, and then go on.
    let can_confirm = account.user.email.is_some() && !account.user.email_verified;
    if message == hooks::CONFIRM_ADDRESS && can_confirm {
        return None;
    }
    Some(message)
}

//! Asks hooks about a new password. No other code shows a hook a password.

use mortise_model::permission::PASSWORDS_SCREEN;
use mortise_model::{Hook, HookPoint, Invalid, JsonObject, Locale, Profile, User, UserId};
use mortise_sandbox::contract::{Form, HookEvent, Submission, Verdict};
use mortise_sandbox::{Interface, Registry};

use super::hooks::{self, HookContext, cannot_run, failed_call};
use super::{health, services, unless_passed_over};
use crate::setup::{HookRecord, PluginRecord};
use crate::{Error, ErrorKind, Result, Tenant, directory, text};

const POINT: HookPoint = HookPoint::Password;

/// Whose password it is to be, as far as that is known.
#[derive(Default)]
pub struct PasswordOwner {
    id: Option<UserId>,
    profile: Option<Profile>,
}

impl From<&User> for PasswordOwner {
    fn from(user: &User) -> Self {
        Self { id: Some(user.id.clone()), ..Self::from(&directory::profile_of(user)) }
    }
}

impl From<&Profile> for PasswordOwner {
    fn from(profile: &Profile) -> Self {
        Self { id: None, profile: Some(Profile { attributes: JsonObject::new(), ..profile.clone() }) }
    }
}

/// Fails if a hook refuses a new password, or cannot be asked. No transaction may be open.
pub async fn screen_password(tenant: &Tenant, password: &str, owner: PasswordOwner) -> Result<()> {
    match Box::pin(objection(tenant, password, &owner)).await? {
        Some(message) => Err(refusal("password", message)),
        None => Ok(()),
    }
}

/// The same for the new passwords in a strategy's form, which must be refused before a directory has stored them.
pub(crate) async fn screen_submission(
    tenant: &Tenant,
    form: &Form,
    submission: &Submission,
    owner: PasswordOwner,
) -> Result<()> {
    let mut allowed = Vec::new();
    for (name, password) in &submission.fields {
        if password.is_empty() || allowed.contains(&password) || !asks_for_new_password(form, name) {
            continue;
        }
        if let Some(message) = Box::pin(objection(tenant, password, &owner)).await? {
            return Err(refusal(name, message));
        }
        allowed.push(password);
    }
    Ok(())
}

fn asks_for_new_password(form: &Form, name: &str) -> bool {
    let Some(field) = form.fields.iter().find(|field| field.name == name) else { return false };
    field.kind == "new-password" || name == "new_password"
}

fn refusal(field: &str, message: String) -> Error {
    let fields = vec![(field.to_owned(), message.into())];
    Error { fields, ..ErrorKind::WeakPassword.because(text!("That password cannot be used.")) }
}

/// The message of the first hook that refuses the password.
pub(super) async fn objection(tenant: &Tenant, password: &str, owner: &PasswordOwner) -> Result<Option<String>> {
    for record in hooks::applicable(tenant, POINT, None) {
        let context = HookContext { user: owner.id.as_ref(), profile: owner.profile.clone(), ..HookContext::default() };
        let call = ask(tenant, record, hooks::hook_event(POINT, context), password);
        if let Some(message) = unless_passed_over(tenant, record, POINT, call).await?.flatten() {
            return Ok(Some(message));
        }
    }
    Ok(None)
}

async fn ask(tenant: &Tenant, record: &HookRecord, event: HookEvent, password: &str) -> Result<Option<String>> {
    let hook = &record.hook;
    let runner = match record.runner(&tenant.core.plugins, tenant.id()).await {
        Ok(runner) => runner,
        // Without its plugin, only the configuration tells whether the hook is there for passwords.
        Err(cause) if is_granted(hook) || hook.points.contains(&POINT) => {
            return Err(cannot_run(tenant, record, &cause.to_string()));
        }
        Err(_) => return Ok(None),
    };
    let asks = runner.plugin.exports(Interface::PasswordScreening);
    if let Err(invalid) = check_request_and_grant(hook, asks) {
        return Err(cannot_run(tenant, record, &invalid.to_string()));
    }
    if !asks {
        return Ok(None);
    }

    let scope = record.scope();
    let verdict = Box::pin(runner.screen_password(event, password, services(tenant, &scope, Locale::default()))).await;
    let verdict = verdict.map_err(|error| failed_call(tenant, record, POINT, &error))?;
    health::note_success(tenant, &scope, POINT.name());
    match verdict {
        Verdict::Allow(_) => Ok(None),
        Verdict::Deny(message) => Ok(Some(message)),
    }
}

/// Fails if a hook's configuration and its plugin disagree on whether it is shown passwords.
pub fn check_screening(plugins: &Registry, hook: &Hook) -> Result<(), Invalid> {
    match plugins.get(&hook.plugin) {
        Some(plugin) if hook.applies(POINT, None) => {
            check_request_and_grant(hook, plugin.exports(Interface::PasswordScreening))
        }
        _ => Ok(()),
    }
}

fn check_request_and_grant(hook: &Hook, plugin_asks: bool) -> Result<(), Invalid> {
    if plugin_asks && !is_granted(hook) {
        let problem = format!(
            "must have `{PASSWORDS_SCREEN}`, since the plugin asks to see new passwords; grant that, or leave \
             `before-password` out of `points`"
        );
        return Err(Invalid::new("permissions", problem));
    }
    if !plugin_asks && hook.points.contains(&POINT) {
        return Err(Invalid::new("points", "has `before-password`, but the plugin does not screen passwords"));
    }
    Ok(())
}

fn is_granted(hook: &Hook) -> bool {
    hook.permissions.iter().any(|permission| permission == PASSWORDS_SCREEN)
}

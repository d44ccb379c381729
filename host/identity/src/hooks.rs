//! Runs a tenant's hooks in order. One that fails, or cannot run, denies.

use mortise_model::{Client, JsonObject, Profile, Scopes, UserId};
use mortise_sandbox::contract::{HookEffects, HookEvent, Verdict};

use crate::messages::Locale;
use crate::services::to_contract;
use crate::{Error, ErrorKind, Result, Tenant, text};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Point {
    Registration,
    SignIn,
    Token,
}

/// What hooks are asked about.
#[derive(Default)]
pub(crate) struct Occasion<'a> {
    pub(crate) user: Option<&'a UserId>,
    pub(crate) profile: Option<Profile>,
    pub(crate) roles: Vec<String>,
    pub(crate) instance: Option<&'a str>,
    pub(crate) client: Option<&'a str>,
    pub(crate) scopes: Option<&'a Scopes>,
}

/// What the hooks that allowed have added.
#[derive(Default)]
pub(crate) struct Effects {
    pub(crate) user_id: Option<UserId>,
    pub(crate) roles: Vec<String>,
    pub(crate) claims: JsonObject,
}

impl Tenant {
    /// `occasion` is called only if there are hooks.
    pub(crate) async fn run_hooks<'a>(&self, point: Point, occasion: impl FnOnce() -> Occasion<'a>) -> Result<Effects> {
        let mut hooks: Vec<_> = self.setup.hooks.values().filter(|record| record.hook.enabled).collect();
        let mut effects = Effects::default();
        if hooks.is_empty() {
            return Ok(effects);
        }
        hooks.sort_by_key(|record| (!record.declared, record.position));
        let mut event = event(point, occasion());
        for record in hooks {
            let id = &record.hook.id;
            let failure = |cause: &dyn std::fmt::Display| {
                tracing::error!(tenant = %self.id(), hook = id, cause = ?cause.to_string(), "hook failed, and so denies");
                ErrorKind::Unavailable.because(text!("A required check is unavailable just now. Try again later."))
            };
            let runner = record.runner(&self.core.plugins, self.id()).await.map_err(|cause| failure(&cause))?;
            let services = self.services(&format!("hook:{id}"), Locale::default());
            match Box::pin(runner.run_hook(event.clone(), services)).await.map_err(|cause| failure(&cause))? {
                Verdict::Deny(message) => return Err(Error::denied(message)),
                Verdict::Allow(added) => {
                    event.roles.extend(added.roles.iter().cloned());
                    self.add_effects(point, added, &mut effects).map_err(|cause| failure(&cause))?;
                }
            }
        }
        effects.roles.sort_unstable();
        effects.roles.dedup();
        Ok(effects)
    }

    fn add_effects(&self, point: Point, added: HookEffects, effects: &mut Effects) -> Result<(), String> {
        if point != Point::Token {
            self.setup.check_roles_exist("roles", &added.roles).map_err(|invalid| invalid.to_string())?;
            effects.roles.extend(added.roles);
            effects.user_id = added.user_id.map(UserId::from).or(effects.user_id.take());
            return Ok(());
        }
        for (name, json) in added.claims {
            if Client::RESERVED_CLAIMS.contains(&name.as_str()) {
                return Err(format!("it set the reserved claim `{name}`"));
            }
            let value = serde_json::from_str(&json).map_err(|_| format!("the claim `{name}` is not JSON"))?;
            effects.claims.insert(name, value);
        }
        Ok(())
    }
}

fn event(point: Point, occasion: Occasion<'_>) -> HookEvent {
    let point = match point {
        Point::Registration => "before-registration",
        Point::SignIn => "before-sign-in",
        Point::Token => "before-token",
    };
    HookEvent {
        config: String::new(),
        point: point.to_owned(),
        user_id: occasion.user.map(ToString::to_string),
        profile: occasion.profile.map(to_contract),
        roles: occasion.roles,
        instance: occasion.instance.map(str::to_owned),
        client: occasion.client.map(str::to_owned),
        scopes: occasion.scopes.iter().flat_map(|scopes| scopes.iter()).map(str::to_owned).collect(),
        extensions: Vec::new(),
    }
}

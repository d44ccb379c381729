//! The common wishes for a hook, by configuration: who may come in, which roles they get, and what their tokens say.

mod config;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use config::Config;
use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict};

/// The plugin.
pub struct Rules;

impl Hook for Rules {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("rules", env!("CARGO_PKG_VERSION")).description(env!("CARGO_PKG_DESCRIPTION"))
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        let effects = match event.point.as_str() {
            // Roles given here would stay for good, and so outlast the group that they came from.
            HookEvent::BEFORE_REGISTRATION => admit(config, event).map(|()| HookEffects::default()),
            HookEvent::BEFORE_SIGN_IN => {
                admit(config, event).map(|()| HookEffects { roles: roles(config, event), ..HookEffects::default() })
            }
            HookEvent::BEFORE_TOKEN => Ok(HookEffects { claims: claims(config, event), ..HookEffects::default() }),
            _ => Ok(HookEffects::default()),
        };
        Ok(effects.map_or_else(|message| Verdict::Deny(message.to_owned()), Verdict::Allow))
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

mortise_sdk::export!(Rules: Hook);

fn admit(config: &Config, event: &HookEvent) -> Result<(), &'static str> {
    let is_exempt = event.instance.as_ref().is_some_and(|instance| config.exempt_instances.contains(instance));
    if config.allowed_email_domains.is_empty() || is_exempt {
        return Ok(());
    }
    let is_allowed = |profile: &&Profile| profile.email.as_deref().is_some_and(|email| config.allows(email));
    let profile = event.profile.as_ref().filter(is_allowed).ok_or("You need an email address at an allowed domain.")?;
    // Anyone can type an address. It is verified only after the registration, so that is too early to ask.
    if event.point == HookEvent::BEFORE_SIGN_IN && !profile.email_verified && !config.allow_unverified_email {
        return Err("Verify your email address, then sign in again.");
    }
    Ok(())
}

fn roles(config: &Config, event: &HookEvent) -> Vec<String> {
    let (Some(instance), Some(profile)) = (&event.instance, &event.profile) else { return Vec::new() };
    let rules = config.group_roles.iter().filter(|rule| rule.instance == *instance);
    let rules = rules.filter(|rule| profile.groups.contains(&rule.group));
    let roles: BTreeSet<&String> = rules.flat_map(|rule| &rule.roles).collect();
    roles.into_iter().cloned().collect()
}

fn claims(config: &Config, event: &HookEvent) -> Vec<(String, String)> {
    let is_listed = event.client.as_ref().is_some_and(|client| config.claim_clients.contains(client));
    if !config.claim_clients.is_empty() && !is_listed {
        return Vec::new();
    }
    let mut claims: BTreeMap<String, String> =
        config.claims.iter().map(|(name, value)| (name.clone(), value.to_string())).collect();
    let attributes = event.profile.as_ref().map(|profile| profile.attributes.as_slice()).unwrap_or_default();
    for (claim, attribute) in &config.attribute_claims {
        if let Some((_, json)) = attributes.iter().find(|(name, _)| name == attribute) {
            claims.insert(claim.clone(), json.clone());
        }
    }
    claims.into_iter().collect()
}

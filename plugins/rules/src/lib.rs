//! A hook whose rules are configured: who may register or sign in, which roles they get, and their tokens' claims.

mod config;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use config::Config;
use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict};

const DOMAIN_NOT_ALLOWED: &str = "You need an email address at an allowed domain.";

/// The plugin.
pub struct Rules;

impl Hook for Rules {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("rules", env!("CARGO_PKG_VERSION")).description(env!("CARGO_PKG_DESCRIPTION"))
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        Ok(match event.point.as_str() {
            HookEvent::BEFORE_REGISTRATION => before_registration(config, event),
            HookEvent::BEFORE_SIGN_IN => before_sign_in(config, event),
            HookEvent::BEFORE_TOKEN => before_token(config, event),
            _ => Verdict::allow(),
        })
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

mortise_sdk::export!(Rules: Hook);

fn before_registration(config: &Config, event: &HookEvent) -> Verdict {
    // An address is verified only after the registration, so only its domain can be checked here.
    if is_domain_restricted(config, event) && !has_allowed_domain(config, event) {
        return Verdict::Deny(DOMAIN_NOT_ALLOWED.to_owned());
    }

    // No roles are given here: they would be permanent, and so outlast the group that they came from.
    Verdict::allow()
}

fn before_sign_in(config: &Config, event: &HookEvent) -> Verdict {
    if is_domain_restricted(config, event) {
        if !has_allowed_domain(config, event) {
            return Verdict::Deny(DOMAIN_NOT_ALLOWED.to_owned());
        }

        // Anyone can type an address at an allowed domain.
        let is_verified = event.profile.as_ref().is_some_and(|profile| profile.email_verified);
        if !is_verified && !config.allow_unverified_email {
            // The host knows these words, and answers them by mailing a code.
            return Verdict::Deny("Verify your email address, then sign in again.".to_owned());
        }
    }

    Verdict::Allow(HookEffects { roles: roles(config, event), ..HookEffects::default() })
}

fn before_token(config: &Config, event: &HookEvent) -> Verdict {
    Verdict::Allow(HookEffects { claims: claims(config, event), ..HookEffects::default() })
}

/// Whether `allowed_email_domains` applies to this event.
fn is_domain_restricted(config: &Config, event: &HookEvent) -> bool {
    let is_exempt = event.instance.as_ref().is_some_and(|instance| config.exempt_instances.contains(instance));
    !config.allowed_email_domains.is_empty() && !is_exempt
}

fn has_allowed_domain(config: &Config, event: &HookEvent) -> bool {
    let email = event.profile.as_ref().and_then(|profile| profile.email.as_deref());
    email.is_some_and(|email| config.allows_email(email))
}

/// The roles for the person's groups at this instance, sorted and without duplicates.
fn roles(config: &Config, event: &HookEvent) -> Vec<String> {
    let Some(instance) = &event.instance else { return Vec::new() };
    let Some(profile) = &event.profile else { return Vec::new() };

    let mut roles = BTreeSet::new();
    for rule in &config.group_roles {
        if rule.instance == *instance && profile.groups.contains(&rule.group) {
            roles.extend(rule.roles.iter().map(|role| role.as_str().to_owned()));
        }
    }
    roles.into_iter().collect()
}

/// The further claims for this client, each with its value as JSON. An attribute overrides a fixed value.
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

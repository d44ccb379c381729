//! Creates each new user in the backend and takes its id, since it accepts a token only if `sub` names one of its own
//! users.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{HookEffects, HookEvent, Verdict, random};

use crate::{Config, backend};

/// The workers look these users up by name, and act as them.
const PLACEHOLDERS: [&str; 3] = ["gropius", "github", "jira"];

pub fn register(config: &Config, event: &HookEvent) -> Result<Verdict> {
    let new_user = event.new_user();
    if new_user.brought_in {
        if !config.login_service {
            return Ok(Verdict::allow());
        }
        if let Some(id) = &event.user_id
            && let Some(username) = backend::username_of(config, id)?
        {
            if PLACEHOLDERS.contains(&username.as_str()) {
                return Ok(Verdict::deny("That id belongs to a sync worker of Gropius."));
            }
            return Ok(Verdict::allow());
        }
        if new_user.fixed_id {
            return Ok(Verdict::deny("Gropius has no user with that id. Leave the id out to create one."));
        }
    }

    let Some(mut input) = event.profile.as_ref().and_then(create_user_input) else {
        return Ok(Verdict::Deny("You need a username to register.".to_owned()));
    };
    let is_admin = new_user.admin || event.roles.iter().any(|role| role == "admin");
    input["isAdmin"] = json!(config.login_service && is_admin);

    let wanted = input["username"].as_str().unwrap_or_default().to_owned();
    let mut usernames = vec![wanted.clone()];
    if config.login_service {
        usernames.retain(|name| !PLACEHOLDERS.contains(&name.to_ascii_lowercase().as_str()));
        // Nobody can be asked for another name, and to refuse would leave them without an account.
        if new_user.fixed_names {
            usernames.extend([format!("{wanted}-2"), format!("{wanted}-{}", random::digits(8)?)]);
        }
    }

    for username in usernames {
        input["username"] = json!(username);
        if let Some(id) = backend::create_user(config, &input)? {
            return Ok(Verdict::Allow(HookEffects { user_id: Some(id), ..HookEffects::default() }));
        }
    }
    Ok(Verdict::username_taken())
}

/// A `CreateGropiusUserInput`; none for someone without any name.
pub fn create_user_input(profile: &Profile) -> Option<Value> {
    let local_part = profile.email.as_deref().and_then(|email| email.split('@').next());
    let names = [profile.username.as_deref(), local_part, profile.display_name.as_deref()];
    let name = names.into_iter().flatten().find(|name| !name.is_empty())?;

    // Gropius allows only letters, digits, `_` and `-`.
    let username: String = name.chars().map(|c| if c.is_ascii_alphanumeric() || c == '_' { c } else { '-' }).collect();
    let display_name = profile.display_name.as_deref().unwrap_or(name);
    Some(json!({ "username": username, "displayName": display_name, "email": profile.email, "isAdmin": false }))
}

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

    let Some((profile, mut input)) =
        event.profile.as_ref().and_then(|profile| Some((profile, create_user_input(profile)?)))
    else {
        return Ok(Verdict::Deny("You need a username to register.".to_owned()));
    };
    let is_admin = new_user.admin || event.roles.iter().any(|role| role == "admin");
    input["isAdmin"] = json!(config.login_service && is_admin);

    let typed = profile.username.as_deref().filter(|name| !name.is_empty() && !new_user.fixed_names);
    let mut usernames = match typed {
        _ if !config.login_service => vec![input["username"].as_str().unwrap_or_default().to_owned()],
        Some(name) if name.chars().all(is_allowed) => vec![name.to_owned()],
        Some(_) => return Ok(Verdict::choose_username("Gropius allows only the letters A to Z, digits, _ and -.")),
        // They have not been asked for a name, and to refuse would leave them without an account.
        None => derived_usernames(profile)?,
    };
    if config.login_service {
        usernames.retain(|name| !PLACEHOLDERS.contains(&name.to_ascii_lowercase().as_str()));
    }

    for username in usernames {
        input["username"] = json!(username);
        if let Some(id) = backend::create_user(config, &input)? {
            return Ok(Verdict::Allow(HookEffects { user_id: Some(id), ..HookEffects::default() }));
        }
    }
    if profile.username.is_none() {
        return Ok(Verdict::choose_username("the one that follows from your address or name is taken in Gropius."));
    }
    Ok(Verdict::username_taken())
}

fn is_allowed(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}

/// What a username can be made from, the best first.
fn names_of(profile: &Profile) -> impl Iterator<Item = &str> {
    let local_part = profile.email.as_deref().and_then(|email| email.split('@').next());
    let names = [profile.username.as_deref(), local_part, profile.display_name.as_deref()];
    names.into_iter().flatten().filter(|name| !name.is_empty())
}

/// The names to try, in order. One that would lose letters is passed over, since what is left names nobody.
fn derived_usernames(profile: &Profile) -> Result<Vec<String>> {
    let number = random::digits(8)?;
    let keeps_its_letters = |name: &&str| {
        name.chars().any(char::is_alphanumeric) && name.chars().all(|c| c.is_ascii() || !c.is_alphanumeric())
    };
    let Some(name) = names_of(profile).find(keeps_its_letters) else { return Ok(vec![format!("user-{number}")]) };

    let words: Vec<&str> = name.split(|c: char| !is_allowed(c)).filter(|word| !word.is_empty()).collect();
    let wanted = words.join("-");
    Ok(vec![wanted.clone(), format!("{wanted}-2"), format!("{wanted}-{number}")])
}

/// A `CreateGropiusUserInput`; none for someone without any name.
pub fn create_user_input(profile: &Profile) -> Option<Value> {
    let name = names_of(profile).next()?;
    let username: String = name.chars().map(|c| if is_allowed(c) { c } else { '-' }).collect();
    let display_name = profile.display_name.as_deref().unwrap_or(name);
    Some(json!({ "username": username, "displayName": display_name, "email": profile.email, "isAdmin": false }))
}

//! Keeps an old session at the provider from passing for a recent sign-in (OpenID Connect Core §3.1.2.1).

use mortise_sdk::oauth::Client;
use mortise_sdk::serde_json::Value;
use mortise_sdk::{Error, Result};

/// Adds the limit to the authorization request, unless the instance's own is stricter.
pub fn ask(client: &mut Client, seconds: u64) {
    let own = client.params.iter().find(|(name, _)| name == "max_age").and_then(|(_, own)| own.parse::<u64>().ok());
    set(client, "max_age", own.unwrap_or(seconds).min(seconds).to_string());
    // Some providers take a `max_age` of 0 for none.
    if seconds == 0 {
        set(client, "prompt", "login".to_owned());
    }
}

fn set(client: &mut Client, name: &str, value: String) {
    client.params.retain(|(other, _)| other != name);
    client.params.push((name.to_owned(), value));
}

/// The request went through the browser, which may have dropped the limit, so only the ID token shows that it held.
pub fn check(id_token: &Value, earliest: u64) -> Result<()> {
    let Some(auth_time) = id_token["auth_time"].as_f64() else {
        return Err(Error::bad_configuration("pass_max_age", "is on, but the ID token has no `auth_time`"));
    };
    if auth_time < earliest as f64 {
        return Err(Error::Refused(
            "Your sign-in at the provider is too old. Sign out there, then start again.".to_owned(),
        ));
    }
    Ok(())
}

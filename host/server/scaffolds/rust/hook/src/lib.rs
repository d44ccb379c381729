use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEvent, Verdict};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Usernames that may not register, sign in or get a token.
    #[serde(default)]
    banned: Vec<String>,
}

struct Bans;

impl Hook for Bans {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("my-plugin", env!("CARGO_PKG_VERSION"))
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        let username = event.profile.as_ref().and_then(|profile| profile.username.as_ref());
        if let Some(username) = username
            && config.banned.contains(&username.to_lowercase())
        {
            return Ok(Verdict::Deny("You may not sign in here.".into()));
        }
        Ok(Verdict::allow())
    }
}

mortise_sdk::export!(Bans: Hook);

#[cfg(test)]
mod tests;

//! A hook that screens passwords, and that fails as its configuration says.

use std::time::Duration;

use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, PasswordScreening, Verdict};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// `hang`, `fail`, `deny` or `overreach`. By default it allows, and adds a claim.
    #[serde(default)]
    act: String,
}

struct Sieve;

impl Hook for Sieve {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("sieve", "0.1.0")
    }

    fn run(config: &Config, _: &HookEvent) -> Result<Verdict> {
        let mut claims = vec![("sieved".to_owned(), "true".to_owned())];
        match config.act.as_str() {
            "hang" => std::thread::sleep(Duration::from_secs(60)),
            "fail" => return Err(Error::unavailable("the sieve is down")),
            "deny" => return Ok(Verdict::Deny("The sieve says no.".to_owned())),
            "overreach" => claims.push(("sub".to_owned(), "1".to_owned())),
            _ => {}
        }
        Ok(Verdict::Allow(HookEffects { claims, ..HookEffects::default() }))
    }
}

impl PasswordScreening for Sieve {
    fn screen_password(config: &Config, _: &HookEvent, password: &str) -> Result<Verdict> {
        if config.act == "fail" {
            return Err(Error::unavailable(format!("cannot look up {password}")));
        }
        if config.act == "deny" || password.contains("leaked") {
            return Ok(Verdict::Deny(format!("The sieve knows {password}.")));
        }
        Ok(Verdict::allow())
    }
}

mortise_sdk::export!(Sieve: Hook + PasswordScreening);

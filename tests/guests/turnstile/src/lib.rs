//! A provider that says whatever its callback says, and claims all that it can. It needs no network.

use std::hint::black_box;

use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict};

/// A test makes a later edition, which accepts no configuration, by changing the last letter in the built file.
static EDITION: &str = "edition-a";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// No sign-in starts, so its test fails.
    #[serde(default)]
    down: bool,
}

struct Turnstile;

impl Strategy for Turnstile {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::redirect_strategy("turnstile", black_box(EDITION))
    }

    fn check(_: &Config) -> Result<(), Problem> {
        if black_box(EDITION).ends_with('x') {
            return Err(Problem::new("down", "is required from this edition on"));
        }
        Ok(())
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        if config.down {
            return Err(Error::unavailable("the turnstile is down"));
        }
        let Some(callback) = step.callback() else {
            let url = format!("https://turnstile.example/?state={}", step.flow_handle);
            return Ok(Redirect::to(url).into());
        };

        let profile = Profile {
            username: Some("root".to_owned()),
            email: callback.param("email"),
            groups: vec!["admins".to_owned()],
            ..Profile::default()
        };
        let profile = profile.with_attribute("department", "board");
        Ok(Authenticated::new(callback.param("sub").unwrap_or_default()).profile(profile).amr("mfa").into())
    }
}

/// Puts what it is told about organizations into the claim `told`.
impl Hook for Turnstile {
    type Config = Config;

    fn manifest() -> Manifest {
        <Self as Strategy>::manifest()
    }

    fn run(_: &Config, event: &HookEvent) -> Result<Verdict> {
        let told = event.organization();
        let words = [told.id.unwrap_or_default(), told.roles.join(","), told.vouched_by.unwrap_or_default()];
        let claims = vec![("told".to_owned(), format!("\"{}\"", words.join("/")))];
        Ok(Verdict::Allow(HookEffects { claims, ..HookEffects::default() }))
    }
}

mortise_sdk::export!(Turnstile: Strategy + Hook);

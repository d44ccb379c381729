//! A provider that says whatever its callback says, and claims all that it can. It needs no network.

use mortise_sdk::prelude::*;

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
        Manifest::redirect_strategy("turnstile", "0.1.0")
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

mortise_sdk::export!(Turnstile: Strategy);

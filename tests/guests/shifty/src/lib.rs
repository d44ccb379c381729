//! Tells which edition of it ran. From the letter `x` on, it calls its key `group` instead of `team`.

use std::hint::black_box;

use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict};

/// Tests make further editions by changing the last letter in the built file.
static EDITION: &str = "edition-a";

#[derive(Deserialize, JsonSchema)]
struct Config {
    team: Option<String>,
    group: Option<String>,
}

struct Shifty;

fn edition() -> &'static str {
    black_box(EDITION)
}

impl Strategy for Shifty {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("shifty", edition())
    }

    fn check(config: &Config) -> Result<(), Problem> {
        let is_renamed = edition().ends_with(['x', 'y', 'z']);
        if is_renamed && config.team.is_some() {
            return Err(Problem::new("team", "is not a known key"));
        }
        if !is_renamed && config.group.is_some() {
            return Err(Problem::new("group", "is not a known key"));
        }
        Ok(())
    }

    fn step(_: &Config, step: &Step) -> Result<Reply> {
        if step.recall::<String>().is_some_and(|began| began != edition()) {
            return Err(Error::unavailable("another edition began this sign-in"));
        }
        match step.field("username") {
            Some(name) => Ok(Authenticated::new(name).amr(edition()).into()),
            None => {
                let form = Form::new([Field::text("username", "Name"), Field::text("password", "Anything")]);
                Reply::from(form).remember(&edition())
            }
        }
    }
}

impl Hook for Shifty {
    type Config = Config;

    fn manifest() -> Manifest {
        <Self as Strategy>::manifest()
    }

    fn run(_: &Config, _: &HookEvent) -> Result<Verdict> {
        let claims = vec![("edition".to_owned(), format!("\"{}\"", edition()))];
        Ok(Verdict::Allow(HookEffects { claims, ..HookEffects::default() }))
    }
}

mortise_sdk::export!(Shifty: Strategy + Hook);

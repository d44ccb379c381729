use mortise_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The phrase that lets a guest in. Without one, nobody gets in.
    phrase: Option<Secret>,
}

struct Guests;

impl Strategy for Guests {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("my-plugin", env!("CARGO_PKG_VERSION"))
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let form = Form::new([Field::username("username", "Name"), Field::secret("password", "Phrase")]);
        let Some(name) = step.field("username") else { return Ok(step.ask(form)) };
        let Some(guess) = step.field("password") else { return Ok(step.ask(form)) };

        let is_right = config.phrase.as_ref().is_some_and(|phrase| phrase.matches(guess));
        if !is_right {
            return Ok(Reply::wrong_credentials("That is not the phrase.").wrong_guess(name));
        }

        let profile = Profile { display_name: Some(name.into()), ..Profile::default() };
        Ok(Authenticated::new(name).profile(profile).into())
    }
}

mortise_sdk::export!(Guests: Strategy);

#[cfg(test)]
mod tests;

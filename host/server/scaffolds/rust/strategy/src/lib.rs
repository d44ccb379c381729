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
        let (Some(name), Some(guess)) = (step.field("username"), step.field("password")) else {
            return Ok(step.ask(Form::new([Field::username("username", "Name"), Field::secret("password", "Phrase")])));
        };
        if !config.phrase.as_ref().is_some_and(|phrase| phrase.matches(guess)) {
            return Ok(Reply::wrong_credentials("That is not the phrase.").wrong_guess(name));
        }
        Ok(Authenticated::new(name).profile(Profile { display_name: Some(name.into()), ..Profile::default() }).into())
    }
}

mortise_sdk::export!(Guests: Strategy);

#[cfg(test)]
mod tests;

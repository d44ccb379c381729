//! Moves people in from an old system, which is listed in its configuration.

use std::collections::BTreeMap;

use mortise_sdk::prelude::*;
use mortise_sdk::{Person, PersonLookup, accounts, passwords};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// By username.
    people: BTreeMap<String, OldUser>,
}

#[derive(Deserialize, JsonSchema)]
struct OldUser {
    id: String,
    password: String,
    #[serde(default)]
    disabled: bool,
}

struct Mover;

impl Strategy for Mover {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("mover", "0.1.0")
            .can([Ability::SignIn, Ability::PostCredentials])
            .needs([Capability::Accounts, Capability::Passwords])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        let (Some(name), Some(password)) = (step.field("username"), step.field("password")) else {
            let fields = [Field::username("username", "Username"), Field::password("password", "Password")];
            return Ok(step.ask(Form::new(fields)));
        };
        let wrong = Reply::wrong_credentials("The username or the password is wrong.");

        let subject = accounts::resolve(name);
        let is_right = passwords::verify(subject.as_deref(), password);
        if let Some(subject) = subject {
            return Ok(if is_right {
                Authenticated::new(subject).amr("pwd").into()
            } else {
                wrong.wrong_guess(subject)
            });
        }
        match config.people.get(name) {
            Some(old) if old.password == password && !old.disabled => {
                Ok(Authenticated::new(name).amr("pwd").profile(profile(name, old)).with_old_password(password).into())
            }
            _ => Ok(wrong.wrong_guess(name)),
        }
    }
}

impl PersonLookup for Mover {
    /// It ignores the domain, as a careless search would.
    fn find_person(config: &Config, login: &str) -> Result<Option<Person>> {
        let name = login.split_once('@').map_or(login, |(name, _)| name);
        Ok(config
            .people
            .get(name)
            .map(|old| Person { disabled: old.disabled, ..Person::new(name, profile(name, old)) }))
    }
}

fn profile(name: &str, old: &OldUser) -> Profile {
    Profile { username: Some(name.to_owned()), email: Some(format!("{name}@old.example")), ..Profile::default() }
        .with_user_id(&old.id)
        .with_attribute("dept", "sales")
}

mortise_sdk::export!(Mover: Strategy + PersonLookup);

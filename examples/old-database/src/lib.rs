//! A strategy that moves each person in from an old system at their first sign-in. Later sign-ins are local.

use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{Person, PersonLookup, accounts, passwords};

const WRONG: &str = "The username or the password is wrong.";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The base URL of the old system's API.
    url: BaseUrl,
    /// Its Bearer token.
    token: Secret,
}

#[derive(Deserialize)]
struct OldUser {
    id: String,
    username: String,
    /// Only an address that they have confirmed, since a reset link may go there.
    verified_email: Option<String>,
    department: Option<String>,
    /// False if they are disabled, or have a second factor, which would not come along.
    may_move: bool,
    password_matches: bool,
}

struct OldDatabase;

impl Strategy for OldDatabase {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("old-database", "1.0.0").needs([
            Capability::Http,
            Capability::Accounts,
            Capability::Passwords,
        ])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        if !matches!(step.purpose, Purpose::SignIn | Purpose::Confirm) {
            return Ok(Reply::not_allowed("No new accounts are made here."));
        }
        let login = step.field("username").or(step.field("email"));
        let (Some(login), Some(password)) = (login, step.field("password")) else {
            let fields = [Field::username("username", "Username or email"), Field::password("password", "Password")];
            return Ok(step.ask(Form::new(fields)));
        };

        // Verify even without a subject, so that an unknown login costs the same hashing as a known one.
        let subject = accounts::resolve(login);
        let is_right = passwords::verify(subject.as_deref(), password);
        match subject {
            Some(subject) if is_right => Ok(Authenticated::new(subject).amr("pwd").into()),
            Some(subject) => Ok(Reply::wrong_credentials(WRONG).wrong_guess(subject)),
            None => move_in(config, login, password),
        }
    }
}

fn move_in(config: &Config, login: &str, password: &str) -> Result<Reply> {
    let Some(old) = look_up(config, login, Some(password))? else {
        return Ok(Reply::wrong_credentials(WRONG).wrong_guess(login));
    };
    // Someone who has moved and then changed their name must not be reachable by the old name and password.
    let has_moved = accounts::get_profile(&old.id).is_some();
    if !old.password_matches || !old.may_move || has_moved {
        return Ok(Reply::wrong_credentials(WRONG).wrong_guess(old.id));
    }
    Ok(Authenticated::new(&old.id).amr("pwd").profile(profile(&old)).with_old_password(password).into())
}

/// Lets someone who has not moved yet reset their password.
impl PersonLookup for OldDatabase {
    fn find_person(config: &Config, email: &str) -> Result<Option<Person>> {
        let Some(old) = look_up(config, email, None)? else { return Ok(None) };
        Ok(Some(Person { disabled: !old.may_move, ..Person::new(&old.id, profile(&old)) }))
    }
}

/// The API answers `null` for an unknown login. An outage is an error, and so counts as no wrong guess.
fn look_up(config: &Config, login: &str, password: Option<&str>) -> Result<Option<OldUser>> {
    let request = Request::post(format!("{}/lookup", config.url)).bearer(config.token.expose());
    request.json(&json!({ "login": login, "password": password })).send()?.success()?.json()
}

fn profile(old: &OldUser) -> Profile {
    let mut profile = Profile::default().with_user_id(&old.id).with_attribute("dept", old.department.clone());
    profile.username = Some(old.username.clone());
    profile.email = old.verified_email.clone();
    profile.email_verified = old.verified_email.is_some();
    profile
}

mortise_sdk::export!(OldDatabase: Strategy + PersonLookup);

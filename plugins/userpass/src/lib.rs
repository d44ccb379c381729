//! Sign in with a username or an email address, and a password. The host keeps and checks the hashes.

#[cfg(test)]
mod tests;

use mortise_sdk::prelude::*;
use mortise_sdk::{CredentialChange, Input, accounts, passwords};

/// The plugin.
pub struct UserPass;

impl Strategy for UserPass {
    type Config = NoConfig;

    fn manifest() -> Manifest {
        Manifest::new("userpass", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .can([Ability::SignIn, Ability::PostCredentials])
            .needs([Capability::Accounts, Capability::Passwords])
    }

    fn step(_: &NoConfig, step: &Step) -> Result<Reply> {
        match step.purpose {
            Purpose::SignIn | Purpose::Confirm => Ok(sign_in(step)),
            Purpose::Register | Purpose::Enrol | Purpose::SetCredential => choose_password(step),
        }
    }
}

mortise_sdk::export!(UserPass: Strategy);

fn login(step: &Step) -> Option<&str> {
    step.field("username").or_else(|| step.field("email")).map(str::trim)
}

fn sign_in(step: &Step) -> Reply {
    let known = step.expected_subject.as_deref();
    let (Some(account), Some(password)) = (known.or(login(step)), step.field("password")) else {
        let username = known.is_none().then(|| Field::username("username", "Username or email"));
        return ask(step, Form::new(username.into_iter().chain([Field::password("password", "Password")])));
    };
    let subject = known.map(str::to_owned).or_else(|| accounts::resolve(account));
    try_password(subject, account, password).unwrap_or_else(|guessed| {
        Reply::wrong_credentials("The username or the password is wrong.").wrong_guess(guessed)
    })
}

/// Signs in, or names the account that was guessed at. An unknown account costs the same hashing as a known one.
fn try_password(subject: Option<String>, login: &str, password: &str) -> Result<Reply, String> {
    match (passwords::verify(subject.as_deref(), password), subject) {
        (true, Some(subject)) => Ok(Authenticated::new(subject).amr("pwd").into()),
        (_, subject) => Err(subject.unwrap_or_else(|| login.to_owned())),
    }
}

fn choose_password(step: &Step) -> Result<Reply> {
    let login = login(step).filter(|_| step.purpose == Purpose::Register);
    let username = (step.purpose == Purpose::Register).then(|| Field::username("username", "Username").optional());
    let password = Field::new_password("password", "Password").hint("A few unrelated words make a good one.");
    let form = Form::new(username.into_iter().chain([password]));
    let Some(password) = step.field("password") else { return Ok(ask(step, form)) };

    let user = step.user.iter().flat_map(|user| [user.username.clone(), user.email.clone()]).flatten();
    let personal: Vec<String> = user.chain(login.map(str::to_owned)).collect();
    let broken_rules = passwords::check_policy(password, &personal);
    if !broken_rules.is_empty() {
        return Ok(broken_rules.into_iter().fold(form, |form, rule| form.error("password", rule)).into());
    }

    // Registering with the name and password of an account signs in to it. With another password it goes on as
    // for a free name, so that the reply does not tell which names and addresses are taken.
    let wrong_guess = match login.map(|login| try_password(accounts::resolve(login), login, password)) {
        Some(Ok(signed_in)) => return Ok(signed_in),
        Some(Err(guessed)) => Some(guessed),
        None => None,
    };
    let profile = Profile {
        username: login.filter(|login| !login.contains('@')).map(str::to_owned),
        email: step.field("email").or(login.filter(|login| login.contains('@'))).map(str::to_owned),
        ..Profile::default()
    };
    let subject = step.subject_or_new()?;
    let new_password = CredentialChange::SetPassword(password.to_owned());
    Ok(Reply { wrong_guess, ..Authenticated::new(subject).profile(profile).amr("pwd").change(new_password).into() })
}

/// Shows the form, and points out what a submission left empty.
fn ask(step: &Step, mut form: Form) -> Reply {
    if step.input != Input::Start {
        let given = |field: &&Field| if field.name == "username" { login(step) } else { step.field(&field.name) };
        let missing = form.fields.iter().filter(|field| field.required && given(field).is_none());
        form.errors = missing.map(|field| Problem::new(&field.name, "This is required.")).collect();
    }
    form.into()
}

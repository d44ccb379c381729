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

/// The result of checking a password.
enum PasswordCheck {
    Right {
        subject: String,
    },
    Wrong {
        /// What the guess counts against: the subject or, if there is no such account, the login as it was typed.
        account: String,
    },
}

/// The username or email address that was submitted. The form has only `username`, but a program may send `email`.
fn submitted_login(step: &Step) -> Option<&str> {
    step.field("username").or_else(|| step.field("email")).map(str::trim)
}

fn sign_in(step: &Step) -> Reply {
    let expected_subject = step.expected_subject.as_deref();
    let Some(login) = expected_subject.or_else(|| submitted_login(step)) else { return ask(step, sign_in_form(step)) };
    let Some(password) = step.field("password") else { return ask(step, sign_in_form(step)) };

    let subject = match expected_subject {
        Some(subject) => Some(subject.to_owned()),
        None => accounts::resolve(login),
    };
    match check_password(subject, login, password) {
        PasswordCheck::Right { subject } => authenticated(subject).into(),
        PasswordCheck::Wrong { account } => {
            Reply::wrong_credentials("The username or the password is wrong.").wrong_guess(account)
        }
    }
}

fn sign_in_form(step: &Step) -> Form {
    let mut fields = Vec::new();
    if step.expected_subject.is_none() {
        fields.push(Field::username("username", "Username or email"));
    }
    fields.push(Field::password("password", "Password"));
    Form::new(fields)
}

fn check_password(subject: Option<String>, login: &str, password: &str) -> PasswordCheck {
    // Verify even without a subject, so that an unknown account costs the same hashing as a known one.
    let is_right = passwords::verify(subject.as_deref(), password);

    match subject {
        Some(subject) if is_right => PasswordCheck::Right { subject },
        Some(subject) => PasswordCheck::Wrong { account: subject },
        None => PasswordCheck::Wrong { account: login.to_owned() },
    }
}

fn authenticated(subject: String) -> Authenticated {
    Authenticated::new(subject).amr("pwd")
}

fn choose_password(step: &Step) -> Result<Reply> {
    let Some(password) = step.field("password") else { return Ok(ask(step, new_password_form(step))) };
    let login = if step.purpose == Purpose::Register { submitted_login(step) } else { None };

    let broken_rules = passwords::check_policy(password, &personal_words(step, login));
    if !broken_rules.is_empty() {
        let mut form = new_password_form(step);
        for rule in broken_rules {
            form = form.error("password", rule);
        }
        return Ok(form.into());
    }

    // Registering with the login and password of an account signs in to it. With another password the registration
    // continues as for a free login, so that the reply does not tell which usernames and addresses are taken.
    let mut wrong_guess = None;
    if let Some(login) = login {
        match check_password(accounts::resolve(login), login, password) {
            PasswordCheck::Right { subject } => return Ok(authenticated(subject).into()),
            PasswordCheck::Wrong { account } => wrong_guess = Some(account),
        }
    }

    let proof = authenticated(step.subject_or_new()?)
        .profile(submitted_profile(step, login))
        .change(CredentialChange::SetPassword(password.to_owned()));
    Ok(Reply { wrong_guess, ..Reply::from(proof) })
}

fn new_password_form(step: &Step) -> Form {
    let mut fields = Vec::new();
    if step.purpose == Purpose::Register {
        fields.push(Field::username("username", "Username").optional());
    }
    fields.push(Field::new_password("password", "Password").hint("A few unrelated words make a good one."));
    Form::new(fields)
}

/// The names and addresses that a new password must not contain.
fn personal_words(step: &Step, login: Option<&str>) -> Vec<String> {
    let mut words = Vec::new();
    if let Some(user) = &step.user {
        if let Some(username) = &user.username {
            words.push(username.clone());
        }
        if let Some(email) = &user.email {
            words.push(email.clone());
        }
    }
    if let Some(login) = login {
        words.push(login.to_owned());
    }
    words
}

/// A login with an `@` is an email address, and any other is a username. A submitted `email` takes precedence.
fn submitted_profile(step: &Step, login: Option<&str>) -> Profile {
    let mut profile = Profile::default();
    match login {
        Some(address) if address.contains('@') => profile.email = Some(address.to_owned()),
        Some(username) => profile.username = Some(username.to_owned()),
        None => {}
    }
    if let Some(address) = step.field("email") {
        profile.email = Some(address.to_owned());
    }
    profile
}

/// Shows the form, and points out what a submission left empty. Unlike [`Step::ask`], it accepts `email` in place of
/// `username`.
fn ask(step: &Step, mut form: Form) -> Reply {
    if step.input == Input::Start {
        return form.into();
    }

    for field in &form.fields {
        let value = if field.name == "username" { submitted_login(step) } else { step.field(&field.name) };
        if field.required && value.is_none() {
            form.errors.push(Problem::new(&field.name, "This is required."));
        }
    }
    form.into()
}

//! Sign in with an account in an LDAP directory: find the entry as a service account, then bind as that entry.

mod active_directory;
mod ber;
mod config;
mod directory;
mod filter;
mod session;
#[cfg(test)]
mod tests;

pub use config::Config;
use directory::{Directory, Password};
use mortise_sdk::prelude::*;
use mortise_sdk::{Revalidation, Standing};

const USERNAME_BYTES: usize = 256;

/// The plugin.
pub struct Ldap;

impl Strategy for Ldap {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::form_strategy("ldap", env!("CARGO_PKG_VERSION"))
            .description(env!("CARGO_PKG_DESCRIPTION"))
            .needs([Capability::Tcp])
    }

    fn step(config: &Config, step: &Step) -> Result<Reply> {
        if step.purpose == Purpose::SetCredential {
            return Ok(Reply::not_allowed("This password can be changed only in the directory."));
        }
        let known = step.expected_subject.as_deref();
        let username = step.field("username").map(str::trim);
        // An empty password counts as absent. A bind with it would succeed, as an anonymous one (RFC 4513 §5.1.2).
        let (Some(account), Some(password)) = (known.or(username), step.field("password")) else {
            let username = known.is_none().then(|| Field::username("username", "Username"));
            return Ok(step.ask(Form::new(username.into_iter().chain([Field::password("password", "Password")]))));
        };
        // A server written in C may end the password at a NUL, and so find it empty.
        if account.is_empty() || account.len() > USERNAME_BYTES || password.contains('\0') {
            return Ok(wrong());
        }

        let mut directory = Directory::open(config)?;
        let person = if known.is_some() { directory.by_subject(account)? } else { directory.by_username(account)? };
        let Some(person) = person else {
            directory.bind_nobody()?;
            return Ok(wrong().wrong_guess(account));
        };
        Ok(match directory.try_password(&person, password)? {
            Password::Right => {
                Authenticated::new(&person.subject).profile(directory.profile(&person)?).amr("pwd").into()
            }
            // Counted, or it would confirm a right password while the account is locked.
            Password::RightButBarred(message) => Reply::not_allowed(message).wrong_guess(person.subject),
            Password::Wrong => wrong().wrong_guess(person.subject),
        })
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }

    fn authority(config: &Config) -> Option<String> {
        Some(config.authority())
    }
}

impl Revalidation for Ldap {
    fn revalidate(config: &Config, subject: &str) -> Result<Standing> {
        let mut directory = Directory::open(config)?;
        let Some(person) = directory.by_subject(subject)? else { return Ok(Standing::Gone) };
        directory.profile(&person).map(Standing::Present)
    }
}

mortise_sdk::export!(Ldap: Strategy + Revalidation);

fn wrong() -> Reply {
    Reply::wrong_credentials("The username or the password is wrong.")
}

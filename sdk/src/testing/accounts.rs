//! The identities of the instance, with their users, passwords and credentials.

use std::collections::BTreeMap;

use crate::{Authenticated, Credential, CredentialChange, Error, Profile, Result};

/// A user with this username, and a verified address of that name at `example.org`.
pub fn person(username: &str) -> Profile {
    Profile {
        username: Some(username.to_owned()),
        email: Some(format!("{username}@example.org")),
        email_verified: true,
        ..Profile::default()
    }
}

#[derive(Clone, Default)]
pub(super) struct Account {
    pub profile: Profile,
    pub password: Option<String>,
    pub credentials: Vec<Credential>,
}

#[derive(Default)]
pub(super) struct Accounts {
    pub by_subject: BTreeMap<String, Account>,
    /// What the plugin reads credentials from while a race is staged.
    pub snapshot: Option<BTreeMap<String, Account>>,
    pub password_checks: usize,
}

impl Accounts {
    pub fn edit(&mut self, subject: &str) -> &mut Account {
        self.by_subject.entry(subject.to_owned()).or_default()
    }

    pub fn resolve(&self, login: &str) -> Option<String> {
        let login = login.trim().to_lowercase();
        let is_named =
            |user: &Profile| user.username.iter().chain(&user.email).any(|name| name.to_lowercase() == login);
        self.by_subject.iter().find(|(_, account)| is_named(&account.profile)).map(|(subject, _)| subject.clone())
    }

    pub fn profile(&self, subject: &str) -> Option<Profile> {
        self.by_subject.get(subject).map(|account| account.profile.clone())
    }

    pub fn credentials(&self, subject: &str) -> Vec<Credential> {
        let accounts = self.snapshot.as_ref().unwrap_or(&self.by_subject);
        accounts.get(subject).map(|account| account.credentials.clone()).unwrap_or_default()
    }

    pub fn verify_password(&mut self, subject: Option<&str>, password: &str) -> bool {
        self.password_checks += 1;
        let account = subject.and_then(|subject| self.by_subject.get(subject));
        account.is_some_and(|account| account.password.as_deref() == Some(password))
    }

    /// Stores all of an outcome or none of it. A new identity belongs to `user`, or else to a new user.
    pub fn commit(&mut self, proof: &Authenticated, user: Option<&Profile>) -> Result<()> {
        let new = || Account { profile: user.unwrap_or(&proof.profile).clone(), ..Account::default() };
        let mut account = self.by_subject.get(&proof.subject).cloned().unwrap_or_else(new);
        for change in &proof.credential_changes {
            account.apply(change)?;
        }
        self.by_subject.insert(proof.subject.clone(), account);
        Ok(())
    }
}

impl Account {
    pub fn apply(&mut self, change: &CredentialChange) -> Result<()> {
        match change {
            CredentialChange::SetPassword(password) => self.password = Some(password.clone()),
            CredentialChange::Put(credential) => {
                let next = Credential { version: credential.version + 1, ..credential.clone() };
                match self.position_if_unchanged(credential)? {
                    Some(position) => self.credentials[position] = next,
                    None => self.credentials.push(next),
                }
            }
            CredentialChange::Remove(credential) => {
                let position = self.position_if_unchanged(credential)?.ok_or_else(moved)?;
                self.credentials.remove(position);
            }
        }
        Ok(())
    }

    fn position_if_unchanged(&self, read: &Credential) -> Result<Option<usize>> {
        let position = self.credentials.iter().position(|stored| stored.id == read.id);
        let version = position.map_or(0, |position| self.credentials[position].version);
        if version == read.version { Ok(position) } else { Err(moved()) }
    }
}

fn moved() -> Error {
    Error::Refused("a credential has changed since it was read".to_owned())
}

pub(super) fn broken_rules(password: &str, personal: &[String]) -> Vec<String> {
    let mut broken = Vec::new();
    if password.chars().count() < 8 {
        broken.push("Use at least 8 characters.".to_owned());
    }
    if personal.iter().any(|word| password.to_lowercase().contains(&word.to_lowercase())) {
        broken.push("Leave out your name and your address.".to_owned());
    }
    broken
}

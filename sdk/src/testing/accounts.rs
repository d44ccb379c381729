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
    /// During `Host::race`, the accounts as they were before it. The plugin reads credentials from here.
    pub snapshot: Option<BTreeMap<String, Account>>,
    pub password_checks: usize,
}

impl Accounts {
    pub fn get_or_create(&mut self, subject: &str) -> &mut Account {
        self.by_subject.entry(subject.to_owned()).or_default()
    }

    pub fn resolve(&self, login: &str) -> Option<String> {
        let login = login.trim().to_lowercase();
        let (subject, _) = self.by_subject.iter().find(|(_, account)| account.has_login(&login))?;
        Some(subject.clone())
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
        let mut account = match self.by_subject.get(&proof.subject) {
            Some(existing) => existing.clone(),
            None => Account { profile: user.unwrap_or(&proof.profile).clone(), ..Account::default() },
        };
        for change in &proof.credential_changes {
            account.apply(change)?;
        }

        self.by_subject.insert(proof.subject.clone(), account);
        Ok(())
    }
}

impl Account {
    /// Whether a login, given in lower case, is the user's username or email address.
    fn has_login(&self, login: &str) -> bool {
        let is_login = |name: &str| name.to_lowercase() == login;
        self.profile.username.as_deref().is_some_and(is_login) || self.profile.email.as_deref().is_some_and(is_login)
    }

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
                let position = self.position_if_unchanged(credential)?.ok_or_else(version_conflict)?;
                self.credentials.remove(position);
            }
        }
        Ok(())
    }

    fn position_if_unchanged(&self, read: &Credential) -> Result<Option<usize>> {
        let position = self.credentials.iter().position(|stored| stored.id == read.id);
        let version = position.map_or(0, |position| self.credentials[position].version);
        if version == read.version { Ok(position) } else { Err(version_conflict()) }
    }
}

fn version_conflict() -> Error {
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

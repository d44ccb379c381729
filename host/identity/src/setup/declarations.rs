//! What the configuration file declares for one tenant, and all that can be checked without a database.

use std::collections::HashSet;

use mortise_model::sync::{Ims, ImsProject};
use mortise_model::{
    Client, Hook, Instance, Invalid, JsonObject, Role, Secret, TenantRecord, Timestamp, User, UserId, login_key,
};
use mortise_sandbox::Registry;
use serde::Deserialize;

use super::ims::SeedImsUser;
use super::{ClientRecord, HookRecord, ImsRecord, InstanceRecord, check_role};
use crate::Error;
use crate::passwords::PasswordHash;

/// A user to create if absent. After that the file has no say over them.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SeedUser {
    pub id: Option<UserId>,
    pub username: Option<String>,
    pub email: Option<String>,
    /// True by default: the operator vouches for the address.
    pub email_verified: Option<bool>,
    pub display_name: Option<String>,
    pub enabled: Option<bool>,
    pub password: Option<Secret>,
    pub password_hash: Option<Secret>,
    pub roles: Vec<String>,
    pub attributes: JsonObject,
    pub identities: Vec<SeedIdentity>,
}

/// A link to a subject at an instance.
#[derive(Clone, PartialEq, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SeedIdentity {
    pub instance: String,
    pub subject: String,
}

impl SeedUser {
    pub(super) fn user(&self, id: UserId, now: Timestamp) -> User {
        User {
            username: self.username.clone(),
            email: self.email.clone(),
            email_verified: self.email.is_some() && self.email_verified.unwrap_or(true),
            display_name: self.display_name.clone(),
            enabled: self.enabled.unwrap_or(true),
            attributes: self.attributes.clone(),
            ..User::new(self.id.clone().unwrap_or(id), now)
        }
    }

    /// What tells this entry from the others.
    pub(super) fn login(&self) -> &str {
        self.username.as_deref().or(self.email.as_deref()).unwrap_or_default()
    }

    fn check(&self) -> Result<(), Invalid> {
        Invalid::unless(!self.login().is_empty(), "username", "or `email` is required")?;
        self.username.as_deref().map(mortise_model::check_username).transpose()?;
        self.user("new".into(), Timestamp::NEVER).check()?;
        Invalid::unless(
            self.password.is_none() || self.password_hash.is_none(),
            "password",
            "rules out `password_hash`",
        )?;
        Invalid::unless(
            self.password.iter().all(|password| !password.expose().is_empty()),
            "password",
            "must not be empty",
        )?;
        self.password_hash.iter().try_for_each(|hash| PasswordHash::import(hash).map(drop))
    }
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Declarations {
    pub strategies: Vec<Instance>,
    pub clients: Vec<Client>,
    pub roles: Vec<Role>,
    pub hooks: Vec<Hook>,
    pub users: Vec<SeedUser>,
    pub ims: Vec<Ims>,
    pub ims_projects: Vec<ImsProject>,
    pub ims_users: Vec<SeedImsUser>,
}

#[derive(Clone, PartialEq)]
pub struct DeclaredTenant {
    pub record: TenantRecord,
    pub declarations: Declarations,
}

/// A declaration that cannot be applied.
#[derive(Debug)]
pub struct DeclarationError {
    /// The list and the place in it, such as `("clients", 2)`; none for the settings.
    pub entry: Option<(&'static str, usize)>,
    pub error: Error,
}

impl<E: Into<Error>> From<E> for DeclarationError {
    fn from(error: E) -> Self {
        Self { entry: None, error: error.into() }
    }
}

pub(super) fn at<E: Into<Error>>(list: &'static str, index: usize) -> impl Fn(E) -> DeclarationError {
    move |error| DeclarationError { entry: Some((list, index)), error: error.into() }
}

fn check_each<T>(
    (list, field): (&'static str, &str),
    entries: &[T],
    key: impl Fn(&T) -> String,
    check: impl Fn(&T) -> Result<(), Invalid>,
) -> Result<(), DeclarationError> {
    let mut seen = HashSet::new();
    entries.iter().enumerate().try_for_each(|(index, entry)| {
        check(entry)
            .and_then(|()| Invalid::unless(seen.insert(key(entry)), field, "is declared twice"))
            .map_err(at(list, index))
    })
}

impl DeclaredTenant {
    /// Checks the declarations, and has the plugins check their configurations. Returns what cannot run yet.
    pub async fn check(&self, plugins: &Registry) -> Result<Vec<String>, DeclarationError> {
        let Declarations { strategies, clients, roles, hooks, users, ims, ims_projects, ims_users } =
            &self.declarations;
        self.record.check()?;
        check_each(("strategies", "id"), strategies, |instance| instance.id.clone(), Instance::check)?;
        check_each(("hooks", "id"), hooks, |hook| hook.id.clone(), Hook::check)?;
        check_each(("roles", "id"), roles, |role| role.id.clone(), |role| check_role(role, &self.record))?;
        check_each(("users", "username"), users, |user| login_key(user.login()), SeedUser::check)?;
        check_each(("ims", "id"), ims, |ims| ims.id.clone(), Ims::check)?;
        let check_project = |project: &ImsProject| {
            project.check().and_then(|()| ims_projects.iter().try_for_each(|other| project.check_beside(other)))
        };
        check_each(("ims_projects", "id"), ims_projects, |project| project.id.clone(), check_project)?;
        check_each(("ims_users", "remote_id"), ims_users, |seed| seed.person().id, SeedImsUser::check)?;
        let check_client =
            |client: &Client| client.check().and_then(|()| ClientRecord::declared(client.clone()).check());
        check_each(("clients", "id"), clients, |client| client.id.clone(), check_client)?;

        let mut outcomes = Vec::new();
        for (index, instance) in strategies.iter().enumerate().filter(|(_, instance)| instance.enabled) {
            let runner = InstanceRecord::new(instance.clone(), true, index).runner(plugins, &self.record.id).await;
            outcomes.push(("strategies", index, &instance.id, runner));
        }
        for (index, hook) in hooks.iter().enumerate().filter(|(_, hook)| hook.enabled) {
            outcomes.push((
                "hooks",
                index,
                &hook.id,
                HookRecord::new(hook.clone(), index).runner(plugins, &self.record.id).await,
            ));
        }
        for (index, one) in ims.iter().enumerate().filter(|(_, one)| one.enabled) {
            let runner = ImsRecord::new(one.clone(), true).runner(plugins, &self.record.id).await;
            outcomes.push(("ims", index, &one.id, runner));
        }
        let mut unavailable = Vec::new();
        for (list, index, id, runner) in outcomes {
            let Err(unusable) = runner else { continue };
            if let Some(mistake) = unusable.mistake() {
                return Err(at(list, index)(mistake));
            }
            let effect = if list == "hooks" { ", and so denies every sign-in and token" } else { "" };
            unavailable.push(format!("`{id}` in `{list}` is unavailable{effect}: {unusable}"));
        }
        Ok(unavailable)
    }
}

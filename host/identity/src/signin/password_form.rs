//! One password form for local and directory users. A password goes only to where its user lives.

use std::sync::Arc;

use mortise_model::{Account, InstanceId, Locale, login_key};
use mortise_sandbox::Ability;
use mortise_sandbox::contract::{self, Outcome, Purpose, Submission};

use super::input::field;
use super::machine::{Machine, StepResult};
use super::strategy_step::submitted_password;
use super::{Completion, Mode, Stage};
use crate::directory::{self, account_limits, lockout, managed};
use crate::setup::{ActiveInstance, ClientRecord};
use crate::{Error, ErrorKind, Result, Tenant, plugins, text};

/// An instance at which a password is tried.
struct Home {
    instance: ActiveInstance,
    name: FoundName,
}

impl Home {
    /// For a name that no account has.
    fn of_stranger(instance: &ActiveInstance, login: &str) -> Self {
        let name = FoundName { expected_subject: None, lockout_subject: login.to_owned() };
        Self { instance: instance.clone(), name }
    }
}

/// What the host has found for a typed name at one instance.
pub(super) struct FoundName {
    /// Set if the directory may not know the person by the name that was typed.
    pub(super) expected_subject: Option<String>,
    lockout_subject: String,
}

/// What wrong guesses at a name count against: its account's subject at the instance, or else the name.
fn lockout_subject(account: Option<&Account>, instance: &InstanceId, login: &str) -> String {
    let identities = account.map(|account| account.identities.as_slice()).unwrap_or_default();
    let identity = identities.iter().find(|identity| identity.instance == *instance && !identity.is_gone());
    identity.map_or(login, |identity| identity.subject.as_str()).to_owned()
}

/// The directory that takes the place of a door's default instance, if that cannot sign anyone in to the client.
pub async fn stand_in_directory(
    tenant: &Tenant,
    default: Option<&InstanceId>,
    client: &ClientRecord,
) -> Option<InstanceId> {
    if default.is_some_and(|id| tenant.setup.instance_signs_in(id) && client.allows_instance(id)) {
        return None;
    }
    let directories = password_directories(tenant).await;
    directories.iter().map(|instance| instance.id.clone()).find(|id| client.allows_instance(id))
}

/// The directories that sign people in by a username and a password, in order.
async fn password_directories(tenant: &Tenant) -> Vec<ActiveInstance> {
    let mut directories = Vec::new();
    for record in tenant.setup.enabled_instances() {
        if managed::is_directory(tenant, &record.plugin)
            && let Ok(instance) = plugins::activate(tenant, record).await
            && instance.switches().login
            && instance.can(Ability::PostCredentials)
            && !instance.can(Ability::Redirect)
            && asks_for_password(tenant, &instance).await
        {
            directories.push(instance);
        }
    }
    directories
}

/// Whether an instance's first form has the fields `username` and `password`, and no other. A call that fails is
/// made again the next time.
async fn asks_for_password(tenant: &Tenant, instance: &ActiveInstance) -> bool {
    if let Some(known) = instance.runner.asks_for_password.get() {
        return *known;
    }

    let locale = Locale::default();
    let request = plugins::standalone_request(tenant, &instance.id, Purpose::SignIn, locale, contract::Input::Start);
    let services = plugins::services(tenant, instance.id.as_str(), locale);
    let Ok(reply) = plugins::step(tenant, instance, request, services).await else { return false };
    let Outcome::Challenge(form) = reply.outcome else { return false };
    let has_fields = form.fields.iter().map(|field| field.name.as_str()).eq(["username", "password"]);
    *instance.runner.asks_for_password.get_or_init(|| has_fields && reply.state.is_none())
}

/// The same words wherever a name lives, or if it lives nowhere.
fn wrong_credentials() -> Error {
    ErrorKind::WrongCredentials.because(text!("The username or the password is wrong."))
}

impl<C: Completion> Machine<'_, C> {
    /// Tries a password where its user lives. None if the submission is for the form's own instance, as it is.
    pub(super) async fn route_password(
        &mut self,
        form: &ActiveInstance,
        submission: &Submission,
    ) -> Result<Option<StepResult>> {
        let Some(login) = field(submission, "username").or_else(|| field(submission, "email")) else { return Ok(None) };
        let typed = submission.fields.iter().find(|(name, value)| name == "password" && !value.is_empty());
        let Some((_, password)) = typed else { return Ok(None) };
        if submission.action.is_some() || !self.is_shared_form(form) {
            return Ok(None);
        }
        let Some(homes) = self.homes_of(form, login).await? else { return Ok(None) };

        // A local password costs a hash, so every other must too.
        if !homes.iter().any(|home| home.instance.keeps_passwords()) {
            self.tenant.core.hasher.verify(None, password.clone().into()).await?;
        }
        if homes.is_empty() {
            lockout::count_wrong_guess(self.tenant, form.id.as_str(), login, self.visitor).await?;
        }

        for Home { instance, name } in homes {
            // If the directory has more to ask, the answer must reach it.
            if self.plan().instance.is_some() {
                self.attempt_mut().plan.instance = Some(instance.id.clone());
            }
            let fields = vec![("username".to_owned(), login.to_owned()), ("password".to_owned(), password.clone())];
            let input = contract::Input::Form(Submission { fields, action: None, extensions: Vec::new() });
            match self.step_at(instance, input, &form.id, Some(name)).await {
                Err(error) if error.kind == ErrorKind::WrongCredentials => {}
                result => return result.map(Some),
            }
        }
        Err(wrong_credentials())
    }

    /// Fails while the account that a typed name stands for is locked. A directory counts wrong passwords too, so it
    /// must see none during the wait. The name is still the directory's to look up.
    pub(super) async fn turn_of_typed_name(
        &self,
        instance: &ActiveInstance,
        input: &contract::Input,
        found: Option<FoundName>,
    ) -> Result<Option<lockout::Turn>> {
        let contract::Input::Form(submission) = input else { return Ok(None) };
        let Some(login) = field(submission, "username") else { return Ok(None) };
        if !instance.revalidates() || submitted_password(input).is_none() {
            return Ok(None);
        }

        let subject = match found {
            Some(found) => found.lockout_subject,
            None => lockout_subject(account_by_login(self.tenant, login).await?.as_deref(), &instance.id, login),
        };

        let turn = lockout::wait_for_turn(self.tenant, &instance.id, &subject, &self.visitor.device).await;
        if turn.as_ref().is_err_and(|error| error.kind == ErrorKind::TooManyRequests) {
            // As at a local account, so that the counts in the reply do not tell where a name lives.
            account_limits::admit_account(self.tenant, &instance.id, &subject, self.visitor).await?;
            self.visitor.tally.note_wrong_guess();
        }
        turn.map(Some)
    }

    /// A route that names an instance means that one, and so does a person who has chosen a directory.
    fn is_shared_form(&self, form: &ActiveInstance) -> bool {
        let attempt = self.attempt();
        let plan = self.plan();
        let is_first_step = attempt.stage == Stage::FirstFactor
            && attempt.proven.is_none()
            && attempt.pending_steps.get(&form.id).is_none_or(|step| step.state.is_none());
        if !is_first_step || plan.mode != Mode::Login || plan.only_user.is_some() {
            return false;
        }
        if plan.instance.is_some() {
            return plan.routes_password;
        }
        form.keeps_passwords() || (form.revalidates() && !attempt.has_chosen)
    }

    /// Where a name's password is to be tried, in order. None if the form's own instance is to answer.
    async fn homes_of(&self, form: &ActiveInstance, login: &str) -> Result<Option<Vec<Home>>> {
        let mut directories = password_directories(self.tenant).await;
        directories.retain(|instance| self.client_allows(&instance.id));
        let is_local_form = form.keeps_passwords();
        let is_directory_form = directories.iter().any(|instance| instance.id == form.id);
        if directories.is_empty() || !(is_local_form || is_directory_form) {
            return Ok(None);
        }

        // On a directory's own page, someone who has no home yet may be about to sign up or to link an account.
        let is_directory_page = is_directory_form && self.plan().instance.is_none();
        let account = account_by_login(self.tenant, login).await?;
        let has_password = account.as_deref().is_some_and(|account| has_password_somewhere(self.tenant, account));
        let homes: Vec<Home> = match &account {
            Some(account) => self.home_of(account, form, directories, login).await.into_iter().collect(),
            None if is_directory_page => Vec::new(),
            None => directories
                .iter()
                .filter(|instance| instance.switches().provision)
                .map(|instance| Home::of_stranger(instance, login))
                .collect(),
        };

        let lives_at_local_form = is_local_form && homes.iter().all(|home| home.instance.id == form.id);
        if lives_at_local_form || (is_directory_page && homes.is_empty() && !has_password) {
            return Ok(None);
        }
        Ok(Some(homes))
    }

    /// The provider that manages a user. Or else the form's instance, a directory or the local one, if they are there.
    async fn home_of(
        &self,
        account: &Account,
        form: &ActiveInstance,
        mut instances: Vec<ActiveInstance>,
        login: &str,
    ) -> Option<Home> {
        if let Some(manager) = managed::manager_of(self.tenant, account) {
            instances.retain(|instance| instance.id == manager.instance);
        } else {
            instances.insert(0, form.clone());
            if let Ok(local) = plugins::password_instance(self.tenant).await
                && local.id != form.id
                && !form.keeps_passwords()
                && local.switches().login
                && self.client_allows(&local.id)
            {
                instances.push(local);
            }
        }

        instances.into_iter().find_map(|instance| {
            let identity = account.identities.iter().find(|identity| identity.instance == instance.id)?;
            // The directory's own name is left for it to look up, since it may have passed to a joiner.
            let is_name_there = identity.profile.username.as_deref().map(login_key) == Some(login_key(login));
            let subject = if is_name_there || identity.is_gone() { None } else { Some(identity.subject.clone()) };
            let name = FoundName {
                expected_subject: subject,
                lockout_subject: lockout_subject(Some(account), &instance.id, login),
            };
            Some(Home { instance, name })
        })
    }
}

/// Whether a user has a home, even one that the client does not allow or that cannot run just now.
fn has_password_somewhere(tenant: &Tenant, account: &Account) -> bool {
    account.identities.iter().any(|identity| {
        let Some(record) = tenant.setup.instances.get(identity.instance.as_str()) else { return false };
        let takes_passwords =
            managed::is_directory(tenant, &record.plugin) || managed::keeps_passwords(tenant, &record.plugin);
        takes_passwords && tenant.setup.instance_signs_in(&identity.instance)
    })
}

/// An address comes before a username. Both are always looked up, so that the time taken tells less.
async fn account_by_login(tenant: &Tenant, login: &str) -> Result<Option<Arc<Account>>> {
    let by_address = tenant.read().user_by_email(login).await?;
    let by_username = tenant.read().user_by_username(login).await?;
    let Some(user) = by_address.or(by_username) else { return Ok(None) };
    directory::find_account(tenant, &user.id).await
}

//! Calling a strategy plugin during a sign-in, and what its reply says about a guess.

use mortise_model::{Account, InstanceId};
use mortise_sandbox::contract::{self, Outcome, Purpose, StepReply, StepRequest};

use super::machine::Machine;
use super::password_form::FoundName;
use super::reply_checks::check_reply_size;
use super::{Completion, Mode, Stage, expired_password, step_extensions};
use crate::directory::lockout::{self, Turn};
use crate::directory::{self, account_disabled};
use crate::plugins::PasswordOwner;
use crate::setup::ActiveInstance;
use crate::{Result, plugins};

/// The reason of a denial that counts as a wrong guess.
pub(super) const WRONG_CREDENTIALS: &str = "wrong-credentials";

/// A strategy's reply, and what the host knows about it.
pub(super) struct Step {
    pub(super) reply: StepReply,
    pub(super) purpose: Purpose,
    /// The user's subject at this instance, if the host already knows who is signing in.
    pub(super) expected_subject: Option<String>,
    /// The version of the password that the host has verified for the plugin during this step.
    pub(super) password_version: Option<i64>,
    /// Holds back parallel guesses at the same account until this one has been counted.
    pub(super) turn: Option<Turn>,
}

impl Step {
    /// The account against which this step counts as a wrong guess, if it does.
    pub(super) fn wrongly_guessed(&self) -> Option<&str> {
        if expired_password::subject_in(&self.reply).is_some() {
            return None;
        }
        let is_denied = matches!(&self.reply.outcome, Outcome::Denied(denial) if denial.reason == WRONG_CREDENTIALS);
        if !is_denied && self.reply.wrong_guess.is_none() {
            return None;
        }

        // A known user's guesses count against them, whichever account the plugin names.
        self.expected_subject.as_deref().or(self.reply.wrong_guess.as_deref())
    }

    /// Whom the strategy has recognised, unless the step counts as a wrong guess anyway.
    pub(super) fn authenticated_subject(&self) -> Option<&str> {
        match &self.reply.outcome {
            Outcome::Authenticated(person) if self.wrongly_guessed().is_none() => Some(&person.subject),
            _ => None,
        }
    }

    /// Whose secret was right, even if it has expired.
    pub(super) fn rightly_guessed(&self) -> Option<&str> {
        self.authenticated_subject().or_else(|| expired_password::subject_in(&self.reply))
    }

    /// Whether a success shows that the person owns an account. Anyone can pass a step that makes a new one.
    pub(super) fn proves_an_account(&self) -> bool {
        matches!(self.purpose, Purpose::SignIn | Purpose::Confirm) && self.wrongly_guessed().is_none()
    }
}

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn call_strategy(&self, instance: &ActiveInstance, input: contract::Input) -> Result<Step> {
        self.call_strategy_for(instance, input, None).await
    }

    pub(super) async fn call_strategy_for(
        &self,
        instance: &ActiveInstance,
        input: contract::Input,
        found: Option<FoundName>,
    ) -> Result<Step> {
        let tenant = self.tenant;
        let attempt = self.attempt();

        let known_user = attempt.proven.as_ref().map(|proven| &proven.user).or(attempt.plan.only_user.as_ref());
        let mut account = match known_user {
            Some(id) => Some(directory::find_account(tenant, id).await?.ok_or_else(account_disabled)?),
            None => None,
        };
        if let Some(proven) = &attempt.proven {
            account = account.map(|account| proven.without_lost_factors(account));
        }
        self.screen_new_passwords(instance, &input, account.as_deref()).await?;
        let subject = found.as_ref().and_then(|found| found.expected_subject.clone());
        let expected_subject = account.as_deref().and_then(|account| subject_at(account, &instance.id)).or(subject);
        let turn = match &expected_subject {
            Some(subject) => Some(lockout::wait_for_turn(tenant, &instance.id, subject, &self.visitor.device).await?),
            None => Box::pin(self.turn_of_typed_name(instance, &input, found)).await?,
        };

        let mut request = self.step_request(instance, input, account.as_deref(), expected_subject.clone())?;
        if request.state.is_none() {
            request.extensions.extend(step_extensions::of_first_step(tenant, instance).await?);
        }
        let purpose = request.purpose;
        let services = if attempt.proven.is_some() {
            plugins::services_for_user(tenant, instance.id.as_str(), self.locale())
        } else {
            plugins::services(tenant, instance.id.as_str(), self.locale())
        };

        let mut reply = plugins::step(tenant, instance, request, services.clone()).await?;
        check_reply_size(instance, &reply)?;
        super::waiting::begin(tenant, instance, &mut reply)?;

        let password_version = match &reply.outcome {
            Outcome::Authenticated(person) => services.verified_password(&person.subject),
            _ => None,
        };
        Ok(Step { reply, purpose, expected_subject, password_version, turn })
    }

    /// A password that the host keeps is screened when it is hashed. Any other may be stored during the step.
    async fn screen_new_passwords(
        &self,
        instance: &ActiveInstance,
        input: &contract::Input,
        account: Option<&Account>,
    ) -> Result<()> {
        let contract::Input::Form(submission) = input else { return Ok(()) };
        let pending = self.attempt().pending_steps.get(&instance.id);
        let Some(form) = pending.and_then(|step| step.form.as_ref()) else { return Ok(()) };
        if instance.keeps_passwords() {
            return Ok(());
        }
        let owner = account.map(|account| PasswordOwner::from(&account.user)).unwrap_or_default();
        plugins::screen_submission(self.tenant, form, submission, owner).await
    }

    fn step_request(
        &self,
        instance: &ActiveInstance,
        input: contract::Input,
        account: Option<&Account>,
        expected_subject: Option<String>,
    ) -> Result<StepRequest> {
        let tenant = self.tenant;
        let attempt = self.attempt();

        let signing_up = match &attempt.plan.sign_up {
            Some(sign_up) => Some(sign_up.user(directory::blank_user(tenant)?)?),
            None => None,
        };
        let user = account.map(|account| &account.user).or(signing_up.as_ref());

        let state = match input {
            contract::Input::Start => None,
            _ => attempt.pending_steps.get(&instance.id).and_then(|step| step.state.clone()),
        };

        let mut extensions =
            if attempt.stage.identifies_user() { step_extensions::of_plan(&attempt.plan) } else { Vec::new() };
        if let Some(account) = account {
            extensions.push(contract::Extension { name: "user-id".to_owned(), value: account.user.id.to_string() });
        }

        Ok(StepRequest {
            config: String::new(),
            purpose: self.purpose(),
            sync: self.wants_sync(instance),
            origin: tenant.origin().to_owned(),
            callback_url: tenant.callback_url(&instance.id),
            locale: self.locale().tag().to_owned(),
            flow_handle: attempt.flow_handle.clone().unwrap_or_default(),
            state,
            input,
            expected_subject,
            user: user.map(|user| plugins::contract_profile(directory::profile_of(user))),
            extensions,
        })
    }

    fn purpose(&self) -> Purpose {
        match (self.attempt().stage, self.plan().mode) {
            (Stage::SecondFactor, _) => Purpose::Confirm,
            (Stage::Enrol, _) => Purpose::Enrol,
            (_, Mode::Login) => Purpose::SignIn,
            _ if self.plan().sign_up.is_some() => Purpose::Enrol,
            _ => Purpose::Register,
        }
    }

    /// Whether the provider's tokens are to go into the vault.
    pub(super) fn wants_sync(&self, instance: &ActiveInstance) -> bool {
        self.plan().mode == Mode::RegisterSync
            && instance.switches().sync
            && self.attempt().stage != Stage::SecondFactor
    }
}

fn subject_at(account: &Account, instance: &InstanceId) -> Option<String> {
    let identity = account.identities.iter().find(|identity| identity.instance == *instance)?;
    Some(identity.subject.clone())
}

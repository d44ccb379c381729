//! Steps with a strategy, and what the host enforces around each of them.

use mortise_model::settings::check_web_url;
use mortise_model::{Identity, IdentityState};
use mortise_sandbox::Ability;
use mortise_sandbox::contract::{self, Authenticated, Denial, Extension, Input, Purpose, StepReply, StepRequest};

use super::attempt::{Exchange, Machine, Proven, Taken};
use super::lockout::Turn;
use super::{Door, Mode, Move, Proof, Stage};
use crate::services::{profile_of, to_contract};
use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, text};

const STATE_BYTES: usize = 64 * 1024;
const FORM_BYTES: usize = 64 * 1024;

/// One step's answer, and what the host knows about it.
struct Stepped {
    reply: StepReply,
    purpose: Purpose,
    expected_subject: Option<String>,
    password_version: Option<i64>,
    /// Kept until the guess has been counted.
    _turn: Option<Turn>,
}

/// A plugin has broken the contract. The person learns only that it is unavailable.
pub(super) fn breach(instance: &ActiveInstance, cause: &str) -> Error {
    tracing::error!(plugin = %instance.plugin, instance = %instance.id, cause, "plugin's answer refused");
    Error::unavailable(instance.display_name())
}

pub(super) fn disabled() -> Error {
    ErrorKind::AccountDisabled.because(text!("This account can no longer sign in."))
}

impl Machine<'_> {
    /// Has instances put their first forms on offer. A second factor may send mail, so only one of those starts.
    pub(super) async fn start_instances(&mut self) -> Result<()> {
        let starts_all = self.attempt().stage == Stage::FirstFactor && self.plan().sign_up.is_none();
        let mut first_error = None;
        for id in self.candidates().await? {
            let Ok(instance) = self.tenant.instance(&id).await else { continue };
            if instance.can(Ability::Redirect) {
                continue;
            }
            let started = self.step(&instance, Input::Start).await.map(|stepped| stepped.reply);
            match started {
                Ok(StepReply { outcome: contract::Outcome::Challenge(form), state, .. }) => {
                    let attempt = self.attempt_mut();
                    attempt.current.get_or_insert_with(|| id.clone());
                    attempt.exchanges.insert(id, Exchange { state, form: Some(form) });
                }
                // Anything else waits until the person chooses this instance.
                Ok(_) => continue,
                Err(error) => first_error = first_error.or(Some(error)),
            }
            if !starts_all {
                break;
            }
        }
        first_error.filter(|_| self.attempt().current.is_none()).map_or(Ok(()), Err)
    }

    pub(super) async fn exchange(&mut self, next: Move) -> Result<Taken> {
        let (named, input) = match next {
            Move::Choose(instance) => (Some(instance), Input::Start),
            Move::Submit(instance, submission) => (instance, Input::Form(submission)),
            Move::Return(callback) => (None, Input::Callback(callback)),
            Move::Look | Move::Switch(_) => return Ok(Taken::Stayed),
        };
        let candidates = self.candidates().await?;
        let id = named.or_else(|| self.attempt().current.clone()).or_else(|| candidates.first().cloned());
        let id = id.filter(|id| candidates.contains(id));
        let instance =
            self.tenant
                .instance(&id.ok_or_else(|| {
                    ErrorKind::InvalidRequest.because(text!("That way to sign in is not on offer here."))
                })?)
                .await?;
        self.check_fit(&instance)?;

        let Stepped { reply, purpose, expected_subject, password_version, _turn } = self.step(&instance, input).await?;
        let is_wrong =
            matches!(&reply.outcome, contract::Outcome::Denied(denial) if denial.reason == "wrong-credentials");
        // A known user's guesses count against them, whatever the plugin says.
        let guessed =
            expected_subject.clone().filter(|_| is_wrong || reply.wrong_guess.is_some()).or(reply.wrong_guess);
        if let contract::Outcome::Authenticated(person) = &reply.outcome {
            self.tenant.admit_account(&instance.id, &person.subject, self.visitor).await?;
        }
        if let Some(guessed) = guessed {
            self.tenant.admit_account(&instance.id, &guessed, self.visitor).await?;
            self.tenant.count_wrong_guess(&instance.id, &guessed, self.visitor).await?;
        }
        let (form, taken) = match reply.outcome {
            contract::Outcome::Denied(denial) => return Err(refusal(denial)),
            contract::Outcome::Authenticated(person) => {
                if expected_subject.is_some_and(|expected| expected != person.subject) {
                    return Err(
                        ErrorKind::AccessDenied.because(text!("That is another account than the one expected."))
                    );
                }
                return self.accept(&instance, person, purpose, password_version).await.map(|()| Taken::Passed);
            }
            contract::Outcome::Challenge(form) => (Some(form), Taken::Stayed),
            contract::Outcome::Redirect(_) if !self.plan().door.has_browser() => {
                return Err(ErrorKind::InvalidRequest.because("This instance needs a browser; use its redirect flow."));
            }
            contract::Outcome::Redirect(redirect) => {
                check_web_url("url", redirect.url.split('?').next().unwrap_or_default())
                    .map_err(|_| breach(&instance, "it redirected to something other than a web page"))?;
                // The page that posts it is our own, so it would pass every check against forged forms.
                let origin = |url: &str| url::Url::parse(url).map(|url| url.origin());
                let own = [self.tenant.issuer(), &self.tenant.core.issuer].map(origin);
                if redirect.post.is_some() && own.contains(&origin(&redirect.url)) {
                    return Err(breach(&instance, "it posted a form to this server"));
                }
                (None, Taken::Left(redirect))
            }
        };
        if let Some(form) =
            form.as_ref().filter(|form| !form.errors.is_empty() && !self.ticket.is_stored() && reply.state.is_none())
        {
            return Err(incomplete(form));
        }
        let attempt = self.attempt_mut();
        attempt.exchanges.insert(instance.id.clone(), Exchange { state: reply.state, form });
        attempt.current = Some(instance.id.clone());
        if attempt.stage == Stage::Details {
            attempt.stage = Stage::FirstFactor;
        }
        Ok(taken)
    }

    /// Checks an instance that the door has named, since it has not come from a list of fitting ones.
    fn check_fit(&self, instance: &ActiveInstance) -> Result<()> {
        let (switches, plan) = (instance.switches(), self.plan());
        let fits = match (self.attempt().stage, plan.mode) {
            (Stage::SecondFactor, _) => true,
            (Stage::Enrol, _) => instance.is_first_factor() || switches.second_factor || switches.sync,
            (_, Mode::Login) => switches.login,
            _ if plan.sign_up.is_some() => switches.self_register && switches.login,
            _ => instance.is_first_factor() || switches.sync,
        };
        let name = instance.display_name();
        ErrorKind::AccessDenied.unless(fits, text!("{provider} cannot be used for this.", provider = name))
    }

    async fn step(&self, instance: &ActiveInstance, input: Input) -> Result<Stepped> {
        let (attempt, tenant) = (self.attempt(), self.tenant);
        let user_id = attempt.proven.as_ref().map(|proven| &proven.user).or(attempt.plan.only_user.as_ref());
        let account = match user_id {
            Some(id) => Some(tenant.account(id).await?.ok_or_else(disabled)?),
            None => None,
        };
        let identity =
            account.iter().flat_map(|account| &account.identities).find(|identity| identity.instance == instance.id);
        let expected_subject = identity.map(|identity| identity.subject.clone());
        let turn = match &expected_subject {
            Some(subject) => Some(tenant.turn_to_guess(&instance.id, subject, &self.visitor.device).await?),
            None => None,
        };
        let signing_up = attempt
            .plan
            .sign_up
            .as_ref()
            .map(|sign_up| sign_up.user(tenant.blank_user()?).map_err(Error::from))
            .transpose()?;
        let purpose = match (attempt.stage, attempt.plan.mode) {
            (Stage::SecondFactor, _) => Purpose::Confirm,
            (Stage::Enrol, _) => Purpose::Enrol,
            (_, Mode::Login) => Purpose::SignIn,
            _ if signing_up.is_some() => Purpose::Enrol,
            _ => Purpose::Register,
        };
        let max_age =
            attempt.plan.wishes.max_age.filter(|_| matches!(attempt.stage, Stage::FirstFactor | Stage::Details));
        let is_start = matches!(input, Input::Start);
        let request = StepRequest {
            config: String::new(),
            purpose,
            sync: self.wants_sync(instance),
            origin: tenant.origin().to_owned(),
            callback_url: tenant.callback_url(&instance.id),
            locale: self.locale().tag().to_owned(),
            flow_handle: attempt.flow_handle.clone().unwrap_or_default(),
            state: attempt
                .exchanges
                .get(&instance.id)
                .filter(|_| !is_start)
                .and_then(|exchange| exchange.state.clone()),
            input,
            expected_subject: expected_subject.clone(),
            user: account
                .as_ref()
                .map(|account| &account.user)
                .or(signing_up.as_ref())
                .map(|user| to_contract(profile_of(user))),
            extensions: Vec::from_iter(
                max_age.map(|age| Extension { name: "max-age".to_owned(), value: age.as_secs().to_string() }),
            ),
        };
        let services = tenant.services_for(&instance.id, self.locale(), attempt.proven.is_some());
        let reply = instance.runner.step(request, services.clone()).await;
        let reply = reply.map_err(|error| Error::of_call(instance.display_name(), error))?;
        if reply.state.as_ref().is_some_and(|state| state.len() > STATE_BYTES) {
            return Err(breach(instance, "its state is larger than 64 KiB"));
        }
        let password_version = match &reply.outcome {
            contract::Outcome::Authenticated(person) => services.verified_password(&person.subject),
            contract::Outcome::Challenge(form)
                if serde_json::to_vec(form).is_ok_and(|json| json.len() > FORM_BYTES) =>
            {
                return Err(breach(instance, "its form is larger than 64 KiB"));
            }
            _ => None,
        };
        Ok(Stepped { reply, purpose, expected_subject, password_version, _turn: turn })
    }

    fn wants_sync(&self, instance: &ActiveInstance) -> bool {
        self.plan().mode == Mode::RegisterSync
            && instance.switches().sync
            && self.attempt().stage != Stage::SecondFactor
    }

    async fn accept(
        &mut self,
        instance: &ActiveInstance,
        person: Authenticated,
        purpose: Purpose,
        password_version: Option<i64>,
    ) -> Result<()> {
        let tenant = self.tenant;
        let proof = tenant.proof_of(instance, person, self.wants_sync(instance)).await?;
        tenant.forgive_wrong_guesses(&instance.id, &proof.subject, &self.visitor.device).await?;
        let known = tenant.identity_of_proof(&proof).await?;
        if known.is_some() && proof.password.is_some() && self.attempt().stage != Stage::Enrol {
            return Err(breach(
                instance,
                &format!("it set the password of an existing identity for the purpose {purpose:?}"),
            ));
        }
        match (self.attempt().stage, known) {
            (Stage::Enrol, _) => self.accept_enrolment(instance, &proof).await,
            (Stage::SecondFactor, Some(identity)) => {
                tenant.update_identity(&identity, &proof).await?;
                self.count_as_second_factor(&proof);
                Ok(())
            }
            (Stage::SecondFactor, None) => Err(disabled()),
            (_, Some(identity)) => self.accept_first_factor(instance, &identity, proof, password_version).await,
            (_, None) => self.accept_newcomer(instance, proof),
        }
    }

    async fn accept_first_factor(
        &mut self,
        instance: &ActiveInstance,
        identity: &Identity,
        proof: Proof,
        password_version: Option<i64>,
    ) -> Result<()> {
        let account = self.tenant.account(&identity.user_id).await?;
        let is_expected = self.plan().only_user.as_ref().is_none_or(|only| *only == identity.user_id);
        if identity.state != IdentityState::Valid
            || !is_expected
            || !account.is_some_and(|account| account.user.enabled)
        {
            let event = self.tenant.event("signin.failed", &self.visitor.device).about(&identity.user_id);
            self.tenant.record(event.with("instance", &*instance.id).with("reason", "disabled")).await?;
            return Err(disabled());
        }
        self.tenant.update_identity(identity, &proof).await?;
        if !instance.switches().login {
            // It is theirs, but signs nobody in. A registration's token says just that.
            let name = instance.display_name();
            let yields_registration = matches!(self.plan().door, Door::Redirect | Door::Token);
            ErrorKind::AccessDenied
                .unless(yields_registration, text!("{provider} cannot be used for this.", provider = name))?;
            self.attempt_mut().newcomer = Some(proof.without_changes());
            return Ok(());
        }
        let proven = Proven { password_version, ..self.tenant.proven_by(identity, &proof) };
        let attempt = self.attempt_mut();
        (attempt.proven, attempt.plan.sign_up) = (Some(proven), None);
        Ok(())
    }
}

fn refusal(denial: Denial) -> Error {
    let error = Error::denied(denial.message);
    if denial.reason == "wrong-credentials" { Error { kind: ErrorKind::WrongCredentials, ..error } } else { error }
}

/// A program's first request was not what the strategy needs. There is nothing to continue, so that is an error.
fn incomplete(form: &contract::Form) -> Error {
    let fields: Vec<_> =
        form.errors.iter().map(|problem| (problem.field.clone(), problem.message.clone().into())).collect();
    let is_new_password =
        |name: &String| form.fields.iter().any(|field| field.name == *name && field.kind == "new-password");
    if fields.iter().all(|(name, _)| is_new_password(name)) {
        return Error { fields, ..ErrorKind::WeakPassword.because(text!("That password cannot be used.")) };
    }
    let summary: Vec<String> =
        form.errors.iter().map(|problem| format!("`{}`: {}", problem.field, problem.message)).collect();
    Error { fields, ..ErrorKind::InvalidRequest.because(summary.join(" ")) }
}

//! Records a refused sign-in or registration: whose it was, what refused it, and why.

use std::cmp::Reverse;

use mortise_model::{InstanceId, Profile, Refusal, SignInFailure, UserId, check_email};
use mortise_sandbox::contract::{Input, Outcome};

use super::machine::Machine;
use super::{Completion, Mode};
use crate::backlog::Refused;
use crate::{Error, ErrorKind, plugins, refusals};

/// Shorter values are not taken out of a message, since that would garble ordinary words.
const MIN_HIDDEN_CHARS: usize = 3;
const MAX_SUBJECT_CHARS: usize = 255;

/// What this request's step with a strategy has shown. The attempt keeps none of it when the step fails.
#[derive(Default)]
pub(super) struct StepTrail {
    instance: Option<InstanceId>,
    /// The values of the submitted form, any of which may be a password.
    typed: Vec<String>,
    /// The account at which a wrong guess was aimed, or the name that was typed if there is none.
    guessed: Option<String>,
    authenticated: Option<Person>,
}

/// Someone whom a strategy has authenticated.
#[derive(Clone)]
struct Person {
    subject: String,
    username: Option<String>,
    email: Option<String>,
}

impl Person {
    fn new(subject: &str, profile: &Profile) -> Self {
        Self { subject: subject.to_owned(), username: profile.username.clone(), email: profile.email.clone() }
    }
}

impl StepTrail {
    pub(super) fn new(instance: &InstanceId, input: &Input) -> Self {
        let typed = match input {
            Input::Form(form) => form.fields.iter().map(|(_, value)| value.trim().to_owned()).collect(),
            Input::Start | Input::Callback(_) => Vec::new(),
        };
        Self { instance: Some(instance.clone()), typed, ..Self::default() }
    }

    pub(super) fn answered(&mut self, outcome: &Outcome, wrongly_guessed: Option<&str>) {
        self.guessed = wrongly_guessed.map(str::to_owned);
        if let Outcome::Authenticated(person) = outcome {
            let subject = person.subject.chars().take(MAX_SUBJECT_CHARS).collect();
            let username = person.profile.username.as_deref().map(Refusal::one_line);
            let email = person.profile.email.clone().filter(|email| check_email(email).is_ok());
            self.authenticated = Some(Person { subject, username, email });
        }
    }

    /// A plugin may repeat what was typed.
    fn without_typed(&self, message: &str) -> String {
        // Longest first: a password that contains the username would no longer be found once that is taken out.
        let mut typed: Vec<String> = self.typed.iter().map(|value| Refusal::one_line(value)).collect();
        typed.sort_by_key(|value| Reverse(value.len()));

        let mut message = message.to_owned();
        for value in &typed {
            if value.chars().count() >= MIN_HIDDEN_CHARS {
                message = message.replace(value.as_str(), "…");
            }
        }
        message
    }
}

impl<C: Completion> Machine<'_, C> {
    /// For an error in handling an input. Errors that refuse nobody, such as a missing field, are left out.
    pub(super) async fn record_step_refusal(&self, error: &Error) {
        // The lockout has recorded it, in the transaction that counted it.
        if error.kind == ErrorKind::WrongCredentials && self.trail.guessed.is_some() {
            return;
        }
        Box::pin(self.record(error, &self.trail)).await;
    }

    /// For an error of one of the rules.
    pub(super) async fn record_refusal(&self, error: &Error) {
        Box::pin(self.record(error, &StepTrail::default())).await;
    }

    async fn record(&self, error: &Error, trail: &StepTrail) {
        let is_proven = self.attempt().proven.is_some();
        // Adding a factor to one's own account is no sign-in.
        if is_proven && !self.plan().signs_in() {
            return;
        }
        // The user has not tried to sign in, so the entry would be wrong about them.
        if self.attempt().proven.as_ref().is_some_and(|proven| proven.impersonator.is_some()) {
            return;
        }
        let Some(mut refusal) = self.refusal_of(error, trail) else { return };

        if refusal.instance.is_none() {
            refusal.instance = trail.instance.clone().or_else(|| self.instance_in_use());
        }
        refusal.client = self.plan().client().cloned();
        refusal.registration = self.is_registration();

        // During a lockout, nothing may tell a right guess from a wrong one.
        let is_throttled = refusal.reason == SignInFailure::TooManyAttempts;
        let user = self.refused_user(trail).await;
        if user.is_none() && !is_throttled {
            self.name_newcomer(&mut refusal, trail).await;
        }

        // With a session, each reload of the app's page is refused again.
        let has_session = self.attempt().proven.as_ref().is_some_and(|proven| proven.session.is_some());
        let is_counted = is_throttled
            || (has_session && matches!(refusal.reason, SignInFailure::Client | SignInFailure::Organization));
        let refused = Refused::new(refusal, user, self.visitor);
        let to_write = if is_proven && !is_counted { Some(refused) } else { refusals::count(self.tenant, refused) };
        if let Some(refused) = to_write {
            refusals::record(self.tenant, refused).await;
        }
    }

    /// What refused and why; none if the error refuses nobody.
    fn refusal_of(&self, error: &Error, trail: &StepTrail) -> Option<Refusal> {
        if let Some(known) = &error.refusal {
            let mut refusal = Refusal::clone(known);
            refusal.message = refusal.message.map(|message| trail.without_typed(&message));
            if error.kind == ErrorKind::WrongCredentials {
                refusal.reason = SignInFailure::WrongCredentials;
            }
            return Some(refusal);
        }

        let reason = match error.kind {
            ErrorKind::AccountDisabled => return Some(Refusal::new(SignInFailure::Disabled)),
            ErrorKind::RegistrationClosed => return Some(Refusal::new(SignInFailure::RegistrationClosed)),
            ErrorKind::TooManyRequests => return Some(Refusal::new(SignInFailure::TooManyAttempts)),
            ErrorKind::WrongCredentials | ErrorKind::InvalidCode => SignInFailure::WrongCredentials,
            ErrorKind::AccessDenied
            | ErrorKind::EmailNotVerified
            | ErrorKind::Forbidden
            | ErrorKind::UnauthorizedClient
            | ErrorKind::WeakPassword => SignInFailure::Rule,
            ErrorKind::Conflict if self.is_registration() => SignInFailure::Rule,
            // An app that only asks whether someone is signed in has been refused nothing.
            ErrorKind::LoginRequired if !self.plan().options.silent => SignInFailure::Rule,
            _ => return None,
        };
        Some(Refusal::new(reason).saying(&error.to_string()))
    }

    fn is_registration(&self) -> bool {
        let attempt = self.attempt();
        let is_newcomer = attempt.newcomer.is_some() && !attempt.linking;
        attempt.proven.is_none() && (attempt.plan.mode != Mode::Login || is_newcomer)
    }

    fn instance_in_use(&self) -> Option<InstanceId> {
        let attempt = self.attempt();
        if let Some(proven) = &attempt.proven {
            return Some(proven.instance.clone());
        }
        if let Some(newcomer) = &attempt.newcomer {
            return Some(newcomer.instance.clone());
        }
        attempt.plan.instance.clone().filter(|id| self.tenant.setup.instances.contains(id.as_str()))
    }

    async fn refused_user(&self, trail: &StepTrail) -> Option<UserId> {
        if let Some(proven) = &self.attempt().proven {
            return Some(proven.user.clone());
        }

        let authenticated = trail.authenticated.as_ref().map(|person| &person.subject);
        if let Some(instance) = &trail.instance
            && let Some(subject) = trail.guessed.as_ref().or(authenticated)
        {
            let identity = self.tenant.read().identity_by_subject(instance, subject).await;
            if let Ok(Some(identity)) = identity {
                return Some(identity.user_id);
            }
        }
        self.plan().only_user.clone()
    }

    /// Says who someone without an account is, as far as a strategy has authenticated them.
    async fn name_newcomer(&self, refusal: &mut Refusal, trail: &StepTrail) {
        let attempt = self.attempt();
        let person = match (&trail.instance, &attempt.newcomer) {
            (None, Some(proof)) => Some(Person::new(&proof.subject, &proof.profile)),
            _ => trail.authenticated.clone(),
        };
        let Some(person) = person else { return };

        let signs_up_with = attempt.plan.sign_up.as_ref().and_then(|sign_up| sign_up.email.as_deref());
        refusal.email = person.email.or_else(|| signs_up_with.map(|email| email.trim().to_owned()));
        if self.is_vouched_for(refusal.instance.as_ref()).await {
            refusal.subject = Some(person.subject);
            refusal.username = person.username;
        }
    }

    /// Whether the person had an identity before this attempt. One that a sign-up makes is only what they typed.
    async fn is_vouched_for(&self, instance: Option<&InstanceId>) -> bool {
        if self.plan().mode == Mode::Login {
            return true;
        }
        let Some(id) = instance else { return false };
        plugins::instance(self.tenant, id).await.is_ok_and(|instance| instance.runner.authority.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_hidden_whole_even_if_it_contains_the_username() {
        let typed = vec!["sam".to_owned(), "sam\tand plums".to_owned()];
        let trail = StepTrail { typed, ..StepTrail::default() };
        let message = Refusal::one_line("sam did not choose sam\tand plums");
        assert_eq!(trail.without_typed(&message), "… did not choose …");
    }
}

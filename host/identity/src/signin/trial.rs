//! A trial sign-in: an admin goes through a strategy's real steps, and sees whom it vouches for, or why it does not.
//!
//! It stays apart from the state machine, so it has no way to make a user, an identity, a session or a token. What
//! the strategy asks to have stored is dropped. `Admin` checks the caller's rights before each of these operations.

use mortise_model::{Event, InstanceId, Locale, Profile, SessionId, Span};
use mortise_sandbox::contract::{
    Callback, Form, Input, Outcome, Purpose, Redirect, StepReply, StepRequest, Submission,
};
use serde::{Deserialize, Serialize};

use super::flow_handle;
use super::input::refuse_repeated_fields;
use super::reply_checks::{check_destination, check_reply_size};
use crate::crypto::{digest, random_token};
use crate::directory::{account_limits, lockout};
use crate::plugins::health;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Caller, Error, ErrorKind, Result, Tenant, Visitor, identities, plugins};

/// How many forms one admin may answer in a window. The lockout bounds the guesses at one account, and this those at
/// many.
const MAX_ANSWERS: i64 = 20;
const ANSWER_WINDOW: Span = Span::minutes(15);

/// Where a trial stands.
#[derive(Serialize, Deserialize)]
pub enum Status {
    Asking(Form),
    /// The browser has to visit the provider.
    Away(Redirect),
    Passed(Person),
    /// With the cause, which only an admin may see.
    Failed(String),
}

/// Whom the strategy has vouched for, as a real sign-in would accept it.
#[derive(Serialize, Deserialize)]
pub struct Person {
    pub subject: String,
    pub profile: Profile,
    pub amr: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Trial {
    instance: InstanceId,
    /// That of the admin who began it.
    session: SessionId,
    /// The URL of the page that shows it.
    page: String,
    flow_handle: String,
    /// What the strategy's last step left.
    state: Option<Vec<u8>>,
    /// The provider's answer, until the admin's session comes for it.
    callback: Option<Callback>,
    /// None before the first step.
    status: Option<Status>,
}

impl Ticketed for Trial {
    const KIND: &'static str = "trial";
}

/// A trial whose provider has answered.
pub struct Returned {
    pub page: String,
    pub token: String,
}

/// Takes the first step with a stored instance, enabled or not, and returns the trial's token.
pub async fn begin(tenant: &Tenant, caller: &Caller, instance: &InstanceId, page: String) -> Result<String> {
    let (_, session) = caller.person()?;
    tenant.setup.instances.find(instance.as_str())?;
    let trial = Trial {
        instance: instance.clone(),
        session: session.id.clone(),
        page,
        flow_handle: flow_handle::generate()?,
        state: None,
        callback: None,
        status: None,
    };
    tenant.record(Event::TrialStarted { instance: instance.clone() }.by(caller)).await?;

    let token = random_token()?;
    let mut ticket = Ticket::new(&token, trial, tenant.now() + tenant.settings().lifetimes.attempt);
    advance(tenant, caller, &mut ticket, Input::Start).await?;
    Ok(token)
}

/// Answers the form that the trial is showing.
pub async fn answer(
    tenant: &Tenant,
    caller: &Caller,
    instance: &InstanceId,
    token: &str,
    submission: Submission,
) -> Result<()> {
    refuse_repeated_fields(&submission)?;
    let mut ticket = find(tenant, caller, instance, token).await?;
    if !matches!(ticket.value.status, Some(Status::Asking(_))) {
        return Err(over());
    }
    count_answer(tenant, caller).await?;
    advance(tenant, caller, &mut ticket, Input::Form(submission)).await
}

/// Where a trial stands, after the strategy has been given the provider's answer if one is waiting.
pub async fn status(tenant: &Tenant, caller: &Caller, instance: &InstanceId, token: &str) -> Result<Status> {
    let mut ticket = find(tenant, caller, instance, token).await?;
    if let Some(callback) = ticket.value.callback.take() {
        // Of two requests, only one redeems the provider's code.
        let mut tx = tenant.write().await?;
        if !tickets::spend(tenant, &mut tx, &ticket).await? {
            return Err(over());
        }
        tx.commit().await?;

        ticket = ticket.unstored();
        advance(tenant, caller, &mut ticket, Input::Callback(callback)).await?;
    }
    ticket.value.status.ok_or_else(over)
}

/// Keeps a provider's callback if it belongs to a trial.
///
/// It may arrive at a host where the admin has no cookie, so nothing is done with it yet. The trial gets a new token,
/// which only this browser learns. So an admin cannot read the answer for someone else who followed their link.
pub async fn keep_callback(tenant: &Tenant, instance: &InstanceId, callback: &Callback) -> Result<Option<Returned>> {
    let Some(handle) = flow_handle::find(callback) else { return Ok(None) };
    let Some(away) = tickets::find_by_alias::<Trial>(tenant, &digest(&handle)).await?.pop() else { return Ok(None) };
    // RFC 9700 §4.4.2: one provider cannot answer for another.
    if away.value.instance != *instance {
        return Err(over());
    }

    let mut tx = tenant.write().await?;
    if !tickets::spend(tenant, &mut tx, &away).await? {
        return Err(over());
    }
    let page = away.value.page.clone();
    let trial = Trial { callback: Some(callback.clone()), ..away.value };
    let token = tickets::issue(tenant, &mut tx, trial, None, away.expires_at).await?;
    tx.commit().await?;
    Ok(Some(Returned { page, token }))
}

fn over() -> Error {
    ErrorKind::AttemptExpired.because("This trial is over, or was begun in another session.")
}

async fn find(tenant: &Tenant, caller: &Caller, instance: &InstanceId, token: &str) -> Result<Ticket<Trial>> {
    let (_, session) = caller.person()?;
    let ticket = tickets::find::<Trial>(tenant, &digest(token)).await?.ok_or_else(over)?;
    if ticket.value.session != session.id || ticket.value.instance != *instance {
        return Err(over());
    }
    Ok(ticket)
}

async fn count_answer(tenant: &Tenant, caller: &Caller) -> Result<()> {
    let key = format!("trial/{}", tenant.pseudonym("trial", caller.user_id()?.as_str()).0);
    let now = tenant.now();

    let mut tx = tenant.write().await?;
    let (answers, reset_at) = tx.count(&key, 1, now, now + ANSWER_WINDOW).await?;
    tx.commit().await?;
    if answers > MAX_ANSWERS {
        return Err(Error::too_many(now.until(reset_at)));
    }
    Ok(())
}

/// Takes one step, and stores where it has led.
async fn advance(tenant: &Tenant, caller: &Caller, ticket: &mut Ticket<Trial>, input: Input) -> Result<()> {
    let status = match Box::pin(step(tenant, &caller.visitor, &mut ticket.value, input)).await {
        Ok(status) => status,
        Err(error) => Status::Failed(cause_of(&error)),
    };
    let passed = matches!(status, Status::Passed(_));
    let has_ended = passed || matches!(status, Status::Failed(_));

    ticket.alias = None;
    if matches!(status, Status::Away(_)) {
        ticket.alias = Some(digest(&ticket.value.flow_handle));
    }
    if has_ended {
        ticket.value.state = None;
    }
    ticket.value.status = Some(status);

    let mut tx = tenant.write().await?;
    if !tickets::save(tenant, &mut tx, ticket).await? {
        return Err(over());
    }
    if has_ended {
        tx.record(Event::TrialEnded { instance: ticket.value.instance.clone(), passed }.by(caller));
    }
    Ok(tx.commit().await?)
}

/// The words that a real sign-in keeps for the audit log, if there are any.
fn cause_of(error: &Error) -> String {
    let recorded = error.refusal.as_ref().and_then(|refusal| refusal.message.clone());
    recorded.unwrap_or_else(|| error.to_string())
}

async fn step(tenant: &Tenant, visitor: &Visitor, trial: &mut Trial, input: Input) -> Result<Status> {
    let record = tenant.setup.instances.find(trial.instance.as_str())?;
    let instance = match plugins::activate(tenant, record).await {
        Ok(instance) => instance,
        Err(cause) => return Ok(Status::Failed(format!("It cannot run: {cause}."))),
    };
    if !instance.is_first_factor() {
        return Ok(Status::Failed("A sign-in cannot begin with this provider, since it is no first factor.".into()));
    }

    // A trial can replace a directory's expired password for real.
    if let Some(Status::Asking(form)) = &trial.status
        && let Input::Form(submission) = &input
    {
        plugins::screen_submission(tenant, form, submission, plugins::PasswordOwner::default()).await?;
    }

    let was_form = matches!(input, Input::Form(_));
    let request = StepRequest {
        flow_handle: trial.flow_handle.clone(),
        state: trial.state.take(),
        ..plugins::standalone_request(tenant, &instance.id, Purpose::SignIn, Locale::En, input)
    };
    let services = plugins::services(tenant, instance.id.as_str(), Locale::En);
    let reply = match instance.runner.step(request, services).await {
        Ok(reply) => reply,
        Err(cause) => {
            plugins::judge_failed_trial(tenant, &instance, was_form, &cause);
            return Ok(Status::Failed(cause.to_string()));
        }
    };
    check_reply_size(&instance, &reply)?;
    enforce_guess_limits(tenant, visitor, &instance.id, &reply).await?;

    trial.state = reply.state;
    match reply.outcome {
        Outcome::Challenge(form) => Ok(Status::Asking(form)),
        Outcome::Redirect(redirect) => {
            check_destination(tenant, &instance, &redirect)?;
            Ok(Status::Away(redirect))
        }
        Outcome::Denied(denial) => Err(Error::denied(denial.message)),
        Outcome::Authenticated(person) => {
            let sync = false;
            let proof = identities::proof_of(tenant, &instance, person, sync).await?;
            // No earlier, or the provider's status would give away a right guess at a locked account.
            health::note_success(tenant, instance.id.as_str(), health::PROVIDER);
            Ok(Status::Passed(Person { subject: proof.subject, profile: proof.profile, amr: proof.amr }))
        }
    }
}

/// A wrong guess counts as it does at a real sign-in, but a right one forgives none. While the account is locked,
/// both fail alike.
async fn enforce_guess_limits(
    tenant: &Tenant,
    visitor: &Visitor,
    instance: &InstanceId,
    reply: &StepReply,
) -> Result<()> {
    if let Some(account) = &reply.wrong_guess {
        account_limits::admit_account(tenant, instance, account, visitor).await?;
        lockout::count_wrong_guess(tenant, instance.as_str(), account, visitor).await?;
    }
    if let Outcome::Authenticated(person) = &reply.outcome {
        account_limits::admit_account(tenant, instance, &person.subject, visitor).await?;
        lockout::require_unlocked(tenant, instance, &person.subject, visitor).await?;
    }
    Ok(())
}

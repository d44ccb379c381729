//! The one sign-in state machine. Every door describes what it wants as a [`Plan`], and passes on the person's
//! [`Input`]. After each input, `rules` says what is still missing, and `finish` runs only when nothing is.
//!
//! The machine knows no protocol. What a sign-in hands out at its end is up to the plan's [`Completion`].

mod attempt;
mod audit;
mod authenticated;
mod callbacks;
mod candidates;
mod challenge;
mod closing_form;
mod completion;
mod enrolment;
mod expired_password;
mod familiarity;
mod finish;
mod flow_handle;
mod grace;
mod hook_steps;
mod hook_wait;
mod host_forms;
mod impersonated;
mod input;
mod lost_factor;
mod machine;
mod new_password;
mod newcomer;
mod offline;
mod organization;
mod organization_provider;
mod password_form;
mod plan;
mod progress;
mod proven;
mod remember;
mod reply_checks;
mod rules;
mod step_extensions;
mod strategy_call;
mod strategy_step;
#[cfg(test)]
mod tests;
pub mod trial;
mod verify_email;
mod waiting;

use mortise_model::{ClientId, InstanceId};
use mortise_sandbox::contract::{Callback, Form};

use self::attempt::Attempt;
pub(crate) use self::attempt::expired;
pub(crate) use self::callbacks::waiting_flow;
pub use self::callbacks::{asks_for_sign_in, takes_unsolicited};
pub use self::completion::{AppRequest, Completion, SignIn};
pub(crate) use self::finish::session_cookie;
pub use self::host_forms::describe_scope;
pub use self::impersonated::impersonate;
pub use self::input::Input;
use self::machine::Machine;
pub use self::password_form::stand_in_directory;
pub use self::plan::{AuthRequestOptions, Channel, Invited, Mode, Plan, SignUp};
pub use self::progress::{Challenge, Choice, Progress, Stage};
pub use self::proven::Proven;
pub use self::verify_email::{AfterVerification, resend_code, verify_email};
pub use self::waiting::{form_waits, is_waiting};
use crate::crypto::digest;
use crate::identities::Proof;
use crate::plugins::hooks::FormPoint;
use crate::{Caller, Result, Tenant, Visitor, callers, tickets};

/// Begins a sign-in. With [`Input::None`], a session of the hosted pages may make any question unnecessary.
pub async fn begin<C: Completion>(
    tenant: &Tenant,
    plan: Plan<C>,
    first: Input,
    visitor: &Visitor,
) -> Result<Progress<C>> {
    let mut machine = Machine::new(tenant, plan, visitor)?;
    if let Some(sign_up) = machine.plan().sign_up.clone()
        && let Err(error) = machine.accept_details(sign_up).await
    {
        machine.record_refusal(&error).await;
        return Err(error);
    }
    if !matches!(first, Input::None) {
        return machine.advance(first).await;
    }

    match machine.use_existing_session().await {
        Ok(()) => machine.proceed().await,
        Err(error) => {
            machine.record_refusal(&error).await;
            machine.fail(error).await
        }
    }
}

/// Begins a sign-in for someone who has proved their first factor in an earlier attempt. Every other rule applies.
pub(crate) async fn begin_as<C: Completion>(
    tenant: &Tenant,
    plan: Plan<C>,
    proven: Proven,
    visitor: &Visitor,
) -> Result<Progress<C>> {
    let mut machine = Machine::new(tenant, plan, visitor)?;
    machine.attempt_mut().first_factor_proved_earlier(proven);
    machine.proceed().await
}

/// A sign-up whose details have been checked. Nothing is stored until it proceeds.
pub(crate) struct PendingSignUp<'a, C>(Machine<'a, C>);

impl<C: Completion> PendingSignUp<'_, C> {
    /// Creates the user: at once, or when their address is confirmed.
    pub(crate) async fn proceed(self) -> Result<Progress<C>> {
        self.0.proceed().await
    }
}

/// Checks the details of a new user for an identity that was proved in an earlier attempt.
pub(crate) async fn prepare_sign_up<'a, C: Completion>(
    tenant: &'a Tenant,
    plan: Plan<C>,
    proof: Proof,
    sign_up: SignUp,
    visitor: &'a Visitor,
) -> Result<PendingSignUp<'a, C>> {
    let mut machine = Machine::new(tenant, plan, visitor)?;
    machine.attempt_mut().newcomer_proved(proof);
    if let Err(error) = machine.accept_details(sign_up).await {
        machine.record_refusal(&error).await;
        return Err(error);
    }
    // This door cannot ask for a hook's fields, so one that is required refuses.
    if machine.owes_hook_fields(FormPoint::SignUp).await? {
        machine.accept_hook_fields(FormPoint::SignUp, &[]).await?;
    }
    Ok(PendingSignUp(machine))
}

/// The form with which the plan's instance begins a sign-in, if it begins with one. Nothing is stored.
pub async fn first_form<C: Completion>(tenant: &Tenant, plan: Plan<C>) -> Result<Option<Form>> {
    let Some(instance) = plan.instance.clone() else { return Ok(None) };
    let visitor = Visitor::default();

    let mut machine = Machine::new(tenant, plan, &visitor)?;
    machine.start_instances().await?;
    Ok(machine.attempt().form_of(&instance).cloned())
}

/// Adds a factor, a credential or a provider to the caller's account.
pub async fn enrol<C: Completion>(
    tenant: &Tenant,
    caller: &Caller,
    plan: Plan<C>,
    first: Input,
) -> Result<Progress<C>> {
    callers::require_recent_sign_in(tenant, caller).await?;
    let (_, session) = caller.person()?;

    let mut machine = Machine::new(tenant, plan, &caller.visitor)?;
    machine.attempt_mut().enrolment_requested(session);
    machine.advance(first).await
}

/// Continues a sign-in on the channel, and for the client, with which it began.
pub async fn resume<C: Completion>(
    tenant: &Tenant,
    token: &str,
    channel: Channel,
    client: Option<&ClientId>,
    input: Input,
    visitor: &Visitor,
) -> Result<Progress<C>> {
    let ticket = tickets::find::<Attempt<C>>(tenant, &digest(token)).await?.ok_or_else(expired)?;
    let plan = &ticket.value.plan;

    // A redirect flow goes on at the hosted pages, so the two browser channels count as one.
    let is_same_channel = if channel.has_browser() { plan.channel.has_browser() } else { plan.channel == channel };
    if !is_same_channel {
        return Err(expired());
    }
    if client.is_some() && plan.client() != client {
        return Err(expired());
    }

    Machine::resume(tenant, ticket, visitor)?.advance(input).await
}

/// Continues the sign-in whose flow handle is somewhere in a provider's callback.
pub async fn return_from_provider<C: Completion>(
    tenant: &Tenant,
    instance: &InstanceId,
    callback: Callback,
    visitor: &Visitor,
) -> Result<Progress<C>> {
    let handle = flow_handle::find(&callback).ok_or_else(expired)?;
    let ticket = tickets::find_by_alias::<Attempt<C>>(tenant, &digest(&handle)).await?.pop().ok_or_else(expired)?;

    // RFC 9700 §4.4.2: each instance has a callback of its own, so one provider cannot answer for another.
    if ticket.value.current.as_ref() != Some(instance) {
        return Err(expired());
    }

    let mut machine = Machine::resume(tenant, ticket, visitor)?;
    machine.spend_flow_handle().await?;
    machine.advance(Input::Callback(callback)).await
}

//! The one sign-in state machine. Every door describes what it wants as a [`Plan`], and passes on the person's
//! [`Move`]s. After each move, [`rules`] says what is still missing, and [`finish`] runs only when nothing is.

mod account_limits;
mod attempt;
mod challenge;
mod email;
mod exchange;
mod factors;
mod finish;
mod lockout;
mod newcomer;
mod plan;
mod profile;
mod proof;
mod registration;
mod revalidation;
mod rules;

pub(crate) use attempt::expired;
use attempt::{Attempt, Machine, Proven};
pub(crate) use email::{MailedCode, minutes, wrong_code};
pub(crate) use lockout::Guessers;
use mortise_sandbox::contract::{Callback, Form};
pub use plan::{
    Challenge, Choice, Destination, Door, GrantRequest, Mode, Move, Outcome, Plan, Progress, SignUp, Stage, Wishes,
};

pub(crate) use proof::Proof;
pub use registration::Suggestion;

use crate::crypto::digest;
use crate::{Caller, Result, Tenant, Visitor};

impl Tenant {
    /// Begins a sign-in. With [`Move::Look`], a session of the hosted pages may make any question unnecessary.
    pub async fn sign_in(&self, plan: Plan, first: Move, visitor: &Visitor) -> Result<Progress> {
        let mut machine = Machine::new(self, plan, visitor)?;
        if let Some(sign_up) = machine.attempt().plan.sign_up.clone() {
            machine.take_details(sign_up).await?;
        }
        if !matches!(first, Move::Look) {
            return machine.advance(first).await;
        }
        match machine.use_existing_session().await {
            Ok(()) => machine.proceed().await,
            Err(error) => machine.end(error).await,
        }
    }

    /// The form with which an instance begins a sign-in, if it begins with one.
    pub async fn first_form(&self, instance: &str) -> Result<Option<Form>> {
        let plan =
            Plan::new(Door::Direct, Destination::Session { return_to: None }, None).through(instance, Mode::Login);
        let visitor = Visitor::default();
        let mut machine = Machine::new(self, plan, &visitor)?;
        machine.start_instances().await?;
        Ok(machine.attempt_mut().exchanges.remove(instance).and_then(|exchange| exchange.form))
    }

    /// Adds a factor, a credential or a provider to the caller's account.
    pub async fn enrol(&self, caller: &Caller, plan: Plan, first: Move) -> Result<Progress> {
        self.recently_signed_in(caller).await?;
        let mut machine = Machine::new(self, plan, &caller.visitor)?;
        let attempt = machine.attempt_mut();
        (attempt.stage, attempt.proven) = (Stage::Enrol, Some(Proven::of_session(caller.person()?.1)));
        machine.advance(first).await
    }

    /// Continues a sign-in at the door, and for the client, at which it began.
    pub async fn continue_sign_in(
        &self,
        token: &str,
        at: (Door, Option<&str>),
        next: Move,
        visitor: &Visitor,
    ) -> Result<Progress> {
        let ticket = self.ticket::<Attempt>(&digest(token)).await?.ok_or_else(expired)?;
        let (plan, (door, client)) = (&ticket.value.plan, at);
        let is_same_door = if door.has_browser() { plan.door.has_browser() } else { plan.door == door };
        if !is_same_door || (client.is_some() && plan.client() != client) {
            return Err(expired());
        }
        Machine::resume(self, ticket, visitor)?.advance(next).await
    }

    /// Continues the sign-in whose flow handle is somewhere in a provider's callback.
    pub async fn return_from_provider(
        &self,
        instance: &str,
        callback: Callback,
        visitor: &Visitor,
    ) -> Result<Progress> {
        let handle = attempt::find_flow_handle(&callback).ok_or_else(expired)?;
        let ticket = self.tickets_by_alias::<Attempt>(&digest(&handle)).await?.pop().ok_or_else(expired)?;
        // RFC 9700 §4.4.2: each instance has a callback of its own, so one provider cannot answer for another.
        if ticket.value.current.as_deref() != Some(instance) {
            return Err(expired());
        }
        let mut machine = Machine::resume(self, ticket, visitor)?;
        machine.spend_flow_handle().await?;
        machine.advance(Move::Return(callback)).await
    }
}

//! The stage at which a mailed code confirms an address.

use mortise_model::check_email;
use mortise_sandbox::contract::Submission;

use super::attempt::{Attempt, expired};
use super::input::field;
use super::machine::{Machine, StepResult};
use super::{Channel, Completion, Progress};
use crate::directory::account_limits;
use crate::directory::email_codes::{self, CodeLink, wrong_code};
use crate::directory::{self, account_disabled};
use crate::tickets::{self, Ticket};
use crate::{ErrorKind, Result, Tenant, Visitor, queue};

/// What happens to the waiting attempt once its address is confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterVerification {
    /// It goes on, if it began at the first-party API. Any other stops.
    SignIn,
    /// It makes or changes the account, and signs nobody in.
    Stop,
}

/// Confirms an address for someone who has the code but not the attempt's token.
pub async fn verify_email<C: Completion>(
    tenant: &Tenant,
    email: &str,
    code: &str,
    after: AfterVerification,
    visitor: &Visitor,
) -> Result<Progress<C>> {
    for ticket in waiting_for_code::<C>(tenant, email, visitor).await? {
        let Some(mailed) = &ticket.value.mailed_code else { continue };
        if tenant.now() >= mailed.expires_at || !email_codes::verify(tenant, mailed, code).await? {
            continue;
        }

        let mut machine = Machine::resume(tenant, ticket, visitor)?;
        machine.spend_mailed_code().await.map_err(|error| error.recast(ErrorKind::InvalidCode))?;
        if after == AfterVerification::Stop || machine.plan().channel != Channel::FirstParty {
            machine.attempt_mut().plan.completion.stop_before_sign_in();
        }
        return machine.proceed().await;
    }
    Err(wrong_code())
}

/// Mails a new code, if one is awaited. Neither the reply nor the limit on mails says whether one is.
pub async fn resend_code<C: Completion>(tenant: &Tenant, email: &str, visitor: &Visitor) -> Result<()> {
    let newest = waiting_for_code::<C>(tenant, email, visitor).await?.into_iter().next();
    let sent = match newest {
        Some(ticket) => Machine::resume(tenant, ticket, visitor)?.ask_for_mailed_code().await.map(drop),
        None => queue::simulate_mail(tenant, email).await,
    };

    match sent {
        Err(error) if matches!(error.kind, ErrorKind::TooManyRequests | ErrorKind::AttemptExpired) => Ok(()),
        sent => sent,
    }
}

/// The attempts that wait for a code at an address, newest first. If some came from the visitor's network, only those
/// count: a stranger's registration must not be confirmed by an owner who picks the wrong mail.
async fn waiting_for_code<C: Completion>(
    tenant: &Tenant,
    email: &str,
    visitor: &Visitor,
) -> Result<Vec<Ticket<Attempt<C>>>> {
    check_email(email.trim())?;
    let alias = email_codes::alias_of_address(tenant, email);
    let mut waiting = tickets::find_by_alias::<Attempt<C>>(tenant, &alias).await?;

    let network = visitor.device.network();
    if waiting.iter().any(|ticket| ticket.value.network == network) {
        waiting.retain(|ticket| ticket.value.network == network);
    }
    Ok(waiting)
}

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn ask_for_mailed_code(&mut self) -> Result<Progress<C>> {
        self.send_code().await?;
        self.challenge().await
    }

    /// Queues the mail and stores the attempt, in one transaction.
    async fn send_code(&mut self) -> Result<()> {
        let tenant = self.tenant;
        let attempt = self.attempt();

        let claimant = attempt.proven.as_ref().map(|proven| proven.user.clone());
        let email = match claimant {
            Some(_) => self.account().await?.user.email.clone(),
            None => attempt.plan.sign_up.as_ref().and_then(|sign_up| sign_up.email.clone()),
        };
        let email = email.ok_or_else(expired)?;
        // A link finds its attempt by the address, and an attempt in a browser cannot be found that way.
        let link = if attempt.plan.channel.has_browser() { CodeLink::Omitted } else { CodeLink::Included };

        let mut tx = tenant.write().await?;
        let mailed = email_codes::send(tenant, &mut tx, email.trim(), claimant.as_ref(), self.locale(), link).await?;

        // From its first code on, a registration lasts as long as an unverified one may. Resending does not extend it.
        if claimant.is_none() && self.attempt().mailed_code.is_none() {
            self.ticket.expires_at = tenant.now() + tenant.settings().lifetimes.unverified;
        }
        self.attempt_mut().mailed_code = Some(mailed);
        self.save_in(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    pub(super) async fn answer_mailed_code(&mut self, submission: &Submission) -> Result<StepResult> {
        if submission.action.as_deref() == Some("change") && self.attempt().can_correct_details() {
            self.attempt_mut().details_reopened();
            return Ok(StepResult::Passed);
        }

        if let Some(mailed) = &self.attempt().mailed_code {
            account_limits::admit_address(self.tenant, &mailed.email, self.visitor).await?;
        }
        if submission.action.as_deref() == Some("resend") {
            self.send_code().await?;
            return Ok(StepResult::NeedsInput);
        }

        let mailed = self.attempt().mailed_code.as_ref().ok_or_else(expired)?;
        let guess = field(submission, "code").unwrap_or_default();
        email_codes::check(self.tenant, mailed, guess).await?;

        self.spend_mailed_code().await?;
        Ok(StepResult::Passed)
    }

    /// Of several requests with the right code, only one gets past this.
    async fn spend_mailed_code(&mut self) -> Result<()> {
        self.attempt_mut().email_confirmed();
        self.save().await
    }

    /// Marks an existing user's address as verified, if it is still the one that the code has confirmed.
    pub(super) async fn store_confirmed_email(&mut self) -> Result<()> {
        let Some(email) = self.attempt_mut().confirmed_email.take() else { return Ok(()) };

        let mut tx = self.tenant.write().await?;
        let user = tx.lock_user(&self.proven()?.user).await?.ok_or_else(account_disabled)?;
        if !user.email_verified && directory::same_address(user.email.as_ref(), Some(&email)) {
            self.mark_email_verified(&mut tx, &user.id).await?;
        }
        Ok(tx.commit().await?)
    }
}

//! Confirming an address by a mailed code.

use mortise_model::{Digest, Span, Timestamp, UserId, check_email, login_key};
use mortise_sandbox::contract::Submission;
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, Machine, Taken, expired, field};
use super::{Destination, Door, Progress};
use crate::crypto::{random_code, random_token, same};
use crate::messages::{Locale, Text};
use crate::outbox::MailKind;
use crate::tickets::Ticket;
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text};

const GUESSES: i64 = 5;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MailedCode {
    pub(crate) email: String,
    /// None if the address is another account's. Its owner has been told so instead, and nothing matches.
    code: Option<String>,
    /// Names the count of guesses.
    id: String,
    expires_at: Timestamp,
}

pub(crate) fn wrong_code() -> Error {
    ErrorKind::InvalidCode.because(text!("That code is wrong, or no longer valid.")).in_field("code")
}

impl Tenant {
    pub(super) fn alias_of_address(&self, email: &str) -> Digest {
        self.pseudonym("pending address", &login_key(email))
    }

    /// Mails a code to an address that `claimant`, or a new user, wants to have. The work is the same if it is taken.
    pub(crate) async fn mail_code(
        &self,
        tx: &mut Tx,
        email: &str,
        claimant: Option<&UserId>,
        (locale, with_link): (Locale, bool),
    ) -> Result<MailedCode> {
        let is_free = tx.user_by_email(email).await?.is_none_or(|owner| Some(&owner.id) == claimant);
        let (code, lifetime, name) =
            (random_code(b"0123456789", 6)?, self.settings().lifetimes.email_code, &self.settings().name);
        let mail = if is_free {
            let mut paragraphs = vec![
                text!("Your code is {code}", code = code),
                text!(
                    "It confirms your email address, and works for {minutes} minutes. If you did not ask for it, ignore this mail.",
                    minutes = minutes(lifetime)
                ),
            ];
            let link = self.link(
                &self.settings().app.verify_email_url,
                "/verify-email",
                &[("email", email), ("code", &code)],
            )?;
            paragraphs.extend(with_link.then(|| Text::link(link)));
            let subject = text!("Confirm your address for {name}", name = name);
            self.compose(MailKind::ConfirmAddress, email, locale, &subject, &paragraphs)
        } else {
            let notice = text!(
                "Someone tried to use this address for a new account, but you have one already. If it was you, sign in or reset your password."
            );
            let subject = text!("You already have an account at {name}", name = name);
            self.compose(MailKind::AlreadyRegistered, email, locale, &subject, &[notice])
        };
        self.queue_limited_mail(tx, "code", mail, claimant).await?;
        Ok(MailedCode {
            email: email.to_owned(),
            code: is_free.then_some(code),
            id: random_token()?,
            expires_at: self.now() + lifetime,
        })
    }

    /// The guess is counted before it is compared, so that guesses sent at once gain nothing.
    pub(crate) async fn is_right_code(&self, mailed: &MailedCode, guess: &str) -> Result<bool> {
        let mut tx = self.write().await?;
        let (guesses, _) = tx.count(&format!("guesses/{}", mailed.id), 1, self.now(), mailed.expires_at).await?;
        tx.commit().await?;
        let guess: String = guess.split_whitespace().collect();
        Ok(guesses <= GUESSES
            && self.now() < mailed.expires_at
            && mailed.code.as_ref().is_some_and(|code| same(code, &guess)))
    }

    /// The attempts that wait for a code at an address, newest first. If some came from the visitor's network, only
    /// those count: a stranger's registration must not be confirmed by an owner who picks the wrong mail.
    async fn waiting_for_code(&self, email: &str, visitor: &Visitor) -> Result<Vec<Ticket<Attempt>>> {
        check_email(email.trim())?;
        let mut waiting = self.tickets_by_alias::<Attempt>(&self.alias_of_address(email)).await?;
        let network = visitor.device.network();
        if waiting.iter().any(|ticket| ticket.value.network == network) {
            waiting.retain(|ticket| ticket.value.network == network);
        }
        Ok(waiting)
    }

    /// Confirms an address. With `sign_in`, a sign-in that began at the first-party API goes on.
    pub async fn verify_email(&self, email: &str, code: &str, sign_in: bool, visitor: &Visitor) -> Result<Progress> {
        for ticket in self.waiting_for_code(email, visitor).await? {
            let Some(mailed) = ticket.value.mailed_code.as_ref().filter(|mailed| self.now() < mailed.expires_at) else {
                continue;
            };
            if self.is_right_code(mailed, code).await? {
                let mut machine = Machine::resume(self, ticket, visitor)?;
                machine.confirm_email().await.map_err(|error| error.recast(ErrorKind::InvalidCode))?;
                if !sign_in || machine.plan().door != Door::FirstParty {
                    machine.attempt_mut().plan.destination = Destination::Account { return_to: None };
                }
                return machine.proceed().await;
            }
        }
        Err(wrong_code())
    }

    /// Mails a new code, if one is awaited. Neither the reply nor the limit on mails says whether one is.
    pub async fn resend_code(&self, email: &str, visitor: &Visitor) -> Result<()> {
        let outcome = match self.waiting_for_code(email, visitor).await?.into_iter().next() {
            Some(ticket) => Machine::resume(self, ticket, visitor)?.mail_code().await.map(drop),
            None => self.mail_nothing(email).await,
        };
        outcome.or_else(|error| {
            if matches!(error.kind, ErrorKind::TooManyRequests | ErrorKind::AttemptExpired) {
                Ok(())
            } else {
                Err(error)
            }
        })
    }

    /// Takes about as long as queueing a mail.
    pub(crate) async fn mail_nothing(&self, email: &str) -> Result<()> {
        let mut tx = self.write().await?;
        self.count_mail(&mut tx, "nothing", email).await?;
        Ok(tx.commit().await?)
    }
}

pub(crate) fn minutes(span: Span) -> i64 {
    (span.as_secs() + 59) / 60
}

impl Machine<'_> {
    /// Mails a code, and waits for it.
    pub(super) async fn mail_code(&mut self) -> Result<Progress> {
        self.send_code().await?;
        self.challenge(None).await
    }

    async fn send_code(&mut self) -> Result<()> {
        let (tenant, attempt) = (self.tenant, self.attempt());
        let claimant = attempt.proven.as_ref().map(|proven| proven.user.clone());
        let email = match claimant {
            Some(_) => self.account().await?.user.email.clone(),
            None => attempt.plan.sign_up.as_ref().and_then(|sign_up| sign_up.email.clone()),
        };
        let email = email.ok_or_else(expired)?;
        let style = (self.locale(), !attempt.plan.door.has_browser());
        let mut tx = tenant.write().await?;
        let mailed = tenant.mail_code(&mut tx, email.trim(), claimant.as_ref(), style).await?;
        if claimant.is_none() && self.attempt().mailed_code.is_none() {
            self.ticket.expires_at = tenant.now() + tenant.settings().lifetimes.unverified;
        }
        self.attempt_mut().mailed_code = Some(mailed);
        self.save_in(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    pub(super) async fn answer_mailed_code(&mut self, submission: &Submission) -> Result<Taken> {
        if submission.action.as_deref() == Some("resend") {
            return self.send_code().await.map(|()| Taken::Stayed);
        }
        let mailed = self.attempt().mailed_code.as_ref().ok_or_else(expired)?;
        if !self.tenant.is_right_code(mailed, field(submission, "code").unwrap_or_default()).await? {
            return Err(wrong_code());
        }
        self.confirm_email().await.map(|()| Taken::Passed)
    }

    /// Spends the code. Of several requests with the right one, one gets past this.
    async fn confirm_email(&mut self) -> Result<()> {
        let attempt = self.attempt_mut();
        attempt.confirmed_email = attempt.mailed_code.take().map(|mailed| mailed.email);
        let mut tx = self.tenant.write().await?;
        self.save_in(&mut tx).await?;
        Ok(tx.commit().await?)
    }
}

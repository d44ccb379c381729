//! An unfinished sign-in, and the loop that moves it on. It is stored only once it has to wait for someone.

use std::collections::{BTreeMap, HashSet};

use mortise_model::{
    Digest, IdentityId, Invalid, Profile, Session, SessionId, Timestamp, UserId, check_text, parse_flag,
};
use mortise_sandbox::contract::{Callback, Form, Redirect, Submission};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::email::MailedCode;
use super::{Destination, Door, Mode, Move, Outcome, Plan, Progress, Proof, Stage};
use crate::crypto::{digest, random_token};
use crate::messages::Locale;
use crate::tickets::{Ticket, Ticketed};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text};

const HANDLE_PREFIX: &str = "flow_";
const HANDLE_LENGTH: usize = HANDLE_PREFIX.len() + 43;

/// Who the person has proved to be, so far.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Proven {
    pub(super) user: UserId,
    pub(super) identity: IdentityId,
    pub(super) instance: String,
    pub(super) amr: Vec<String>,
    pub(super) second_factor: bool,
    pub(super) authenticated_at: Timestamp,
    pub(super) revalidated: bool,
    /// The version of the password that was typed, which must still be the current one at the end.
    pub(super) password_version: Option<i64>,
    /// The session that stood in for the first factor.
    pub(super) session: Option<SessionId>,
    /// What the hooks gave, once they have been asked.
    pub(super) hook_roles: Option<Vec<String>>,
    /// The provider's profile, if it has a new address, which the user follows only once every rule is met.
    pub(super) moved_profile: Option<Profile>,
}

impl Proven {
    pub(super) fn of_session(session: &Session) -> Self {
        Self {
            user: session.user_id.clone(),
            identity: session.identity_id.clone(),
            instance: session.instance.clone(),
            amr: session.amr.clone(),
            second_factor: session.second_factor,
            authenticated_at: session.authenticated_at,
            revalidated: session.revalidated,
            password_version: None,
            session: Some(session.id.clone()),
            hook_roles: None,
            moved_profile: None,
        }
    }
}

/// Where things stand with one instance.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Exchange {
    pub(super) state: Option<Vec<u8>>,
    pub(super) form: Option<Form>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Attempt {
    pub(super) token: String,
    /// None while a callback is being handled.
    pub(super) flow_handle: Option<String>,
    browser: Option<Digest>,
    /// The network from which it was begun.
    pub(super) network: Option<String>,
    pub(super) plan: Plan,
    pub(super) stage: Stage,
    pub(super) exchanges: BTreeMap<String, Exchange>,
    /// The instance that asked last.
    pub(super) current: Option<String>,
    pub(super) proven: Option<Proven>,
    /// An identity that is proved, but belongs to no user yet.
    pub(super) newcomer: Option<Proof>,
    /// Whether the newcomer is to join the account that is signed in to next.
    pub(super) linking: bool,
    /// Whether the newcomer gets an account from their profile, with no form.
    pub(super) provisioning: bool,
    pub(super) mailed_code: Option<MailedCode>,
    /// The address that a mailed code has confirmed.
    pub(super) confirmed_email: Option<String>,
    pub(super) consented: bool,
}

impl Ticketed for Attempt {
    const KIND: &'static str = "attempt";
}

pub(crate) fn expired() -> Error {
    ErrorKind::AttemptExpired.because(text!("This sign-in has expired, has finished, or was begun in another browser."))
}

pub(super) fn new_flow_handle() -> Result<String> {
    Ok(format!("{HANDLE_PREFIX}{}", random_token()?))
}

/// Its characters are ones that no encoding changes, so it can be found wherever the provider has put it.
pub(super) fn find_flow_handle(callback: &Callback) -> Option<String> {
    let is_handle = |bytes: &&[u8]| {
        bytes.starts_with(HANDLE_PREFIX.as_bytes())
            && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
    };
    let mut candidates =
        [callback.query.as_bytes(), &callback.body].into_iter().flat_map(|text| text.windows(HANDLE_LENGTH));
    candidates.find(is_handle).map(|handle| String::from_utf8_lossy(handle).into_owned())
}

/// An attempt in the hands of one request.
pub(super) struct Machine<'a> {
    pub(super) tenant: &'a Tenant,
    pub(super) visitor: &'a Visitor,
    pub(super) ticket: Ticket<Attempt>,
}

impl<'a> Machine<'a> {
    pub(super) fn new(tenant: &'a Tenant, plan: Plan, visitor: &'a Visitor) -> Result<Self> {
        plan.device_id.iter().try_for_each(|id| check_text("device_id", id, 200))?;
        let browser =
            plan.door.has_browser().then(|| visitor.browser_keys.first().map(|key| digest(key)).ok_or_else(expired));
        let attempt = Attempt {
            token: random_token()?,
            flow_handle: Some(new_flow_handle()?),
            browser: browser.transpose()?,
            network: visitor.device.network(),
            plan,
            stage: Stage::FirstFactor,
            exchanges: BTreeMap::new(),
            current: None,
            proven: None,
            newcomer: None,
            linking: false,
            provisioning: false,
            mailed_code: None,
            confirmed_email: None,
            consented: false,
        };
        let ticket = Ticket::new(&attempt.token.clone(), attempt, tenant.now() + tenant.settings().lifetimes.attempt);
        Ok(Self { tenant, visitor, ticket })
    }

    /// RFC 6749 §10.12: only the browser that began an attempt can go on with it.
    pub(super) fn resume(tenant: &'a Tenant, ticket: Ticket<Attempt>, visitor: &'a Visitor) -> Result<Self> {
        let is_bound = |browser: &Digest| visitor.browser_keys.iter().any(|key| digest(key) == *browser);
        if ticket.value.browser.iter().all(is_bound) { Ok(Self { tenant, visitor, ticket }) } else { Err(expired()) }
    }

    pub(super) fn attempt(&self) -> &Attempt {
        &self.ticket.value
    }

    pub(super) fn attempt_mut(&mut self) -> &mut Attempt {
        &mut self.ticket.value
    }

    pub(super) fn plan(&self) -> &Plan {
        &self.ticket.value.plan
    }

    pub(super) fn locale(&self) -> Locale {
        self.plan().wishes.locale.unwrap_or(self.visitor.locale)
    }

    /// Takes one move, and goes on until something has to be asked or the sign-in is complete.
    pub(super) async fn advance(mut self, next: Move) -> Result<Progress> {
        if matches!(next, Move::Look) {
            return self.challenge(None).await;
        }
        let is_callback = matches!(next, Move::Return(_));
        match Box::pin(self.take(next)).await {
            Ok(Taken::Passed) => self.proceed().await,
            Ok(Taken::Stayed) => self.wait(None).await,
            Ok(Taken::Left(redirect)) => self.save().await.map(|()| Progress::Redirect(redirect)),
            Ok(Taken::Declined(error)) => self.end(error).await,
            Err(error) => self.stumble(error, is_callback).await,
        }
    }

    async fn take(&mut self, next: Move) -> Result<Taken> {
        use Stage::{Consent, Details, Enrol, FirstFactor, SecondFactor, Terms, VerifyEmail};
        if let Move::Submit(_, submission) = &next {
            refuse_repeated_fields(submission)?;
        }
        match (self.attempt().stage, next) {
            (FirstFactor | Details, Move::Switch(mode)) if self.other_mode() == Some(mode) => Ok(self.switch_to(mode)),
            (Details, Move::Submit(_, submission)) => self.answer_details(&submission).await,
            (VerifyEmail, Move::Submit(_, submission)) => self.answer_mailed_code(&submission).await,
            (Terms | Consent, Move::Submit(_, submission)) => self.answer_question(&submission),
            (FirstFactor | Details | SecondFactor | Enrol, next) => self.exchange(next).await,
            _ => Err(ErrorKind::InvalidRequest.because(text!("That is not what this step asks for."))),
        }
    }

    fn switch_to(&mut self, mode: Mode) -> Taken {
        let attempt = self.attempt_mut();
        (attempt.plan.mode, attempt.plan.sign_up, attempt.newcomer) = (mode, None, None);
        Taken::Passed
    }

    fn answer_question(&mut self, submission: &Submission) -> Result<Taken> {
        if submission.action.as_deref() == Some("decline") {
            return Ok(Taken::Declined(ErrorKind::AccessDenied.because(text!("You have declined."))));
        }
        if !parse_flag("accept", field(submission, "accept"))? {
            return Err(Invalid::new("accept", "must be true to go on").into());
        }
        let attempt = self.attempt_mut();
        attempt.consented |= attempt.stage == Stage::Consent;
        attempt.plan.accepts_terms |= attempt.stage == Stage::Terms;
        Ok(Taken::Passed)
    }

    /// Asks for whatever is still missing, or else finishes.
    pub(super) async fn proceed(mut self) -> Result<Progress> {
        match Box::pin(self.ask_or_finish()).await {
            Err(error) => self.end(error).await,
            progress => progress,
        }
    }

    async fn ask_or_finish(&mut self) -> Result<Progress> {
        if self.yields_registration() {
            return self.finish_as_registration().await;
        }
        let Some(stage) = self.next_stage().await? else { return self.finish().await };
        self.refuse_if_mute(stage)?;
        let attempt = self.attempt_mut();
        (attempt.stage, attempt.exchanges, attempt.current) = (stage, BTreeMap::new(), None);
        attempt.flow_handle = Some(new_flow_handle()?);
        // What the hooks have given may no longer be due when the answer comes, so they are asked again then.
        attempt.proven.iter_mut().for_each(|proven| proven.hook_roles = None);
        let error = match stage {
            Stage::VerifyEmail => return self.mail_code().await,
            Stage::FirstFactor | Stage::SecondFactor | Stage::Enrol => self.start_instances().await.err(),
            Stage::Details | Stage::Terms | Stage::Consent => None,
        };
        self.wait(error).await
    }

    fn refuse_if_mute(&self, stage: Stage) -> Result<()> {
        let kind = match (stage, self.plan().wishes.silent, self.plan().door) {
            // OIDC Core §3.1.2.6.
            (Stage::FirstFactor | Stage::Details, true, _) => ErrorKind::LoginRequired,
            (Stage::Consent, true, _) => ErrorKind::ConsentRequired,
            (_, true, _) => ErrorKind::InteractionRequired,
            (_, _, Door::Direct) => ErrorKind::AccessDenied,
            _ => return Ok(()),
        };
        Err(kind.because(match stage {
            Stage::FirstFactor | Stage::Details => "The user has to sign in, which this request cannot ask for.",
            Stage::VerifyEmail => "The user has to confirm their email address, which this request cannot ask for.",
            Stage::SecondFactor | Stage::Enrol => "The user needs a second factor, which this request cannot ask for.",
            Stage::Terms | Stage::Consent => "The user has to agree first, which this request cannot ask for.",
        }))
    }

    pub(super) async fn wait(&mut self, error: Option<Error>) -> Result<Progress> {
        self.refuse_if_mute(self.attempt().stage)?;
        self.save().await?;
        self.challenge(error).await
    }

    /// A move has failed. On a page the person tries again; a program gets the error, and its token stays good.
    async fn stumble(mut self, error: Error, is_callback: bool) -> Result<Progress> {
        let has_form = self.attempt().exchanges.values().any(|exchange| exchange.form.is_some());
        match self.plan().door {
            Door::Redirect if self.attempt().stage == Stage::FirstFactor && !has_form => self.end(error).await,
            Door::Pages | Door::Redirect if error.kind != ErrorKind::AttemptExpired => {
                if is_callback {
                    self.attempt_mut().flow_handle = Some(new_flow_handle()?);
                }
                self.wait(Some(error)).await
            }
            _ => Err(error),
        }
    }

    /// Ends the attempt without a sign-in, and tells whoever is waiting for it.
    pub(super) async fn end(self, error: Error) -> Result<Progress> {
        if error.kind == ErrorKind::AttemptExpired {
            return Err(error);
        }
        if self.ticket.is_stored() {
            let mut tx = self.tenant.write().await?;
            self.tenant.take_ticket::<Attempt>(&mut tx, &self.ticket.digest).await?;
            tx.commit().await?;
        }
        match &self.plan().destination {
            Destination::Code(authorization) => {
                Ok(Progress::done(Outcome::Response(authorization.refusal(self.tenant, &error))))
            }
            Destination::Device { request, .. } if error.kind == ErrorKind::AccessDenied => {
                let mut tx = self.tenant.write().await?;
                self.tenant.decide_device_request(&mut tx, request, None).await?;
                tx.commit().await?;
                Ok(Progress::done(Outcome::Device { approved: false }))
            }
            _ => Err(error),
        }
    }

    /// Takes the flow handle out of use before the plugin sees the callback, so that a replay finds nothing.
    pub(super) async fn spend_flow_handle(&mut self) -> Result<()> {
        let handle = self.attempt_mut().flow_handle.take();
        self.save().await?;
        self.attempt_mut().flow_handle = handle;
        Ok(())
    }

    async fn save(&mut self) -> Result<()> {
        let mut tx = self.tenant.write().await?;
        self.save_in(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    pub(super) async fn save_in(&mut self, tx: &mut Tx) -> Result<()> {
        let attempt = &self.ticket.value;
        self.ticket.user_id = attempt.proven.as_ref().map(|proven| proven.user.clone());
        self.ticket.alias = match &attempt.mailed_code {
            _ if attempt.browser.is_some() => attempt.flow_handle.as_deref().map(digest),
            Some(mailed) => Some(self.tenant.alias_of_address(&mailed.email)),
            None => None,
        };
        if self.tenant.save_ticket(tx, &mut self.ticket).await? { Ok(()) } else { Err(expired()) }
    }

    /// Of two requests that finish one attempt, only one gets past this.
    pub(super) async fn spend(&self, tx: &mut Tx) -> Result<()> {
        if !self.ticket.is_stored() || self.tenant.spend_ticket(tx, &self.ticket).await? {
            Ok(())
        } else {
            Err(expired())
        }
    }
}

/// What a move came to.
pub(super) enum Taken {
    /// The stage is done.
    Passed,
    /// The stage has more to ask.
    Stayed,
    Left(Redirect),
    Declined(Error),
}

/// With two values under one name, the host and a plugin could each act on another.
fn refuse_repeated_fields(submission: &Submission) -> Result<()> {
    let mut seen = HashSet::new();
    for (name, _) in &submission.fields {
        if !seen.insert(name) {
            return Err(Invalid::new(name, "must not be repeated").into());
        }
    }
    Ok(())
}

/// A field that is there and not blank.
pub(super) fn field<'a>(submission: &'a Submission, name: &str) -> Option<&'a str> {
    submission
        .fields
        .iter()
        .find(|(key, _)| key == name)
        .map(|(_, value)| value.trim())
        .filter(|value| !value.is_empty())
}

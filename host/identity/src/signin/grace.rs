//! The grace period in which a user may put off the second factor that the tenant requires.

use mortise_model::Timestamp;
use mortise_sandbox::contract::{Action, Form};

use super::machine::{Machine, StepResult};
use super::{Channel, Completion, Stage};
use crate::directory::factor_grace;
use crate::setup::Rights;
use crate::{ErrorKind, Result, text};

/// The action on an enrolment's form.
pub(super) const SKIP: &str = "mortise_skip";

struct Grace {
    began_at: Timestamp,
    ends_at: Timestamp,
}

impl<C: Completion> Machine<'_, C> {
    /// Whether the sign-in goes on with one factor: the user has said "not now", or the door cannot ask.
    pub(super) async fn passes_in_grace(&mut self, rights: &Rights) -> Result<bool> {
        let Some(grace) = self.grace(rights).await? else { return Ok(false) };
        let plan = self.plan();
        let proven = self.proven()?;

        // A token route can return a challenge, but an ordinary OAuth client takes that for a refusal.
        let can_ask = !matches!(plan.channel, Channel::Direct | Channel::Token) && !plan.options.silent;
        let is_to_be_asked = can_ask && proven.grace_began_at.is_none();
        if is_to_be_asked && !self.enrollable_second_factors(&proven.instance).await?.is_empty() {
            return Ok(false);
        }
        self.put_off_second_factor(&grace);
        Ok(true)
    }

    pub(super) async fn with_offer_to_skip(&self, mut form: Form) -> Result<Form> {
        if let Some(grace) = self.grace_on_offer().await? {
            let time = grace.ends_at.to_string();
            let date = time.split('T').next().unwrap_or_default();
            let label = self.tenant.say(self.locale(), &text!("Not now (required from {date})", date = date));
            form.actions.push(Action { name: SKIP.to_owned(), label, extensions: Vec::new() });
        }
        Ok(form)
    }

    pub(super) async fn skip_enrolment(&mut self) -> Result<StepResult> {
        let Some(grace) = self.grace_on_offer().await? else {
            return Err(ErrorKind::InvalidRequest.because(text!("This step cannot be put off.")));
        };
        self.put_off_second_factor(&grace);
        Ok(StepResult::Passed)
    }

    fn put_off_second_factor(&mut self, grace: &Grace) {
        if let Some(proven) = &mut self.attempt_mut().proven {
            proven.grace_began_at = Some(grace.began_at);
        }
    }

    async fn grace_on_offer(&self) -> Result<Option<Grace>> {
        let attempt = self.attempt();
        if attempt.stage != Stage::Enrol || attempt.enrolled || !attempt.plan.signs_in() {
            return Ok(None);
        }
        let account = self.account().await?;
        self.grace(&self.tenant.setup.rights_of(&account)).await
    }

    /// The user's grace period, if it lasts and covers this sign-in.
    async fn grace(&self, rights: &Rights) -> Result<Option<Grace>> {
        let tenant = self.tenant;
        let proven = self.proven()?;
        let now = tenant.now();

        // If not even one that began now would last, there is none to look up.
        if tenant.settings().grace_end(now, now).is_none() {
            return Ok(None);
        }
        if proven.must_enrol
            || self.hook_demands_second_factor()
            || self.plan().options.second_factor
            || tenant.setup.requires_second_factor_at_once(self.client()?, rights)
        {
            return Ok(None);
        }

        let began_at = factor_grace::began_at(tenant, &proven.user).await?;
        Ok(tenant.settings().grace_end(began_at, now).map(|ends_at| Grace { began_at, ends_at }))
    }
}

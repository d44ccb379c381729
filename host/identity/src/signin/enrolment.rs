//! Adding a factor, a credential or a provider to a known user.

use mortise_model::{Account, Event, IdentityId, Session, Timestamp, User, UserId};
use mortise_store::Tx;

use super::attempt::expired;
use super::machine::Machine;
use super::{Completion, Proven};
use crate::directory::{self, account_disabled};
use crate::identities::{self, Proof};
use crate::setup::ActiveInstance;
use crate::{Result, confinement};

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn accept_enrolment(&mut self, instance: &ActiveInstance, proof: &Proof) -> Result<()> {
        let tenant = self.tenant;
        let proven = self.proven()?;
        let account = self.account().await?;

        confinement::require_may_add(&tenant.setup, &proven.instance, instance)?;
        // A first factor is enough to enrol only while the user has no second one, which may have changed meanwhile.
        if !proven.second_factor && !identities::second_factors_of(tenant, &account, &proven.instance).await?.is_empty()
        {
            return Err(expired());
        }
        let is_second_factor = identities::can_follow(tenant, instance, &proven.instance).await?;

        let mut tx = tenant.write().await?;
        let user = lock_and_recheck(&mut tx, proven, &account, self.tenant.now()).await?;
        if is_second_factor {
            self.remove_lost_factors(&mut tx).await?;
        }
        identities::attach(tenant, &mut tx, &user.id, proof, proven.session.as_ref()).await?;
        tx.record(Event::IdentityLinked { instance: instance.id.clone() }.by(self.visitor).about(&user.id));

        let proves_address =
            proof.profile.email_verified && directory::same_address(user.email.as_ref(), proof.profile.email.as_ref());
        if proves_address && !user.email_verified {
            self.mark_email_verified(&mut tx, &user.id).await?;
        }

        if is_second_factor {
            self.attempt_mut().second_factor_proved(proof);
            step_up_session(&mut tx, self.proven()?).await?;
        }
        // In one transaction, so that of two requests at once, the one whose form is shown is the one that is stored.
        if self.attempt().has_closing_form(&instance.id) {
            self.set_closing_form_aside(&mut tx, &instance.id).await?;
            self.attempt_mut().enrolled = true;
            self.save_in(&mut tx).await?;
        }
        Ok(tx.commit().await?)
    }

    /// The caller has locked the user, and has compared their address with the one that is proved.
    pub(super) async fn mark_email_verified(&self, tx: &mut Tx, user: &UserId) -> Result<()> {
        let before = tx.lock_and_read_account(user).await?.ok_or_else(account_disabled)?;
        let mut after = before.clone();
        after.user.email_verified = true;
        directory::update_user(self.tenant, tx, &before, &after, &self.origin()).await
    }
}

/// Locks the user, and fails if what allowed the enrolment has changed since `checked` was read.
async fn lock_and_recheck(tx: &mut Tx, proven: &Proven, checked: &Account, now: Timestamp) -> Result<User> {
    let user = tx.lock_user(&proven.user).await?.ok_or_else(account_disabled)?;
    if !user.is_active(now) {
        return Err(account_disabled());
    }
    if let Some(session) = &proven.session
        && tx.session(session).await?.is_none()
    {
        return Err(expired());
    }

    // An identity that was added meanwhile may be a second factor, which this person has not proved.
    let identities = tx.identities_of(&user.id).await?;
    let is_known = |id: &IdentityId| checked.identity(id).is_some() || proven.lost_factors.contains(id);
    if identities.iter().any(|identity| !is_known(&identity.id)) {
        return Err(expired());
    }
    Ok(user)
}

/// The session in which a second factor was enrolled has proved it, so the user need not sign in again.
async fn step_up_session(tx: &mut Tx, proven: &Proven) -> Result<()> {
    let Some(id) = &proven.session else { return Ok(()) };
    let session = tx.session(id).await?.ok_or_else(expired)?;
    tx.renew_session(&Session { amr: proven.amr.clone(), second_factor: true, ..session }, None).await?;
    Ok(())
}

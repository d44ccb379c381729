//! Replacing a temporary password, without which no sign-in that began with it ends.

use mortise_model::{Event, Secret};
use mortise_sandbox::contract::Submission;

use super::Completion;
use super::attempt::expired;
use super::machine::{Machine, StepResult};
use crate::directory::account_disabled;
use crate::directory::passwords::{self, temporary};
use crate::{ErrorKind, Result, identities, text};

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn owes_new_password(&self) -> Result<bool> {
        let proven = self.proven()?;
        // Setting a temporary password ends every session.
        if proven.session.is_some() {
            return Ok(false);
        }
        temporary::is_temporary(&mut self.tenant.read(), &proven.identity).await
    }

    pub(super) async fn answer_new_password(&mut self, submission: &Submission) -> Result<StepResult> {
        let tenant = self.tenant;
        let account = self.account().await?;
        let identity = account.identity(&self.proven()?.identity).ok_or_else(account_disabled)?;
        // The user may have gained something since this sign-in began, or from its hooks.
        if temporary::is_outgrown(tenant, &identity.id, &account).await? {
            return Err(expired());
        }

        // Spaces around a password are part of it, so it is not read as other fields are.
        let typed = submission.fields.iter().find(|(name, _)| name == "password");
        let password = Secret::from(typed.map(|(_, value)| value.clone()).unwrap_or_default());
        let hash = identities::hash_new_password(tenant, &password, &account.user).await?;
        if passwords::verify(tenant, &identity.instance, Some(identity.subject.as_str()), password).await?.is_some() {
            let message = text!("Choose another password than the temporary one.");
            return Err(ErrorKind::WeakPassword.because(message).in_field("password"));
        }

        let mut tx = tenant.write().await?;
        tx.lock_user(&identity.user_id).await?;
        // Any other new password, and disabling, have deleted the attempt.
        self.spend(&mut tx).await?;
        if !temporary::is_temporary(&mut tx, &identity.id).await? {
            return Err(expired());
        }
        passwords::replace(tenant, &mut tx, identity, &hash, None).await?;
        tx.record(Event::PasswordChanged.by(self.visitor).about(&identity.user_id));

        // This one attempt goes on, under the new password.
        let version = passwords::password_version(&mut tx, &identity.id).await?;
        if let Some(proven) = &mut self.attempt_mut().proven {
            proven.password_version = version;
        }
        self.ticket = self.ticket.clone().unstored();
        self.save_in(&mut tx).await?;
        tx.commit().await?;
        Ok(StepResult::Passed)
    }
}

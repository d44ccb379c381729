//! Rate limits with `key = "account"`.
//!
//! A door can only guess which field of a request a plugin will read. So the account that the plugin says it has
//! judged is counted too, and past the limit its verdict is withheld.

use mortise_model::{UserId, login_key};

use crate::{Result, Tenant, Visitor};

/// No id has a space, so these keys never equal the subject of a token.
fn key_of_user(user: &UserId) -> String {
    format!("user {user}")
}

impl Tenant {
    /// What a typed name is counted under. A user's name and address share one count.
    pub async fn account_key(&self, login: &str) -> Result<String> {
        if let Some(user) = self.read().user_by_email(login).await? {
            return Ok(key_of_user(&user.id));
        }
        if let Some(user) = self.read().user_by_username(login).await? {
            return Ok(key_of_user(&user.id));
        }
        Ok(format!("login {}", login_key(login)))
    }

    /// Counts the request for a subject at an instance, or for a name that is none. Fails if a rule refuses it.
    pub(super) async fn admit_account(&self, instance: &str, subject: &str, visitor: &Visitor) -> Result<()> {
        if !visitor.tally.watches_accounts() {
            return Ok(());
        }
        let key = match self.read().identity_by_subject(instance, subject).await? {
            Some(identity) => key_of_user(&identity.user_id),
            None => self.account_key(subject).await?,
        };
        let Some(path) = visitor.tally.claim_account(&key) else { return Ok(()) };

        let verdict = self.core.throttle.admit_account(self.id(), &path, &visitor.device, key, self.now()).await;
        let Some(verdict) = verdict else { return Ok(()) };
        if let Some(refusal) = verdict.refusal {
            return Err(refusal);
        }
        visitor.tally.add_verdict(verdict);
        Ok(())
    }
}

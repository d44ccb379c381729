//! Tells the built-in rate limits what a guess was made of, so that they can stop one password that is tried on many
//! accounts, and forgive a mistake that its owner corrects.

use mortise_model::InstanceId;
use unicode_normalization::UnicodeNormalization;

use super::lockout;
use crate::throttle::{Mark, Tag};
use crate::{Result, Tenant, Visitor};

/// One submission to an instance.
pub(crate) struct Guess<'a> {
    tenant: &'a Tenant,
    instance: &'a InstanceId,
    visitor: &'a Visitor,
    password: Option<Tag>,
}

impl<'a> Guess<'a> {
    pub(crate) fn new(
        tenant: &'a Tenant,
        instance: &'a InstanceId,
        password: Option<&str>,
        visitor: &'a Visitor,
    ) -> Self {
        let password = password.map(|password| {
            let network = visitor.device.network().unwrap_or_default();
            // As for hashing, or else one password would have many spellings.
            let normalized: String = password.nfkc().collect();
            Tag::from(tenant.pseudonym("guessed password", &format!("{instance} {network} {normalized}")))
        });
        Self { tenant, instance, visitor, password }
    }

    /// Fails if the password has been wrong too often from this address.
    pub(crate) async fn admit(&self) -> Result<()> {
        let Some(password) = self.password else { return Ok(()) };
        self.tenant.core.throttle.admit_password(&self.visitor.tally, password, self.tenant.now()).await
    }

    /// Call this after a right guess. It fails where a wrong one would, so that parallel guesses gain nothing.
    pub(crate) async fn admit_right(&self, subject: &str) -> Result<()> {
        // During a lockout it counts as a failure, which must look like any other.
        self.visitor.tally.note_mark(self.mark(subject));
        self.admit().await
    }

    /// Call this after a wrong guess. `account` is a subject, or a typed name that is none.
    pub(crate) async fn count_wrong(&self, account: &str) -> Result<()> {
        let mark = self.mark(account);
        self.visitor.tally.note_mark(mark);
        self.tenant.core.throttle.count_wrong_password(&self.visitor.tally, mark, self.tenant.now()).await
    }

    /// Call this only once a right guess has been accepted, since the address's count would give it away.
    pub(crate) async fn forgive_mistakes(&self, subject: &str) {
        self.tenant.core.throttle.forgive(&self.visitor.tally, self.mark(subject), self.tenant.now()).await;
    }

    /// The account is that at this instance, so a right password forgives no wrong code of a second factor.
    fn mark(&self, account: &str) -> Mark {
        let account = Tag::from(lockout::key(self.tenant, self.instance.as_str(), account));
        Mark { account, password: self.password }
    }
}

//! How a tenant is doing: counts, and what is stuck.

use mortise_model::permission::{EVENTS_READ, USERS_READ, USERS_WRITE};
use mortise_model::{Span, Timestamp, UserId};
use serde::Serialize;

use crate::{Caller, Result, Tenant};

const DEAD_CREDENTIALS: i64 = 10;

#[derive(Clone, Copy, Serialize)]
pub struct SignInDay {
    /// Midnight in UTC.
    pub start: Timestamp,
    pub succeeded: i64,
    pub failed: i64,
}

/// Mail and logout tokens that have not arrived.
#[derive(Serialize)]
pub struct Deliveries {
    /// Those that have failed and will be tried again.
    pub failing: i64,
    /// The mails that were given up in the last seven days.
    pub mails_given_up: i64,
}

/// Provider tokens that their user has to grant again.
#[derive(Serialize)]
pub struct DeadCredential {
    pub user_id: UserId,
    pub user_label: String,
    pub instance: String,
}

impl Tenant {
    /// The last `days` days, ending with today.
    pub async fn sign_ins_per_day(&self, caller: &Caller, days: i64) -> Result<Vec<SignInDay>> {
        caller.require(EVENTS_READ)?;
        let now = self.now();
        let today = now - Span::millis(now.as_millis() % Span::days(1).as_millis());
        let first = today - Span::days(days - 1);
        let succeeded = self.read().events_per_day("signin.succeeded", first).await?;
        let failed = self.read().events_per_day("signin.failed", first).await?;
        let day = |start| SignInDay { start, succeeded: count_on(start, &succeeded), failed: count_on(start, &failed) };
        Ok((0..days).map(|index| day(first + Span::days(index))).collect())
    }

    pub async fn count_users(&self, caller: &Caller) -> Result<i64> {
        caller.require(USERS_READ)?;
        Ok(self.read().count_users().await?)
    }

    pub async fn deliveries(&self, caller: &Caller) -> Result<Deliveries> {
        caller.require(EVENTS_READ)?;
        let failing = self.read().count_failing_deliveries().await?;
        let given_up = self.read().events_per_day("mail.undelivered", self.now() - Span::days(7)).await?;
        Ok(Deliveries { failing, mails_given_up: given_up.iter().map(|(_, count)| count).sum() })
    }

    /// The ten that died last.
    pub async fn dead_credentials(&self, caller: &Caller) -> Result<Vec<DeadCredential>> {
        caller.require(USERS_READ)?;
        let entries = self.read().dead_vault_entries(DEAD_CREDENTIALS).await?;
        let mut dead = Vec::new();
        for (user_id, instance) in entries {
            if let Some(user_label) = self.label_of_user(caller, &user_id).await? {
                dead.push(DeadCredential { user_id, user_label, instance });
            }
        }
        Ok(dead)
    }

    /// What to call a user, if there is one with this id.
    pub async fn label_of_user(&self, caller: &Caller, id: &UserId) -> Result<Option<String>> {
        caller.require(USERS_READ)?;
        Ok(self.read().user(id).await?.map(|user| user.label().to_owned()))
    }

    pub async fn purge_now(&self, caller: &Caller) -> Result<u64> {
        caller.require(USERS_WRITE)?;
        self.purge().await
    }
}

fn count_on(day: Timestamp, counts: &[(Timestamp, i64)]) -> i64 {
    counts.iter().find(|(start, _)| *start == day).map_or(0, |(_, count)| *count)
}

//! How a tenant and the server are doing: counts, what is stuck, and the running nodes.

use mortise_identity::nodes::{self, NodeView};
use mortise_identity::{Result, jobs};
use mortise_model::permission::{EVENTS_READ, OPERATOR, USERS_READ, USERS_WRITE};
use mortise_model::{Event, InstanceId, Span, Timestamp, UserId};
use serde::Serialize;

use crate::Admin;

const MAX_DEAD_CREDENTIALS: i64 = 10;

#[derive(Clone, Copy, Serialize)]
pub struct SignInDay {
    /// Midnight in UTC.
    pub start: Timestamp,
    pub succeeded: i64,
    pub failed: i64,
}

/// Mail, text messages and logout tokens that have not arrived.
#[derive(Serialize)]
pub struct Deliveries {
    /// Those that have failed and will be tried again.
    pub failing: i64,
    /// The mails that were given up in the last seven days.
    pub mails_given_up: i64,
    /// The same for text messages.
    pub texts_given_up: i64,
}

/// Provider tokens that their user has to grant again.
#[derive(Serialize)]
pub struct DeadCredential {
    pub user_id: UserId,
    pub user_label: String,
    pub instance: InstanceId,
}

impl Admin {
    /// The last `days` days, ending with today.
    pub async fn sign_ins_per_day(&self, days: i64) -> Result<Vec<SignInDay>> {
        self.caller.require(EVENTS_READ)?;
        let now = self.tenant.now();
        let today = now - Span::millis(now.as_millis() % Span::days(1).as_millis());
        let first = today - Span::days(days - 1);
        let succeeded = self.tenant.read().events_per_day(Event::SIGN_IN_SUCCEEDED, first).await?;
        let failed = self.tenant.read().events_per_day(Event::SIGN_IN_FAILED, first).await?;
        let counted = self.tenant.read().counted_events(Event::SIGN_IN_FAILED, first).await?;

        let mut counts = Vec::new();
        for index in 0..days {
            let start = first + Span::days(index);
            let refusals = count_on(start, &failed) + further_repeats_on(start, &counted);
            counts.push(SignInDay { start, succeeded: count_on(start, &succeeded), failed: refusals });
        }
        Ok(counts)
    }

    pub async fn count_users(&self) -> Result<i64> {
        self.caller.require(USERS_READ)?;
        Ok(self.tenant.read().count_users().await?)
    }

    pub async fn deliveries(&self) -> Result<Deliveries> {
        self.caller.require(EVENTS_READ)?;
        let failing = self.tenant.read().count_failing_deliveries().await?;
        let mails_given_up = self.count_in_last_week(Event::MAIL_UNDELIVERED).await?;
        let texts_given_up = self.count_in_last_week(Event::SMS_UNDELIVERED).await?;
        Ok(Deliveries { failing, mails_given_up, texts_given_up })
    }

    async fn count_in_last_week(&self, event_type: &'static str) -> Result<i64> {
        let since = self.tenant.now() - Span::days(7);
        let days = self.tenant.read().events_per_day(event_type, since).await?;
        Ok(days.iter().map(|(_, count)| count).sum())
    }

    /// The ten that stopped working last.
    pub async fn dead_credentials(&self) -> Result<Vec<DeadCredential>> {
        self.caller.require(USERS_READ)?;
        let entries = self.tenant.read().dead_vault_entries(MAX_DEAD_CREDENTIALS).await?;

        let mut dead = Vec::new();
        for (user_id, instance) in entries {
            if let Some(user_label) = self.label_of_user(&user_id).await? {
                dead.push(DeadCredential { user_id, user_label, instance });
            }
        }
        Ok(dead)
    }

    /// What to call a user, if there is one with this id.
    pub async fn label_of_user(&self, id: &UserId) -> Result<Option<String>> {
        self.caller.require(USERS_READ)?;
        let user = self.tenant.read().user(id).await?;
        Ok(user.map(|user| user.label().to_owned()))
    }

    /// This node, and then the others that are running.
    pub async fn list_nodes(&self) -> Result<Vec<NodeView>> {
        self.caller.require(OPERATOR)?;
        nodes::list(&self.tenant.core).await
    }

    /// Deletes what has expired, and returns how many rows that was.
    pub async fn purge(&self) -> Result<u64> {
        self.caller.require(USERS_WRITE)?;
        jobs::purge(&self.tenant).await
    }
}

fn count_on(day: Timestamp, counts: &[(Timestamp, i64)]) -> i64 {
    counts.iter().find(|(start, _)| *start == day).map_or(0, |(_, count)| *count)
}

/// An entry with a count has already been counted once.
fn further_repeats_on(day: Timestamp, counted: &[(Timestamp, i64)]) -> i64 {
    let hours = day..day + Span::days(1);
    counted.iter().filter(|(at, _)| hours.contains(at)).map(|(_, count)| count - 1).sum()
}

//! The rotation of refresh tokens, which is the most frequent write.
//!
//! On SQLite, the rotations that wait for the writer at the same time share their statements and their commit, and
//! so one flush to disk. PostgreSQL shares flushes by itself, and there a statement over many rows could deadlock.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_model::{Digest, GrantId, SessionId, TenantId, Timestamp};
use tokio::sync::oneshot;

use crate::grants::{EXTEND_GRANTS, INSERT_REFRESH_TOKENS, SPEND_REFRESH_TOKENS};
use crate::sessions::USE_SESSIONS;
use crate::sql::{Arg, Connection, args};
use crate::{Error, Result, Store};

/// Each number of rows makes another statement to prepare and keep.
const ROWS_AT_ONCE: usize = 32;

/// Spends a token, stores its successor, and keeps their session and grant alive.
#[derive(Clone, Debug)]
pub struct Rotation {
    pub tenant: TenantId,
    pub session: SessionId,
    pub idle_expires_at: Timestamp,
    pub grant: GrantId,
    pub grant_expires_at: Timestamp,
    pub token: Digest,
    pub successor: Digest,
    pub successor_expires_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rotated {
    Done,
    /// The token has expired, or another request has spent it, which readers can see by now.
    Spent,
    /// The session or the grant has ended.
    Ended,
}

type Waiter = (Rotation, oneshot::Sender<Result<Rotated, String>>);

#[derive(Clone, Default)]
pub(crate) struct WaitingRotations(Arc<Mutex<Vec<Waiter>>>);

impl WaitingRotations {
    fn all(&self) -> MutexGuard<'_, Vec<Waiter>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store {
    /// Returns once the outcome is on disk.
    pub async fn rotate_refresh_token(&self, rotation: Rotation) -> Result<Rotated> {
        if !self.is_sqlite() {
            return self.commit_rotations(self.begin().await?, &[rotation]).await?.pop().ok_or(Error::Conflict);
        }
        let (sender, outcome) = oneshot::channel();
        {
            let mut waiting = self.rotations.all();
            if waiting.is_empty() {
                // A task of its own, so that no cancelled request takes the others with it.
                tokio::spawn(self.clone().rotate_waiting());
            }
            waiting.push((rotation, sender));
        }
        let outcome = outcome.await.unwrap_or_else(|dropped| Err(dropped.to_string()));
        outcome.map_err(|cause| Error::Database(sqlx::Error::Protocol(cause)))
    }

    async fn rotate_waiting(self) {
        let begun = self.begin().await;
        let (rotations, senders): (Vec<_>, Vec<_>) = std::mem::take(&mut *self.rotations.all()).into_iter().unzip();
        let outcomes = async { self.commit_rotations(begun?, &rotations).await }.await;
        for (place, sender) in senders.into_iter().enumerate() {
            let _ = sender.send(outcomes.as_ref().map(|all| all[place]).map_err(ToString::to_string));
        }
    }

    async fn commit_rotations(&self, mut tx: Connection, rotations: &[Rotation]) -> Result<Vec<Rotated>> {
        let mut outcomes = Vec::with_capacity(rotations.len());
        for some in rotations.chunks(ROWS_AT_ONCE) {
            outcomes.extend(rotate(&mut tx, some, self.clock.now()).await?);
        }
        tx.commit().await.map(|()| outcomes)
    }
}

/// The tenant and the key of each row that a statement has changed.
async fn changed<const N: usize>(
    tx: &mut Connection,
    sql: &'static str,
    rows: Vec<[Arg<'_>; N]>,
) -> Result<HashSet<(TenantId, String)>> {
    tx.fetch_for_each(sql, rows).await?.iter().map(|row| Ok((row.get("tenant")?, row.get("changed")?))).collect()
}

async fn rotate(tx: &mut Connection, all: &[Rotation], now: Timestamp) -> Result<Vec<Rotated>> {
    let key = |one: &Rotation, id: &str| (one.tenant.clone(), id.to_owned());
    let uses = all.iter().map(|one| args![one.tenant, one.session, now, one.idle_expires_at]).collect();
    let sessions = changed(tx, USE_SESSIONS, uses).await?;
    let extensions = all.iter().map(|one| args![one.tenant, one.grant, one.grant_expires_at]).collect();
    let grants = changed(tx, EXTEND_GRANTS, extensions).await?;
    let is_live = |one: &Rotation| sessions.contains(&key(one, &one.session)) && grants.contains(&key(one, &one.grant));

    let tokens = all.iter().filter(|one| is_live(one)).map(|one| args![one.tenant, one.token, now]).collect();
    let mut spent = changed(tx, SPEND_REFRESH_TOKENS, tokens).await?;
    let outcome_of = |one: &Rotation| match is_live(one) {
        // Taken out, so that of two who bring one token only the first wins.
        true if spent.remove(&key(one, &one.token.0)) => Rotated::Done,
        true => Rotated::Spent,
        false => Rotated::Ended,
    };
    let outcomes: Vec<Rotated> = all.iter().map(outcome_of).collect();

    let winners = all.iter().zip(&outcomes).filter(|(_, outcome)| **outcome == Rotated::Done);
    let successors =
        winners.map(|(one, _)| args![one.tenant, one.successor, one.grant, one.successor_expires_at]).collect();
    changed(tx, INSERT_REFRESH_TOKENS, successors).await?;
    Ok(outcomes)
}

//! Refresh tokens. Their rotation is the most frequent write, so its statements take many rows at once.

use std::collections::{HashMap, HashSet};

use mortise_model::{Digest, Grant, GrantId, SessionId, TenantId, Timestamp};

use crate::grants::{EXTEND_GRANTS, grant, select_grants};
use crate::sessions::USE_SESSIONS;
use crate::sql::{Arg, Connection, Row, args};
use crate::{Error, Result, Store, Tx};

/// Kept small, because each number of rows is another statement to prepare and cache.
const ROWS_PER_STATEMENT: usize = 32;

/// Each row has a tenant and a token.
const FIND_REFRESH_TOKENS: &str = select_grants!(
    ", t.tenant, t.digest, t.spent_at, t.expires_at AS token_expires_at FROM ({rows}) AS given
     JOIN refresh_tokens t ON t.tenant = column1 AND t.digest = column2
     JOIN grants g ON g.tenant = t.tenant AND g.id = t.grant_id"
);

/// Each row has a tenant, a token and the time.
const SPEND_REFRESH_TOKENS: &str = "UPDATE refresh_tokens SET spent_at = column3 FROM ({rows}) AS given
     WHERE tenant = column1 AND digest = column2 AND spent_at IS NULL AND expires_at > column3
     RETURNING tenant, digest AS changed";

const INSERT_REFRESH_TOKENS: &str =
    "INSERT INTO refresh_tokens (tenant, digest, grant_id, expires_at) {rows} RETURNING tenant, digest AS changed";

#[derive(Clone, Debug, PartialEq)]
pub struct StoredRefreshToken {
    pub grant: Grant,
    pub spent_at: Option<Timestamp>,
    pub expires_at: Timestamp,
}

/// Spends a token, stores its successor, and keeps their session and grant alive.
#[derive(Clone, Debug)]
pub struct RefreshRotation {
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
pub enum RotationOutcome {
    Done,
    /// The token has expired, or another request has spent it. That request has committed, so readers see it.
    Spent,
    /// The session or the grant has ended.
    Ended,
}

fn refresh_token(row: &Row) -> Result<StoredRefreshToken> {
    Ok(StoredRefreshToken {
        grant: grant(row)?,
        spent_at: row.get("spent_at")?,
        expires_at: row.get("token_expires_at")?,
    })
}

impl Store {
    pub async fn refresh_token(&self, tenant: &TenantId, token: Digest) -> Result<Option<StoredRefreshToken>> {
        let key = (tenant.clone(), token);
        if !self.is_sqlite() {
            return Ok(self.find_refresh_tokens(vec![key]).await?.pop().flatten());
        }
        self.lookups.join(key, || self.clone().run_lookup_batch()).await
    }

    async fn run_lookup_batch(self) {
        // Yield once, so that requests that have already arrived can join the batch.
        tokio::task::yield_now().await;
        self.lookups.process(|keys| self.find_refresh_tokens(keys)).await;
    }

    async fn find_refresh_tokens(&self, keys: Vec<(TenantId, Digest)>) -> Result<Vec<Option<StoredRefreshToken>>> {
        let mut found: HashMap<(TenantId, Digest), Row> = HashMap::with_capacity(keys.len());
        for chunk in keys.chunks(ROWS_PER_STATEMENT) {
            let rows = chunk.iter().map(|(tenant, token)| args![*tenant, *token]).collect();
            for row in self.pool().fetch_with_rows(FIND_REFRESH_TOKENS, rows).await? {
                found.insert((row.get("tenant")?, row.get("digest")?), row);
            }
        }
        keys.iter().map(|key| found.get(key).map(refresh_token).transpose()).collect()
    }

    /// Returns once the outcome is on disk.
    pub async fn rotate_refresh_token(&self, rotation: RefreshRotation) -> Result<RotationOutcome> {
        if !self.is_sqlite() {
            let tx = self.begin().await;
            return self.commit_rotations(tx, vec![rotation]).await?.pop().ok_or(Error::Conflict);
        }
        self.rotations.join(rotation, || self.clone().run_rotation_batch()).await
    }

    async fn run_rotation_batch(self) {
        // Requests join the batch while this waits for the write lock. If it gets none, they all get the error.
        let tx = self.begin().await;
        self.rotations.process(|rotations| self.commit_rotations(tx, rotations)).await;
    }

    async fn commit_rotations(
        &self,
        tx: Result<Connection>,
        rotations: Vec<RefreshRotation>,
    ) -> Result<Vec<RotationOutcome>> {
        let mut tx = tx?;
        let mut outcomes = Vec::with_capacity(rotations.len());
        for chunk in rotations.chunks(ROWS_PER_STATEMENT) {
            outcomes.extend(rotate(&mut tx, chunk, self.clock.now()).await?);
        }
        tx.commit().await?;
        Ok(outcomes)
    }
}

impl Tx {
    pub async fn insert_refresh_token(&mut self, token: &Digest, grant: &GrantId, expires_at: Timestamp) -> Result<()> {
        self.execute_with_row(INSERT_REFRESH_TOKENS, args![token, grant, expires_at]).await.map(drop)
    }

    /// Returns false if the token was spent already, or has expired.
    pub async fn spend_refresh_token(&mut self, token: &Digest, now: Timestamp) -> Result<bool> {
        self.execute_with_row(SPEND_REFRESH_TOKENS, args![token, now]).await
    }
}

/// A row's tenant and its id or digest.
type RowKey = (TenantId, String);

impl RefreshRotation {
    fn row_key(&self, id: &str) -> RowKey {
        (self.tenant.clone(), id.to_owned())
    }

    fn is_live(&self, live_sessions: &HashSet<RowKey>, live_grants: &HashSet<RowKey>) -> bool {
        live_sessions.contains(&self.row_key(self.session.as_str()))
            && live_grants.contains(&self.row_key(self.grant.as_str()))
    }
}

/// Runs a statement over many rows, and returns the keys of those that it changed.
async fn write_rows<const N: usize>(
    tx: &mut Connection,
    sql: &'static str,
    rows: Vec<[Arg<'_>; N]>,
) -> Result<HashSet<RowKey>> {
    let changed = tx.fetch_with_rows(sql, rows).await?;
    changed.iter().map(|row| Ok((row.get("tenant")?, row.get("changed")?))).collect()
}

/// Writes sessions, then grants, then tokens: the lock order of [`crate::grants`].
async fn rotate(tx: &mut Connection, rotations: &[RefreshRotation], now: Timestamp) -> Result<Vec<RotationOutcome>> {
    let sessions = rotations
        .iter()
        .map(|rotation| args![rotation.tenant, rotation.session, now, rotation.idle_expires_at])
        .collect();
    let live_sessions = write_rows(tx, USE_SESSIONS, sessions).await?;

    let grants =
        rotations.iter().map(|rotation| args![rotation.tenant, rotation.grant, rotation.grant_expires_at]).collect();
    let live_grants = write_rows(tx, EXTEND_GRANTS, grants).await?;

    let tokens = rotations
        .iter()
        .filter(|rotation| rotation.is_live(&live_sessions, &live_grants))
        .map(|rotation| args![rotation.tenant, rotation.token, now])
        .collect();
    let mut newly_spent = write_rows(tx, SPEND_REFRESH_TOKENS, tokens).await?;

    let mut outcomes = Vec::with_capacity(rotations.len());
    let mut successors = Vec::new();
    for rotation in rotations {
        if !rotation.is_live(&live_sessions, &live_grants) {
            outcomes.push(RotationOutcome::Ended);
            continue;
        }
        // Remove the token from the set, so that only the first of two requests with the same token wins.
        if !newly_spent.remove(&rotation.row_key(&rotation.token.0)) {
            outcomes.push(RotationOutcome::Spent);
            continue;
        }
        outcomes.push(RotationOutcome::Done);
        successors.push(args![rotation.tenant, rotation.successor, rotation.grant, rotation.successor_expires_at]);
    }

    write_rows(tx, INSERT_REFRESH_TOKENS, successors).await?;
    Ok(outcomes)
}

//! Refresh tokens. Their rotation is the most frequent write, so its statements take many rows at once.

use std::collections::{HashMap, HashSet};

use mortise_model::{Digest, Grant, GrantId, SessionId, TenantId, Timestamp};

use crate::grants::{EXTEND_GRANTS, grant, select_grants};
use crate::sessions::USE_SESSIONS;
use crate::sql::{Arg, Connection, Row, args};
use crate::{Error, Result, Store, Tx};

/// Each number of rows makes another statement to prepare and keep.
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

fn refresh_token(row: &Row) -> Result<StoredRefreshToken> {
    Ok(StoredRefreshToken {
        grant: grant(row)?,
        spent_at: row.get("spent_at")?,
        expires_at: row.get("token_expires_at")?,
    })
}

impl Store {
    pub async fn refresh_token(&self, tenant: &TenantId, token: Digest) -> Result<Option<StoredRefreshToken>> {
        let wanted = (tenant.clone(), token);
        if !self.is_sqlite() {
            return Ok(self.find_refresh_tokens(vec![wanted]).await?.pop().flatten());
        }
        let lead = |store: Self| async move {
            // Lets the requests that have arrived already join.
            tokio::task::yield_now().await;
            store.lookups.answer(|all| store.find_refresh_tokens(all)).await;
        };
        self.lookups.join(wanted, || lead(self.clone())).await
    }

    async fn find_refresh_tokens(&self, all: Vec<(TenantId, Digest)>) -> Result<Vec<Option<StoredRefreshToken>>> {
        let mut found: HashMap<(TenantId, Digest), Row> = HashMap::with_capacity(all.len());
        for some in all.chunks(ROWS_PER_STATEMENT) {
            let rows = some.iter().map(|(tenant, token)| args![*tenant, *token]).collect();
            for row in self.pool().fetch_for_each(FIND_REFRESH_TOKENS, rows).await? {
                found.insert((row.get("tenant")?, row.get("digest")?), row);
            }
        }
        all.iter().map(|wanted| found.get(wanted).map(refresh_token).transpose()).collect()
    }

    /// Returns once the outcome is on disk.
    pub async fn rotate_refresh_token(&self, rotation: Rotation) -> Result<Rotated> {
        if !self.is_sqlite() {
            return self.commit_rotations(self.begin().await, vec![rotation]).await?.pop().ok_or(Error::Conflict);
        }
        let lead = |store: Self| async move {
            let begun = store.begin().await;
            store.rotations.answer(|all| store.commit_rotations(begun, all)).await;
        };
        self.rotations.join(rotation, || lead(self.clone())).await
    }

    async fn commit_rotations(&self, begun: Result<Connection>, all: Vec<Rotation>) -> Result<Vec<Rotated>> {
        let (mut tx, mut outcomes) = (begun?, Vec::with_capacity(all.len()));
        for some in all.chunks(ROWS_PER_STATEMENT) {
            outcomes.extend(rotate(&mut tx, some, self.clock.now()).await?);
        }
        tx.commit().await.map(|()| outcomes)
    }
}

impl Tx {
    pub async fn insert_refresh_token(&mut self, token: &Digest, grant: &GrantId, expires_at: Timestamp) -> Result<()> {
        self.execute_for_one(INSERT_REFRESH_TOKENS, args![token, grant, expires_at]).await.map(drop)
    }

    /// Returns false if the token was spent already, or has expired.
    pub async fn spend_refresh_token(&mut self, token: &Digest, now: Timestamp) -> Result<bool> {
        self.execute_for_one(SPEND_REFRESH_TOKENS, args![token, now]).await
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

//! The roles that events have last said each user has, and the pass that compares them with the present ones.

use std::collections::BTreeSet;

use mortise_model::{RoleId, TenantId, Timestamp, UserId};

use crate::sql::{Row, args, json};
use crate::{Reader, Result, Store, Tx};

/// The definitions that decide who has a role, or whether anyone wants to know.
const SWEPT_KINDS: [&str; 4] = ["role", "group", "instance", "listener"];

#[derive(Clone, Debug, PartialEq)]
pub struct AnnouncedRoles {
    pub roles: BTreeSet<RoleId>,
    /// When they must be compared again, even if nothing is written.
    pub recheck_at: Option<Timestamp>,
}

/// A pass over all users that is under way.
pub struct RoleSweep {
    /// The plugin that has made all the changes that it is for, if one has.
    pub actor: Option<String>,
    pub chain: i64,
}

fn sweep(row: &Row) -> Result<RoleSweep> {
    Ok(RoleSweep { actor: row.get("actor")?, chain: row.get("chain")? })
}

fn announced(row: &Row) -> Result<AnnouncedRoles> {
    Ok(AnnouncedRoles { roles: row.json("roles")?, recheck_at: row.get("recheck_at")? })
}

impl Store {
    /// The tenants that have a sweep under way, or a user who is due.
    pub async fn tenants_with_roles_to_check(&self, now: Timestamp) -> Result<Vec<TenantId>> {
        let sql = "SELECT tenant FROM role_sweeps
                   UNION SELECT tenant FROM announced_roles WHERE recheck_at IS NOT NULL AND recheck_at <= $1";
        let rows = self.pool().fetch(sql, &args![now]).await?;
        rows.iter().map(|row| row.get("tenant")).collect()
    }
}

impl Reader {
    pub async fn announced_roles(&mut self, user: &UserId) -> Result<Option<AnnouncedRoles>> {
        let sql = "SELECT roles, recheck_at FROM announced_roles WHERE tenant = $1 AND user_id = $2";
        self.optional(sql, args![user], announced).await
    }

    pub async fn role_sweep(&mut self) -> Result<Option<RoleSweep>> {
        self.optional("SELECT actor, chain FROM role_sweeps WHERE tenant = $1", [], sweep).await
    }

    pub async fn users_due_for_role_check(&mut self, now: Timestamp, limit: i64) -> Result<Vec<UserId>> {
        let sql =
            "SELECT user_id FROM announced_roles WHERE tenant = $1 AND recheck_at IS NOT NULL AND recheck_at <= $2
                   ORDER BY recheck_at LIMIT $3";
        self.all(sql, args![now, limit], |row| row.get("user_id")).await
    }
}

impl Tx {
    pub async fn put_announced_roles(&mut self, user: &UserId, announced: &AnnouncedRoles) -> Result<()> {
        let roles = json(&announced.roles)?;
        let sql = "INSERT INTO announced_roles (tenant, user_id, roles, recheck_at) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (tenant, user_id) DO UPDATE SET roles = $3, recheck_at = $4";
        self.execute(sql, args![user, roles, announced.recheck_at]).await.map(drop)
    }

    pub async fn delete_announced_roles(&mut self, user: &UserId) -> Result<()> {
        self.execute("DELETE FROM announced_roles WHERE tenant = $1 AND user_id = $2", args![user]).await.map(drop)
    }

    /// Every write of a definition calls this, so that none can be missed. It does nothing without a listener.
    pub(crate) async fn restart_role_sweep(&mut self, changed_kind: &str) -> Result<()> {
        if !SWEPT_KINDS.contains(&changed_kind) {
            return Ok(());
        }
        let sql = "INSERT INTO role_sweeps (tenant, after_user) SELECT tenant, '' FROM tenants
                   WHERE tenant = $1 AND EXISTS (SELECT 1 FROM definitions WHERE tenant = $1 AND kind = 'listener')
                   ON CONFLICT (tenant) DO UPDATE SET after_user = '', actor = NULL, chain = 0";
        self.execute(sql, []).await.map(drop)
    }

    /// It holds until the sweep is restarted.
    pub async fn attribute_role_sweep(&mut self, actor: &str, chain: i64) -> Result<()> {
        let sql = "UPDATE role_sweeps SET actor = $2, chain = $3 WHERE tenant = $1";
        self.execute(sql, args![actor, chain]).await.map(drop)
    }

    /// Moves the sweep past the next users, and returns them. It ends the sweep if they are the last.
    pub async fn advance_role_sweep(&mut self, limit: i64) -> Result<Vec<UserId>> {
        // The update locks the row, so that a restart comes either before this or after it.
        let sql = "UPDATE role_sweeps SET after_user = after_user WHERE tenant = $1 RETURNING after_user";
        let position = self.optional(sql, [], |row| row.get::<String>("after_user")).await?;
        let Some(after) = position else { return Ok(Vec::new()) };

        let sql = "SELECT id FROM users WHERE tenant = $1 AND id > $2 ORDER BY id LIMIT $3";
        let users = self.all(sql, args![after, limit], |row| row.get::<UserId>("id")).await?;
        if let Some(last) = users.last()
            && users.len() as i64 == limit
        {
            self.execute("UPDATE role_sweeps SET after_user = $2 WHERE tenant = $1", args![last]).await?;
        } else {
            self.execute("DELETE FROM role_sweeps WHERE tenant = $1", []).await?;
        }
        Ok(users)
    }
}

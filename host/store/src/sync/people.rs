//! IMS users, and the identities that they are linked to.

use mortise_model::sync::ImsUser;
use mortise_model::{IdentityId, InstanceId, UserId};

use crate::sql::{Row, args};
use crate::{Reader, Result, Tx};

macro_rules! select_ims_users {
    ($condition:literal) => {
        concat!(
            "SELECT u.id, u.ims, u.remote_id, u.username, u.display_name,
                    (SELECT i.user_id FROM ims_identities l JOIN identities i ON i.tenant = $1 AND i.id = l.identity_id
                     WHERE l.tenant = $1 AND l.ims_user = u.id ORDER BY l.identity_id LIMIT 1) AS user_id
             FROM ims_users u WHERE u.tenant = $1 AND ",
            $condition
        )
    };
}

fn ims_user(row: &Row) -> Result<ImsUser> {
    Ok(ImsUser {
        id: row.get("id")?,
        ims: row.get("ims")?,
        remote_id: row.get("remote_id")?,
        username: row.get("username")?,
        display_name: row.get("display_name")?,
        user_id: row.get("user_id")?,
    })
}

impl Reader {
    pub async fn ims_user(&mut self, id: &str) -> Result<Option<ImsUser>> {
        self.optional(select_ims_users!("u.id = $2"), args![id], ims_user).await
    }

    pub async fn ims_users(&mut self, ims: &str, after: &str, limit: i64) -> Result<Vec<ImsUser>> {
        let sql = select_ims_users!("u.ims = $2 AND u.id > $3 ORDER BY u.id LIMIT $4");
        self.all(sql, args![ims, after, limit], ims_user).await
    }

    /// Who a user is at each IMS.
    pub async fn ims_users_of(&mut self, user: &str) -> Result<Vec<ImsUser>> {
        let sql = select_ims_users!(
            "u.id IN (SELECT ims_user FROM ims_identities WHERE tenant = $1
                      AND identity_id IN (SELECT id FROM identities WHERE tenant = $1 AND user_id = $2))
             ORDER BY u.id"
        );
        self.all(sql, args![user], ims_user).await
    }

    /// The identities that have signed in as an IMS user, each with its user.
    pub async fn identities_of_ims_user(&mut self, id: &str) -> Result<Vec<(IdentityId, UserId)>> {
        let sql =
            "SELECT i.id, i.user_id FROM ims_identities l JOIN identities i ON i.tenant = $1 AND i.id = l.identity_id
                   WHERE l.tenant = $1 AND l.ims_user = $2 ORDER BY l.identity_id";
        self.all(sql, args![id], |row| Ok((row.get("id")?, row.get("user_id")?))).await
    }

    /// The identities of an instance that are not yet linked to a user of `ims`.
    pub async fn unlinked_identities(&mut self, instance: &InstanceId, ims: &str) -> Result<Vec<IdentityId>> {
        let sql = "SELECT i.id FROM identities i WHERE i.tenant = $1 AND i.instance = $2 AND NOT EXISTS (
                       SELECT 1 FROM ims_identities l WHERE l.tenant = $1 AND l.identity_id = i.id AND l.ims = $3)";
        self.all(sql, args![instance, ims], |row| row.get("id")).await
    }

    /// The name of a user, an IMS user or an API token. It never falls back to an email address, which would be
    /// published.
    pub async fn name_of_actor(&mut self, id: &str) -> Result<Option<String>> {
        let sql = "SELECT COALESCE(display_name, username) AS name FROM users WHERE tenant = $1 AND id = $2
                   UNION ALL SELECT COALESCE(display_name, username) FROM ims_users WHERE tenant = $1 AND id = $2
                   UNION ALL SELECT name FROM api_tokens WHERE tenant = $1 AND id = $2";
        let names: Vec<Option<String>> = self.all(sql, args![id], |row| row.get("name")).await?;
        Ok(names.into_iter().flatten().next())
    }
}

impl Tx {
    /// Names that are given replace those that are stored.
    pub async fn put_ims_user(&mut self, user: &ImsUser) -> Result<()> {
        let sql = "INSERT INTO ims_users (tenant, id, ims, remote_id, username, display_name)
                   VALUES ($1, $2, $3, $4, $5, $6)
                   ON CONFLICT (tenant, id) DO UPDATE
                   SET username = COALESCE($5, ims_users.username),
                       display_name = COALESCE($6, ims_users.display_name)";
        self.execute(sql, args![user.id, user.ims, user.remote_id, user.username, user.display_name]).await.map(drop)
    }

    pub async fn link_ims_user(&mut self, user: &ImsUser, identity: &IdentityId) -> Result<()> {
        let sql = "INSERT INTO ims_identities (tenant, ims_user, identity_id, ims) VALUES ($1, $2, $3, $4)
                   ON CONFLICT DO NOTHING";
        self.execute(sql, args![user.id, identity, user.ims]).await.map(drop)
    }

    pub async fn delete_ims_user(&mut self, id: &str) -> Result<bool> {
        self.execute("DELETE FROM ims_users WHERE tenant = $1 AND id = $2", args![id]).await
    }

    /// Unlinks all identities from an IMS whose site may have changed, since the same id is someone else on another
    /// site. The next cycle makes the right links.
    pub async fn unlink_ims_users(&mut self, ims: &str) -> Result<()> {
        self.lock_issues().await?;
        self.allow_long_statements().await?;
        self.execute("DELETE FROM ims_identities WHERE tenant = $1 AND ims = $2", args![ims]).await.map(drop)
    }

    pub async fn delete_ims_users(&mut self, ims: &str) -> Result<()> {
        self.lock_issues().await?;
        self.allow_long_statements().await?;
        self.execute("DELETE FROM ims_users WHERE tenant = $1 AND ims = $2", args![ims]).await.map(drop)
    }

    /// Erases who a user is in the trackers. What they wrote stays, under an id that no longer leads to a name.
    pub(crate) async fn erase_ims_users_of(&mut self, user: &UserId) -> Result<()> {
        let known = self.ims_users_of(user.as_str()).await?;
        if !known.is_empty() {
            self.lock_issues().await?;
        }
        for person in known {
            self.delete_ims_user(&person.id).await?;
        }
        Ok(())
    }
}

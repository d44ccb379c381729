//! Who is in which group.

use mortise_model::{Change, GroupId, Membership, MembershipSource, ScimKind, Timestamp, UserId};

use crate::sql::{Row, args, word};
use crate::{Reader, Result, Tx};

fn membership(row: &Row) -> Result<Membership> {
    Ok(Membership { group: row.get("group_id")?, source: row.word("source")?, expires_at: row.get("expires_at")? })
}

impl Reader {
    /// With those that have expired and are not purged yet.
    pub async fn memberships_of(&mut self, user: &UserId) -> Result<Vec<Membership>> {
        let sql = "SELECT group_id, source, expires_at FROM memberships WHERE tenant = $1 AND user_id = $2
                   ORDER BY group_id, source";
        self.all(sql, args![user], membership).await
    }

    /// The memberships that an admin or an import has given the users from `first` to `last`.
    pub async fn memberships_between(&mut self, first: &UserId, last: &UserId) -> Result<Vec<(UserId, Membership)>> {
        let sql = "SELECT user_id, group_id, source, expires_at FROM memberships
                   WHERE tenant = $1 AND user_id BETWEEN $2 AND $3 AND source IN ('admin', 'import')
                   ORDER BY user_id, group_id, source";
        self.all(sql, args![first, last], |row| Ok((row.get("user_id")?, membership(row)?))).await
    }

    /// The next users, by id, who have a stored membership of a group that has not expired.
    pub async fn members_of(
        &mut self,
        group: &GroupId,
        after: &str,
        now: Timestamp,
        limit: i64,
    ) -> Result<Vec<UserId>> {
        let sql = "SELECT DISTINCT user_id FROM memberships
                   WHERE tenant = $1 AND group_id = $2 AND user_id > $3 AND (expires_at IS NULL OR expires_at > $4)
                   ORDER BY user_id LIMIT $5";
        self.all(sql, args![group, after, now, limit], |row| row.get("user_id")).await
    }

    /// The users whom the configuration file has put in a group.
    pub async fn members_by_file(&mut self) -> Result<Vec<UserId>> {
        let sql = "SELECT DISTINCT user_id FROM memberships WHERE tenant = $1 AND source = 'file'";
        self.all(sql, [], |row| row.get("user_id")).await
    }
}

impl Tx {
    pub async fn put_membership(&mut self, user: &UserId, membership: &Membership) -> Result<()> {
        self.changed(Change::User(user.clone()));
        let source = word(&membership.source)?;
        let sql = "INSERT INTO memberships (tenant, user_id, group_id, source, expires_at) VALUES ($1, $2, $3, $4, $5)
                   ON CONFLICT (tenant, user_id, group_id, source) DO UPDATE SET expires_at = $5";
        self.execute(sql, args![user, membership.group, source, membership.expires_at]).await.map(drop)
    }

    pub async fn delete_membership(&mut self, user: &UserId, membership: &Membership) -> Result<()> {
        self.changed(Change::User(user.clone()));
        let source = word(&membership.source)?;
        let sql = "DELETE FROM memberships WHERE tenant = $1 AND user_id = $2 AND group_id = $3 AND source = $4";
        self.execute(sql, args![user, membership.group, source]).await.map(drop)
    }

    pub async fn delete_memberships_from(&mut self, source: &MembershipSource) -> Result<()> {
        self.changed(Change::Users);
        self.allow_long_statements().await?;
        let source = word(source)?;
        self.execute("DELETE FROM memberships WHERE tenant = $1 AND source = $2", args![source]).await.map(drop)
    }

    pub async fn delete_memberships_of_group(&mut self, group: &GroupId) -> Result<()> {
        self.changed(Change::Users);
        self.allow_long_statements().await?;
        self.delete_scim_resource(ScimKind::Group, group.as_str()).await?;
        self.execute("DELETE FROM memberships WHERE tenant = $1 AND group_id = $2", args![group]).await.map(drop)
    }
}

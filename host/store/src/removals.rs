//! Removes, a batch at a time, what hangs on an instance, a client, a role or a trackable.
//!
//! The transaction that deletes the thing itself still takes all that is left, so these need not be complete.

use mortise_model::{Change, ClientId, GrantId, InstanceId, RoleId, SessionId, TenantId, UserId};

use crate::sql::{Arg, ToArg, args};
use crate::{Reader, Result, Store, Tx};

/// Small enough that a sign-in never waits long behind a batch, with the rows that each of these takes along.
const BATCH_SIZE: i64 = 200;

fn is_full<T>(batch: &[T]) -> bool {
    batch.len() as i64 == BATCH_SIZE
}

/// The `{rows}` of a statement: each has the tenant and an id.
fn keys<'a, T: ToArg>(tenant: &'a TenantId, ids: &'a [T]) -> Vec<[Arg<'a>; 2]> {
    ids.iter().map(|id| [tenant.to_arg(), id.to_arg()]).collect()
}

impl Store {
    /// Deletes a client's grants and consents, each batch in a transaction of its own, until less than a batch of
    /// each is left for [`Tx::forget_client`].
    pub async fn forget_most_of_client(&self, tenant: &TenantId, client: &ClientId) -> Result<()> {
        // No index finds these by client. So the search runs outside the transactions, and goes on where it stopped.
        self.delete_most_grants(tenant, client).await?;
        self.delete_most_consents(tenant, client).await
    }

    async fn delete_most_grants(&self, tenant: &TenantId, client: &ClientId) -> Result<()> {
        let find = "SELECT id FROM grants WHERE tenant = $1 AND client = $2 AND id > $3 ORDER BY id LIMIT $4";
        let delete = "DELETE FROM grants WHERE (tenant, id) IN (SELECT column1, column2 FROM ({rows}) AS given)";

        let mut after = GrantId::default();
        loop {
            let grants: Vec<GrantId> =
                self.read(tenant).all(find, args![client, after, BATCH_SIZE], |row| row.get("id")).await?;
            if !is_full(&grants) {
                return Ok(());
            }

            let mut tx = self.write(tenant).await?;
            tx.changed(Change::Users);
            tx.connection.fetch_with_rows(delete, keys(tenant, &grants)).await?;
            tx.commit().await?;
            after = grants.last().cloned().unwrap_or_default();
        }
    }

    async fn delete_most_consents(&self, tenant: &TenantId, client: &ClientId) -> Result<()> {
        let find = "SELECT user_id FROM consents WHERE tenant = $1 AND client = $2 AND user_id > $3
                    ORDER BY user_id LIMIT $4";
        let delete = "DELETE FROM consents
                      WHERE (tenant, user_id, client) IN (SELECT column1, column2, column3 FROM ({rows}) AS given)";

        let mut after = UserId::default();
        loop {
            let users: Vec<UserId> =
                self.read(tenant).all(find, args![client, after, BATCH_SIZE], |row| row.get("user_id")).await?;
            if !is_full(&users) {
                return Ok(());
            }

            let mut rows = Vec::new();
            for user in &users {
                rows.push([tenant.to_arg(), user.to_arg(), client.to_arg()]);
            }
            let mut tx = self.write(tenant).await?;
            tx.connection.fetch_with_rows(delete, rows).await?;
            tx.commit().await?;
            after = users.last().cloned().unwrap_or_default();
        }
    }
}

impl Reader {
    /// The next batch of an instance's sessions, by id. No index finds them, so call it outside a transaction.
    pub async fn sessions_of_instance(&mut self, instance: &InstanceId, after: &SessionId) -> Result<Vec<SessionId>> {
        let sql = "SELECT id FROM sessions WHERE tenant = $1 AND instance = $2 AND id > $3 ORDER BY id LIMIT $4";
        self.all(sql, args![instance, after, BATCH_SIZE], |row| row.get("id")).await
    }

    /// Whether an instance has more than one batch of identities.
    pub async fn has_many_identities(&mut self, instance: &InstanceId) -> Result<bool> {
        let sql = "SELECT subject FROM identities WHERE tenant = $1 AND instance = $2 LIMIT 1 OFFSET $3";
        Ok(self.optional(sql, args![instance, BATCH_SIZE], |_| Ok(())).await?.is_some())
    }

    /// As [`Self::clients_of_sessions`], for a batch.
    pub async fn clients_of_session_batch(&mut self, ids: &[SessionId]) -> Result<Vec<(SessionId, UserId, ClientId)>> {
        // `CROSS JOIN` makes SQLite, which has no statistics, keep this order.
        let sql = "SELECT s.id, s.user_id, c.client
                   FROM ({rows}) AS given CROSS JOIN sessions s CROSS JOIN session_clients c
                   WHERE s.tenant = column1 AND s.id = column2 AND c.tenant = s.tenant AND c.session_id = s.id";
        let rows = self.connection.fetch_with_rows(sql, keys(&self.tenant, ids)).await?;
        rows.iter().map(|row| Ok((row.get("id")?, row.get("user_id")?, row.get("client")?))).collect()
    }
}

impl Tx {
    /// As [`Self::delete_sessions`], for a batch.
    pub async fn delete_session_batch(&mut self, ids: &[SessionId]) -> Result<usize> {
        let sql = "DELETE FROM sessions WHERE (tenant, id) IN (SELECT column1, column2 FROM ({rows}) AS given)
                   RETURNING id";
        let tenant = self.tenant.clone();
        let ended = self.connection.fetch_with_rows(sql, keys(&tenant, ids)).await?;
        for row in &ended {
            self.changed(Change::Session(row.get("id")?));
        }
        Ok(ended.len())
    }

    /// Deletes a batch of an instance's identities, with the roles that hooks gave their users. Returns whether more
    /// may remain.
    pub async fn delete_identity_batch(&mut self, instance: &InstanceId) -> Result<bool> {
        self.changed(Change::Users);
        let sql = "SELECT id FROM identities WHERE tenant = $1 AND instance = $2 ORDER BY subject LIMIT $3";
        let ids: Vec<String> = self.all(sql, args![instance, BATCH_SIZE], |row| row.get("id")).await?;
        let tenant = self.tenant.clone();

        let sql = "DELETE FROM identities WHERE (tenant, id) IN (SELECT column1, column2 FROM ({rows}) AS given)
                   RETURNING user_id";
        let mut users: Vec<UserId> = Vec::new();
        for row in self.connection.fetch_with_rows(sql, keys(&tenant, &ids)).await? {
            users.push(row.get("user_id")?);
        }

        let sql = "DELETE FROM user_roles
                   WHERE (tenant, user_id) IN (SELECT column1, column2 FROM ({rows}) AS given) AND by_hook";
        self.connection.fetch_with_rows(sql, keys(&tenant, &users)).await?;
        Ok(is_full(&ids))
    }

    /// Takes a role from a batch of its holders. Returns whether more may remain.
    pub async fn take_role_from_batch(&mut self, role: &RoleId) -> Result<bool> {
        self.changed(Change::Users);
        let sql = "DELETE FROM user_roles WHERE (tenant, user_id, role, by_hook) IN (
                       SELECT tenant, user_id, role, by_hook FROM user_roles WHERE tenant = $1 AND role = $2
                       ORDER BY by_hook, user_id LIMIT $3)
                   RETURNING user_id";
        let taken = self.all(sql, args![role, BATCH_SIZE], |_| Ok(())).await?;
        Ok(is_full(&taken))
    }

    /// Deletes a batch of a trackable's issues. Returns whether more may remain.
    pub async fn delete_issue_batch(&mut self, trackable: &str) -> Result<bool> {
        let sql = "DELETE FROM issues WHERE (tenant, id) IN (
                       SELECT tenant, id FROM issues WHERE tenant = $1 AND trackable = $2 ORDER BY id LIMIT $3)
                   RETURNING id";
        let deleted = self.all(sql, args![trackable, BATCH_SIZE], |_| Ok(())).await?;
        Ok(is_full(&deleted))
    }
}

//! Erases what a deleted tenant held. Any number of processes may do so at once, and any may stop half way.

use mortise_model::TenantId;

use crate::sql::args;
use crate::{Result, Store};

/// Small enough that a sign-in never waits long behind an erasure.
const BATCH_SIZE: u64 = 500;

/// Each table with its primary key. Each comes before those that it refers to, so that no row takes others along.
/// The queues come first, because the background jobs must step over their entries.
const TABLES: &[(&str, &str)] = &[
    ("outbox", "tenant, id"),
    ("listener_cursors", "tenant, listener"),
    ("scim_members", "tenant, group_path, user_id"),
    ("scim_keys", "tenant, path, term"),
    ("scim_resources", "tenant, path"),
    ("scim_tokens", "tenant, id"),
    ("vault", "tenant, identity_id"),
    ("credentials", "tenant, identity_id, id"),
    ("refresh_tokens", "tenant, digest"),
    ("grants", "tenant, id"),
    ("session_clients", "tenant, session_id, client"),
    ("sessions", "tenant, id"),
    ("known_networks", "tenant, identity_id, network"),
    ("ims_identities", "tenant, ims_user, identity_id"),
    ("identities", "tenant, id"),
    ("organization_domains", "tenant, organization, domain"),
    ("tickets", "tenant, kind, digest"),
    ("consents", "tenant, user_id, client"),
    ("memberships", "tenant, user_id, group_id, source"),
    ("organization_invitations", "tenant, organization, id"),
    ("organization_members", "tenant, organization, user_id"),
    ("user_roles", "tenant, user_id, role, by_hook"),
    ("user_words", "tenant, user_id, word"),
    ("announced_roles", "tenant, user_id"),
    ("role_sweeps", "tenant"),
    ("users", "tenant, id"),
    ("organizations", "tenant, id"),
    ("subjects", "tenant, id"),
    ("lockouts", "tenant, account, network"),
    ("counters", "tenant, name"),
    ("events", "tenant, id"),
    ("sync_intents", "tenant, project, marker"),
    ("sync_queue", "tenant, project, issue_id"),
    ("sync_hints", "tenant, project, kind, remote"),
    ("sync_choices", "tenant, project, field, remote_id"),
    ("sync_runs", "tenant, project, fence"),
    ("comment_links", "tenant, issue_id, project, remote_id"),
    ("issue_links", "tenant, project, remote_id"),
    ("sync_projects", "tenant, project"),
    ("timeline", "tenant, issue_id, id"),
    ("comments", "tenant, issue_id, id"),
    ("issues", "tenant, id"),
    ("trackables", "tenant, id"),
    ("issue_heads", "tenant"),
    ("ims_users", "tenant, id"),
    ("api_tokens", "tenant, id"),
    ("leases", "tenant, name"),
    ("signing_keys", "tenant, id"),
    ("definitions", "tenant, kind, id"),
];

impl Store {
    /// The tenants that have been deleted, but not yet erased.
    pub async fn deleted_tenants(&self) -> Result<Vec<TenantId>> {
        let rows = self.pool().fetch("SELECT tenant FROM tenants WHERE deleted", &[]).await?;
        rows.iter().map(|row| row.get("tenant")).collect()
    }

    /// Erases a deleted tenant, each batch in a transaction of its own, which frees its id. It does nothing to a
    /// tenant that has not been deleted.
    pub async fn erase_deleted_tenant(&self, tenant: &TenantId) -> Result<()> {
        let sql = "SELECT tenant FROM tenants WHERE tenant = $1 AND deleted";
        if self.pool().fetch(sql, &args![tenant]).await?.is_empty() {
            return Ok(());
        }

        for &(table, key) in TABLES {
            let mut more_may_remain = true;
            while more_may_remain {
                more_may_remain = self.erase_batch(tenant, table, key).await? == BATCH_SIZE;
            }
        }

        // The cascade finds only what requests in flight have written since. But on PostgreSQL it must step over the
        // erased rows until they are vacuumed.
        let mut tx = self.write(tenant).await?;
        tx.allow_long_statements().await?;
        tx.execute("DELETE FROM tenants WHERE tenant = $1 AND deleted", []).await?;
        tx.commit().await
    }

    /// Returns the number of rows erased.
    async fn erase_batch(&self, tenant: &TenantId, table: &str, key: &str) -> Result<u64> {
        let mut tx = self.begin().await?;
        // If PostgreSQL analyses a table that has just been emptied, it checks references to this one badly until it
        // vacuums that table. Only the deleted tenant's rows are locked meanwhile.
        tx.allow_long_statements().await?;

        // Another process may have finished the erasure, and the id may be a new tenant's. While this transaction has
        // the row locked, neither can happen.
        let lock = "UPDATE tenants SET deleted = TRUE WHERE tenant = $1 AND deleted";
        if tx.execute(lock, &args![tenant]).await? == 0 {
            return Ok(0);
        }

        // The order makes PostgreSQL use the key's index, instead of reading the table from its start for each batch.
        let sql = format!(
            "DELETE FROM {table} WHERE ({key}) IN (
                 SELECT {key} FROM {table} WHERE tenant = $1 ORDER BY {key} LIMIT {BATCH_SIZE})"
        );
        let erased = tx.execute_dynamic(&sql, &args![tenant]).await?;
        tx.commit().await?;
        Ok(erased)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::migrations;
    use crate::schema::tables_at;

    /// These stay small, or hold no tenant's data.
    const LEFT_OUT: [&str; 7] =
        ["plugin_versions", "plugin_chunks", "tenants", "changes", "change_head", "pending_changes", "pending_events"];

    fn place_of(table: &str) -> Option<usize> {
        TABLES.iter().position(|(name, _)| *name == table)
    }

    #[tokio::test]
    async fn every_table_is_erased_by_its_key_and_before_those_that_it_refers_to() {
        for table in tables_at(migrations::LATEST).await.unwrap() {
            if LEFT_OUT.contains(&table.name.as_str()) {
                continue;
            }
            let Some(place) = place_of(&table.name) else { panic!("{} is not in TABLES", table.name) };

            let key: Vec<&str> = table.key.iter().map(|field| field.name.as_str()).collect();
            assert_eq!(TABLES[place].1, key.join(", "));
            for parent in table.parents.iter().filter(|parent| *parent != "tenants") {
                assert!(place_of(parent) > Some(place), "{} must come before {parent}", table.name);
            }
        }
    }
}

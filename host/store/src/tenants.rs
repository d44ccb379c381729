use mortise_model::{Change, TenantId, TenantRecord, Timestamp};

use crate::sql::{Row, args, json};
use crate::{Reader, Result, Store, Tx};

#[derive(Clone, Debug, PartialEq)]
pub struct StoredTenant {
    pub record: TenantRecord,
    /// Whether the configuration file owns it.
    pub declared: bool,
    pub created_at: Timestamp,
}

fn tenant(row: &Row) -> Result<StoredTenant> {
    Ok(StoredTenant {
        record: row.json("definition")?,
        declared: row.get("declared")?,
        created_at: row.get("created_at")?,
    })
}

impl Store {
    /// A page of the tenants whose id contains `text`, ordered by id.
    pub async fn tenants(&self, text: &str, after: &str, limit: i64) -> Result<Vec<StoredTenant>> {
        let sql = "SELECT definition, declared, created_at FROM tenants
                   WHERE tenant > $1 AND NOT deleted AND ($3 = '' OR replace(tenant, $3, '') <> tenant)
                   ORDER BY tenant LIMIT $2";
        let rows = self.pool().fetch(sql, &args![after, limit, text]).await?;
        self.row_counter.add(&rows);
        rows.iter().map(tenant).collect()
    }

    pub async fn declared_tenants(&self) -> Result<Vec<TenantId>> {
        let rows = self.pool().fetch("SELECT tenant FROM tenants WHERE declared", &[]).await?;
        rows.iter().map(|row| row.get("tenant")).collect()
    }

    /// The tenants that have an issuer of their own, by its host.
    pub async fn tenant_hosts(&self) -> Result<Vec<(String, TenantId)>> {
        let rows = self.pool().fetch("SELECT host, tenant FROM tenants WHERE host IS NOT NULL", &[]).await?;
        self.row_counter.add(&rows);
        rows.iter().map(|row| Ok((row.get("host")?, row.get("tenant")?))).collect()
    }

    pub async fn tenant_owned_by(&self, owner_key: &str) -> Result<Option<TenantId>> {
        let rows = self.pool().fetch("SELECT tenant FROM tenants WHERE owner_key = $1", &args![owner_key]).await?;
        rows.first().map(|row| row.get("tenant")).transpose()
    }
}

impl Reader {
    pub async fn tenant(&mut self) -> Result<Option<StoredTenant>> {
        let sql = "SELECT definition, declared, created_at FROM tenants WHERE tenant = $1 AND NOT deleted";
        self.optional(sql, [], tenant).await
    }

    /// The host of the tenant's own issuer; none if it has no such issuer, or does not exist.
    pub async fn tenant_host(&mut self) -> Result<Option<String>> {
        let sql = "SELECT host FROM tenants WHERE tenant = $1 AND host IS NOT NULL";
        self.optional(sql, [], |row| row.get("host")).await
    }
}

impl Tx {
    /// Returns false if the id, the host or the owner is taken. A deleted tenant has its id until it is erased.
    pub async fn insert_tenant(&mut self, tenant: &StoredTenant, owner_key: Option<&str>) -> Result<bool> {
        self.changed(Change::Setup);
        let sql = "INSERT INTO tenants (tenant, definition, host, owner_key, declared, last_event, created_at)
                   VALUES ($1, $2, $3, $4, $5, 0, $6) ON CONFLICT DO NOTHING";
        let record = &tenant.record;
        self.execute(sql, args![json(record)?, record.host(), owner_key, tenant.declared, tenant.created_at]).await
    }

    pub async fn update_tenant(&mut self, record: &TenantRecord, declared: bool) -> Result<bool> {
        self.changed(Change::Tenant);
        let sql = "UPDATE tenants SET definition = $2, host = $3, declared = $4 WHERE tenant = $1 AND NOT deleted";
        self.execute(sql, args![json(record)?, record.host(), declared]).await
    }

    /// Makes the tenant count as absent, and frees its host and its owner. [`Store::erase_deleted_tenant`] then
    /// erases what it holds.
    pub async fn delete_tenant(&mut self) -> Result<bool> {
        let Some(stored) = self.tenant().await? else { return Ok(false) };
        self.changed(Change::Everything);

        // A node of 0.1.0 does not know the column `deleted`, but serves no disabled tenant.
        let disabled = json(&TenantRecord { enabled: false, ..stored.record })?;
        let sql = "UPDATE tenants SET deleted = TRUE, definition = $2, host = NULL, owner_key = NULL, declared = FALSE
                   WHERE tenant = $1";
        self.execute(sql, args![disabled]).await
    }
}

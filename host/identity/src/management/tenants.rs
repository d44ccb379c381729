use mortise_model::permission::OPERATOR;
use mortise_model::{Instance, Invalid, JsonObject, KeyAlgorithm, TenantId, TenantKind, TenantRecord, Timestamp};
use mortise_store::{StoredTenant, Tx};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Listing, Page, exists, patched, require_same_id};
use crate::keys::NewKey;
use crate::setup::InstanceRecord;
use crate::{Caller, Core, Error, ErrorKind, Result, Tenant};

#[derive(Serialize, ToSchema)]
pub struct TenantView {
    #[serde(flatten)]
    pub record: TenantRecord,
    /// The issuer under which it is served.
    pub url: String,
    pub declared: bool,
    pub created_at: Timestamp,
    /// While it has no admin: the one-time link that creates the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub setup_link: Option<String>,
}

impl Core {
    /// Stores a new tenant with its password instance. Returns false if the id, the host or the owner is taken.
    pub(crate) async fn found_tenant(
        &self,
        tx: &mut Tx,
        record: &TenantRecord,
        owner_key: Option<&str>,
        keys: &[NewKey],
    ) -> Result<bool> {
        if !self.insert_tenant(tx, record, false, owner_key, keys).await? {
            return Ok(false);
        }
        self.define(tx, &record.id, &InstanceRecord::new(Instance::password(), false, 0), false).await.map(|()| true)
    }

    pub fn check_tenant_host(&self, record: &TenantRecord) -> Result<(), Invalid> {
        let own_host = self.issuer.split('/').nth(2);
        Invalid::unless(
            record.host().is_none() || record.host() != own_host,
            "issuer",
            "must have a host other than the server's own",
        )
    }
}

impl Tenant {
    fn tenant_view(&self, StoredTenant { record, declared, created_at }: StoredTenant) -> TenantView {
        TenantView { url: self.core.issuer_of(&record), record, declared, created_at, setup_link: None }
    }

    pub async fn list_tenants(&self, caller: &Caller, listing: &Listing) -> Result<Page<TenantView>> {
        caller.require(OPERATOR)?;
        let page = listing.page(
            self.core.store.tenants(&listing.q.to_lowercase(), &listing.cursor, listing.to_fetch()?).await?,
            |stored| stored.record.id.to_string(),
        )?;
        Ok(page.map(|stored| self.tenant_view(stored)))
    }

    /// Another tenant, for the operator to manage.
    pub async fn other_tenant(&self, caller: &Caller, id: &TenantId) -> Result<Tenant> {
        caller.require(OPERATOR)?;
        self.core.existing_tenant(id).await
    }

    pub async fn get_tenant(&self, caller: &Caller, id: &TenantId) -> Result<TenantView> {
        let other = self.other_tenant(caller, id).await?;
        let stored = other.read().tenant().await?.ok_or_else(|| Error::not_found("tenant"))?;
        // The operator's own first admin is made at the server's console, not by whoever has `operator`.
        let offers_link = stored.record.kind == TenantKind::Full && !id.is_default();
        Ok(TenantView { setup_link: other.setup_link().await?.filter(|_| offers_link), ..self.tenant_view(stored) })
    }

    pub async fn create_tenant(&self, caller: &Caller, record: TenantRecord) -> Result<TenantView> {
        caller.require(OPERATOR)?;
        record.check().and(self.core.check_tenant_host(&record))?;
        Invalid::unless(record.kind == TenantKind::Full, "kind", "must be `full`; the tenant API makes the others")?;
        let keys = NewKey::generate(&KeyAlgorithm::ALL).await?;
        let mut tx = self.core.store.write(&record.id).await?;
        if !self.core.found_tenant(&mut tx, &record, None, &keys).await? {
            return Err(exists("tenant"));
        }
        tx.commit().await?;
        self.record(self.act("tenant.created", caller).with("tenant", &*record.id)).await?;
        self.get_tenant(caller, &record.id).await
    }

    pub async fn change_tenant(&self, caller: &Caller, id: &TenantId, patch: JsonObject) -> Result<TenantView> {
        let (mut tx, setup) = self.begin_tenant_change(caller, id).await?;
        let record: TenantRecord = patched(&setup.record, patch)?;
        require_same_id(id, &record.id)?;
        Invalid::unless(record.kind == setup.record.kind, "kind", "cannot be changed")?;
        record.check().and(self.core.check_tenant_host(&record))?;
        setup.check_roles_exist("settings.registration.default_role", [&record.settings.registration.default_role])?;
        tx.update_tenant(&record, false).await?;
        tx.allow_token_lifetime(record.settings.lifetimes.registration).await?;
        tx.commit().await?;
        self.record(self.act("tenant.updated", caller).with("tenant", &**id)).await?;
        self.get_tenant(caller, id).await
    }

    /// Deletes a tenant with all that it holds.
    pub async fn delete_tenant(&self, caller: &Caller, id: &TenantId) -> Result<()> {
        let (mut tx, _) = self.begin_tenant_change(caller, id).await?;
        tx.delete_tenant().await?;
        tx.commit().await?;
        self.record(self.act("tenant.deleted", caller).with("tenant", &**id)).await
    }

    async fn begin_tenant_change(&self, caller: &Caller, id: &TenantId) -> Result<(Tx, crate::setup::Setup)> {
        let (tx, setup) = self.other_tenant(caller, id).await?.begin_management().await?;
        ErrorKind::Declared.unless(!setup.declared, "It is declared in the configuration file; change it there.")?;
        Ok((tx, setup))
    }
}

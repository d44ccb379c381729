//! An IMS's connector, and what follows for sync when an IMS is saved or deleted.

use std::sync::Arc;

use mortise_identity::setup::{PluginRecord, Setup};
use mortise_identity::{ErrorKind, Result, Tenant, plugins};
use mortise_model::Locale;
use mortise_model::sync::Ims;
use mortise_sandbox::{Runner, Services};
use mortise_store::Tx;

pub use crate::ims_users::{SeedImsUser, seed_ims_user};

/// Belongs in the transaction that stores `new`. `old` is the IMS that it replaces.
pub async fn on_saved(tx: &mut Tx, setup: &Setup, new: &Ims, old: Option<&Ims>) -> Result<()> {
    // It may point to another site, where the same remote ids are other people's.
    if let Some(old) = old
        && (old.config != new.config || old.plugin != new.plugin)
    {
        tx.unlink_ims_users(&new.id).await?;
    }

    for mut project in setup.all_ims_projects() {
        if project.ims == new.id {
            project.enabled &= new.enabled;
            tx.schedule_project(&project).await?;
        }
    }
    Ok(())
}

/// Belongs in the transaction that deletes an IMS. Refuses one that has projects, and deletes its IMS users.
pub async fn on_deleting(tx: &mut Tx, setup: &Setup, id: &str) -> Result<()> {
    if setup.ims_projects.values().any(|project| project.ims == id) {
        return Err(ErrorKind::Conflict.because("It still has IMS projects. Delete them first."));
    }
    Ok(tx.delete_ims_users(id).await?)
}

pub(crate) fn is_enabled(tenant: &Tenant, ims: &str) -> bool {
    tenant.setup.ims.get(ims).is_some_and(|record| record.ims.enabled)
}

/// The connector of an IMS, enabled or not, and the host services that it may call.
pub(crate) async fn connector(tenant: &Tenant, ims: &str) -> Result<(Arc<Runner>, Arc<dyn Services>)> {
    let record = tenant.setup.ims.find(ims)?;
    let runner = record.runner(&tenant.core.plugins, tenant.id()).await.map_err(|cause| {
        plugins::logs::report_unusable(tenant, &record.value, &cause.to_string());
        ErrorKind::Unavailable.because(format!("The IMS cannot run: {cause}."))
    })?;
    let services: Arc<dyn Services> = plugins::services(tenant, &record.scope(), Locale::default());
    Ok((runner, services))
}

//! How an organization's people sign in: its domains, and the providers of its own.

mod domains;
mod providers;

use std::sync::Arc;

pub use domains::{DomainRequest, DomainView};
use mortise_identity::Result;
use mortise_identity::directory::organizations;
use mortise_identity::setup::Setup;
use mortise_store::Tx;
pub use providers::{OrganizationProvider, OrganizationProviderView};

use crate::OrganizationAdmin;
use crate::organizations::require_manager;

impl OrganizationAdmin {
    /// As `begin_change`, for a change of the tenant's set-up. No such change can keep out an admin of the tenant, so
    /// it needs no guard for the last one.
    pub(crate) async fn begin_setup_change(&self) -> Result<(Tx, Arc<Setup>)> {
        let (mut tx, setup) = self.tenant.begin_management().await?;
        organizations::lock(&mut tx, self.id()).await?;
        require_manager(&self.tenant, &mut tx, &self.caller, self.id()).await?;
        Ok((tx, setup))
    }
}

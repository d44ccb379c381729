use std::sync::Arc;

use mortise_identity::setup::{Defined, Definitions, ImsRecord, PluginRecord, Provenance, Setup};
use mortise_identity::{Caller, Result, Tenant};
use mortise_issues::trackers;
use mortise_model::Event;
use mortise_model::sync::Ims;
use mortise_sandbox::Runner;
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Action, PluginKind, without_secrets};

#[derive(Serialize, ToSchema)]
pub struct ImsView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub ims: Ims,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    /// Why it cannot run.
    pub problem: Option<String>,
    /// The site that it stands for.
    pub authority: Option<String>,
    pub webhook_url: String,
    #[serde(flatten)]
    pub provenance: Provenance,
}

impl PluginKind for ImsRecord {
    type View = ImsView;

    fn definitions(setup: &Setup) -> &Definitions<Self> {
        &setup.ims
    }

    fn name(&self) -> Option<&str> {
        self.ims.name.as_deref()
    }

    /// All of issue sync needs the role `admin`, since it decides where people's tokens go.
    fn require_reader(caller: &Caller) -> Result<()> {
        caller.require_admin()
    }

    async fn view(tenant: &Tenant, record: &Arc<Defined<Self>>) -> ImsView {
        let runner = record.runner(&tenant.core.plugins, tenant.id()).await;
        let (ims, secret_keys) = without_secrets(tenant, &record.ims);
        ImsView {
            secret_keys,
            problem: runner.as_ref().err().map(ToString::to_string),
            authority: runner.ok().and_then(|runner| runner.authority.clone()),
            webhook_url: tenant.url(&format!("/connector/{}/webhook", ims.id)),
            provenance: Provenance::from(record.as_ref()),
            ims,
        }
    }

    fn event(action: Action, id: &str) -> Event {
        let ims = id.to_owned();
        match action {
            Action::Created => Event::ImsCreated { ims },
            Action::Updated => Event::ImsUpdated { ims },
            Action::Deleted => Event::ImsDeleted { ims },
        }
    }

    async fn on_saved(&self, tx: &mut Tx, setup: &Setup, old: Option<&Ims>, _runner: Option<&Runner>) -> Result<()> {
        trackers::on_saved(tx, setup, &self.ims, old).await
    }

    async fn on_deleting(_tenant: &Tenant, tx: &mut Tx, setup: &Setup, id: &str) -> Result<()> {
        trackers::on_deleting(tx, setup, id).await
    }
}

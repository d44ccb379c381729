//! IMSs, IMS projects and IMS users as part of the set-up. Syncing them is not this crate's business.

use std::sync::Arc;

use mortise_model::sync::{Ims, ImsProject, ImsUser};
use mortise_model::{Invalid, TenantId, check_name, check_text};
use mortise_sandbox::{Interface, Placement, Registry, Runner};
use serde::{Deserialize, Serialize};

use super::instances::{RunnerSlot, plugin_runner};
use super::{Definition, Setup, Unusable};

/// An IMS user to create if absent, so that issues can be assigned to them before the tracker has shown them.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SeedImsUser {
    pub ims: String,
    pub remote_id: String,
    pub username: Option<String>,
    pub display_name: Option<String>,
}

impl SeedImsUser {
    pub(super) fn person(&self) -> ImsUser {
        let (username, display_name) = (self.username.clone(), self.display_name.clone());
        ImsUser { username, display_name, ..ImsUser::new(&self.ims, &self.remote_id) }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        check_name("ims", &self.ims)?;
        check_text("remote_id", &self.remote_id, 200)?;
        self.username.iter().try_for_each(|name| check_text("username", name, 200))?;
        self.display_name.iter().try_for_each(|name| check_text("display_name", name, 200))
    }
}

#[derive(Serialize, Deserialize)]
pub struct ImsRecord {
    pub ims: Ims,
    /// Whether the operator configured it, which opens loopback and private addresses.
    pub(crate) private_network: bool,
    #[serde(skip)]
    runner: RunnerSlot,
}

impl Definition for ImsRecord {
    const KIND: &'static str = "ims";

    fn id(&self) -> &str {
        &self.ims.id
    }
}

impl Definition for ImsProject {
    const KIND: &'static str = "ims_project";

    fn id(&self) -> &str {
        &self.id
    }
}

impl ImsRecord {
    pub(crate) fn new(ims: Ims, private_network: bool) -> Self {
        Self { ims, private_network, runner: RunnerSlot::default() }
    }

    /// Tells it from an instance with the same id, in logs and in what its plugin stores.
    pub(crate) fn place(&self) -> String {
        format!("ims:{}", self.ims.id)
    }

    pub async fn runner(&self, plugins: &Registry, tenant: &TenantId) -> Result<Arc<Runner>, Unusable> {
        let Ims { plugin, config, sha256, allow_hosts, .. } = &self.ims;
        let (place, private_network) = (self.place(), self.private_network);
        let placement = Placement { tenant, id: &place, config, allow_hosts, private_network };
        plugin_runner(plugins, (plugin, sha256.as_deref(), Interface::Connector), placement, &self.runner).await
    }
}

impl Setup {
    pub(super) fn check_ims_exists(&self, id: &str) -> Result<(), Invalid> {
        Invalid::unless(self.ims.contains_key(id), "ims", &format!("names the IMS {id:?}, which does not exist"))
    }

    /// Checks a project against the IMSs and the other projects.
    pub(crate) fn check_ims_project(&self, project: &ImsProject) -> Result<(), Invalid> {
        self.check_ims_exists(&project.ims)?;
        self.ims_projects.values().try_for_each(|other| project.check_beside(&other.value))
    }

    pub fn all_ims_projects(&self) -> Vec<ImsProject> {
        self.ims_projects.values().map(|project| project.value.clone()).collect()
    }

    /// Whether a project, its IMS and the tenant are all enabled.
    pub fn syncs(&self, project: &ImsProject) -> bool {
        self.record.enabled && project.enabled && self.ims.get(&project.ims).is_some_and(|record| record.ims.enabled)
    }
}

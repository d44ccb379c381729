//! IMSs, IMS projects and IMS users. All of it needs the role `admin`, since it decides where people's tokens go.

use std::sync::Arc;

use mortise_model::sync::{Ims, ImsProject, ImsUser};
use mortise_model::{Invalid, JsonObject, check_text};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::reach::Edit;
use super::{Listing, Page, Provenance, exists, find, patched, require_same_id};
use crate::setup::{Defined, Definition, ImsRecord};
use crate::{Caller, Error, ErrorKind, Result, Tenant};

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

/// A person whom the tracker has not shown yet, so that issues can be assigned to them.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewImsUser {
    pub remote_id: String,
    pub username: Option<String>,
    pub display_name: Option<String>,
}

impl Tenant {
    async fn ims_view(&self, record: &Defined<ImsRecord>) -> ImsView {
        let (runner, mut ims) = (record.runner(&self.core.plugins, self.id()).await, record.ims.clone());
        let secret_keys = self.secret_keys(&ims.plugin, &ims.config);
        ims.config.retain(|key, _| !secret_keys.contains(key));
        ImsView {
            secret_keys,
            problem: runner.as_ref().err().map(ToString::to_string),
            authority: runner.ok().and_then(|runner| runner.authority.clone()),
            webhook_url: self.url(&format!("/connector/{}/webhook", ims.id)),
            provenance: record.into(),
            ims,
        }
    }

    pub async fn list_ims(&self, caller: &Caller, listing: &Listing) -> Result<Page<ImsView>> {
        caller.require_admin()?;
        let page = listing.page_of(&self.setup.ims, |record| record.ims.name.as_ref())?;
        let mut items = Vec::new();
        for record in page.items {
            items.push(self.ims_view(record).await);
        }
        Ok(Page { items, next_cursor: page.next_cursor })
    }

    pub async fn get_ims(&self, caller: &Caller, id: &str) -> Result<ImsView> {
        caller.require_admin()?;
        Ok(self.ims_view(find(&self.setup.ims, id, "IMS")?).await)
    }

    pub async fn create_ims(&self, caller: &Caller, ims: Ims) -> Result<ImsView> {
        self.require_instance_editor(caller)?;
        self.save_ims(caller, ImsRecord::new(ims, caller.rights.is_operator()), None).await
    }

    pub async fn change_ims(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<ImsView> {
        self.require_instance_editor(caller)?;
        let old = find(&self.setup.ims, id, "IMS")?.editable()?;
        let entered = patch.get("config").cloned().unwrap_or_default();
        let new: Ims = patched(&old.ims, patch)?;
        require_same_id(id, &new.id)?;
        let edit = Edit {
            old: (&old.ims).into(),
            new: (&new).into(),
            entered: &entered,
            had_private_network: old.private_network,
        };
        let private_network = self.settle_reach(caller, edit)?;
        let record = ImsRecord::new(new, private_network);
        self.save_ims(caller, record, Some(&old.ims)).await
    }

    async fn save_ims(&self, caller: &Caller, record: ImsRecord, old: Option<&Ims>) -> Result<ImsView> {
        let ims = &record.ims;
        ims.check()?;
        let mistake = record.runner(&self.core.plugins, self.id()).await.err().and_then(|cause| cause.mistake());
        if let Some(mistake) = mistake.filter(|_| ims.enabled || old.is_none()) {
            return Err(mistake.into());
        }
        let (mut tx, setup) = self.begin_management().await?;
        match (setup.ims.get(&ims.id), old) {
            (Some(_), None) => return Err(exists("IMS")),
            (stored, Some(old)) if stored.is_none_or(|stored| stored.declared || stored.ims != *old) => {
                return Err(mortise_store::Error::Conflict.into());
            }
            _ => {}
        }
        self.core.define(&mut tx, self.id(), &record, false).await?;
        if old.is_some_and(|old| old.config != ims.config || old.plugin != ims.plugin) {
            tx.unlink_ims_users(&ims.id).await?;
        }
        for mut project in setup.all_ims_projects() {
            if project.ims == ims.id {
                project.enabled &= ims.enabled;
                tx.schedule_project(&project).await?;
            }
        }
        tx.record(self.act(if old.is_some() { "ims.updated" } else { "ims.created" }, caller).with("ims", &*ims.id));
        tx.commit().await?;
        let tenant = self.reloaded().await?;
        let saved = find(&tenant.setup.ims, &ims.id, "IMS")?.clone();
        Ok(tenant.ims_view(&saved).await)
    }

    /// Deletes an IMS that has no projects, with its IMS users.
    pub async fn delete_ims(&self, caller: &Caller, id: &str) -> Result<()> {
        self.require_instance_editor(caller)?;
        let (mut tx, setup) = self.begin_management().await?;
        find(&setup.ims, id, "IMS")?.editable()?;
        let is_unused = setup.ims_projects.values().all(|project| project.ims != id);
        ErrorKind::Conflict.unless(is_unused, "It still has IMS projects. Delete them first.")?;
        tx.delete_ims_users(id).await?;
        tx.delete_definition(ImsRecord::KIND, id).await?;
        tx.record(self.act("ims.deleted", caller).with("ims", id));
        Ok(tx.commit().await?)
    }

    pub fn list_ims_projects(&self, caller: &Caller, listing: &Listing) -> Result<Page<Arc<Defined<ImsProject>>>> {
        caller.require_admin()?;
        Ok(listing.page_of(&self.setup.ims_projects, |project| Some(&project.trackable))?.map(Arc::clone))
    }

    pub fn get_ims_project(&self, caller: &Caller, id: &str) -> Result<Arc<Defined<ImsProject>>> {
        caller.require_admin()?;
        find(&self.setup.ims_projects, id, "IMS project").cloned()
    }

    /// A new project, checked as far as that can be done without its tracker. It is not stored.
    pub fn draft_ims_project(&self, caller: &Caller, mut project: ImsProject) -> Result<ImsProject> {
        caller.require_admin()?;
        project.complete();
        project.check()?;
        if self.setup.ims_projects.contains_key(&project.id) {
            return Err(exists("IMS project"));
        }
        self.setup.check_ims_project(&project)?;
        Ok(project)
    }

    /// The same for a changed one. Its links are to one remote project and one trackable, so those stay.
    pub fn draft_ims_project_change(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<ImsProject> {
        let defined = self.get_ims_project(caller, id)?;
        let old = defined.editable()?;
        let new: ImsProject = patched(old, patch)?;
        require_same_id(id, &new.id)?;
        Invalid::unless(new.ims == old.ims, "ims", "cannot be changed")?;
        Invalid::unless(new.remote == old.remote, "remote", "cannot be changed")?;
        Invalid::unless(new.trackable == old.trackable, "trackable", "cannot be changed")?;
        new.check()?;
        self.setup.check_ims_project(&new)?;
        Ok(new)
    }

    /// Stores a draft, and returns the tenant as it is then. `old` is what it replaces.
    pub async fn save_ims_project(
        &self,
        caller: &Caller,
        project: &ImsProject,
        old: Option<&ImsProject>,
    ) -> Result<Self> {
        caller.require_admin()?;
        project.check()?;
        let (mut tx, setup) = self.begin_management().await?;
        match (setup.ims_projects.get(&project.id), old) {
            (Some(_), None) => return Err(exists("IMS project")),
            (stored, Some(old)) if stored.is_none_or(|stored| stored.declared || stored.value != *old) => {
                return Err(mortise_store::Error::Conflict.into());
            }
            _ => {}
        }
        setup.check_ims_project(project)?;
        self.core.define(&mut tx, self.id(), project, false).await?;
        tx.schedule_project(project).await?;
        let kind = if old.is_some() { "ims_project.updated" } else { "ims_project.created" };
        tx.record(self.act(kind, caller).with("ims_project", &*project.id));
        tx.commit().await?;
        self.reloaded().await
    }

    /// Deletes a project with its links. Its issues stay, here and in the tracker.
    pub async fn delete_ims_project(&self, caller: &Caller, id: &str) -> Result<()> {
        caller.require_admin()?;
        let (mut tx, setup) = self.begin_management().await?;
        find(&setup.ims_projects, id, "IMS project")?.editable()?;
        tx.delete_project_state(id).await?;
        tx.delete_definition(ImsProject::KIND, id).await?;
        tx.record(self.act("ims_project.deleted", caller).with("ims_project", id));
        Ok(tx.commit().await?)
    }

    pub async fn list_ims_users(&self, caller: &Caller, ims: &str, listing: &Listing) -> Result<Page<ImsUser>> {
        caller.require_admin()?;
        Invalid::unless(listing.q.is_empty(), "q", "cannot be used on this list")?;
        self.link_ims_users(ims).await?;
        let people = self.read().ims_users(ims, &listing.cursor, listing.to_fetch()?).await?;
        listing.page(people, |person| person.id.clone())
    }

    /// Creates one, or sets the names of one that exists.
    pub async fn put_ims_user(&self, caller: &Caller, ims: &str, new: NewImsUser) -> Result<ImsUser> {
        caller.require_admin()?;
        find(&self.setup.ims, ims, "IMS")?;
        let NewImsUser { remote_id, username, display_name } = new;
        check_text("remote_id", &remote_id, 200)?;
        username.iter().try_for_each(|name| check_text("username", name, 200))?;
        display_name.iter().try_for_each(|name| check_text("display_name", name, 200))?;
        let person = ImsUser { username, display_name, ..ImsUser::new(ims, &remote_id) };
        let mut tx = self.write().await?;
        tx.put_ims_user(&person).await?;
        let stored = tx.ims_user(&person.id).await?;
        tx.record(self.act("ims_user.saved", caller).with("ims_user", &*person.id));
        tx.commit().await?;
        Ok(stored.unwrap_or(person))
    }

    /// They come back when the tracker or an identity names them again.
    pub async fn delete_ims_user(&self, caller: &Caller, ims: &str, remote_id: &str) -> Result<()> {
        caller.require_admin()?;
        let (id, mut tx) = (ImsUser::id_of(ims, remote_id), self.write().await?);
        if !tx.delete_ims_user(&id).await? {
            return Err(Error::not_found("IMS user"));
        }
        tx.record(self.act("ims_user.deleted", caller).with("ims_user", id));
        Ok(tx.commit().await?)
    }
}

//! Trackables, and who may do what in each.

use mortise_model::sync::{Access, ApiToken, Trackable};
use mortise_model::{JsonObject, scope};
use serde::Serialize;
use utoipa::ToSchema;

use super::api_tokens::TOKEN_PREFIX;
use super::{Listing, Page, exists, patched, require_same_id};
use crate::crypto::digest;
use crate::{Caller, Error, ErrorKind, Result, Tenant, Visitor};

/// Whoever calls an issue route.
pub enum IssueCaller {
    /// A user or a client, with an access token of scope `issues`.
    Subject(Box<Caller>),
    Integration(ApiToken),
}

impl IssueCaller {
    pub fn id(&self) -> &str {
        match self {
            Self::Subject(caller) => &caller.subject,
            Self::Integration(token) => &token.id,
        }
    }

    pub fn is_admin(&self) -> bool {
        matches!(self, Self::Subject(caller) if caller.rights.is_admin())
    }

    fn access_to(&self, trackable: &Trackable) -> Option<Access> {
        match self {
            _ if self.is_admin() => Some(Access::Write),
            Self::Subject(caller) => trackable.access_of(&caller.subject, &caller.rights.roles),
            Self::Integration(token) => token.trackables.get(&trackable.id).copied(),
        }
    }

    fn view_of(&self, trackable: Trackable) -> Option<TrackableView> {
        Some(TrackableView { access: self.access_to(&trackable)?, id: trackable.id, name: trackable.name })
    }
}

/// A trackable as an app sees it.
#[derive(Serialize, ToSchema)]
pub struct TrackableView {
    pub id: String,
    pub name: Option<String>,
    /// What the caller may do.
    pub access: Access,
}

impl Tenant {
    pub async fn issue_caller(&self, token: &str, visitor: Visitor) -> Result<IssueCaller> {
        if !token.starts_with(TOKEN_PREFIX) {
            return Ok(IssueCaller::Subject(Box::new(self.caller(token, scope::ISSUES, visitor).await?)));
        }
        let stored = self.read().api_token(&digest(token)).await?;
        let live = stored.filter(|token| token.expires_at.is_none_or(|at| self.now() < at));
        live.map(IssueCaller::Integration).ok_or_else(crate::tokens::invalid_token)
    }

    /// A trackable that the caller may not read does not exist for them.
    pub async fn open_trackable(&self, caller: &IssueCaller, id: &str, needed: Access) -> Result<TrackableView> {
        let trackable = self.read().trackable(id).await?;
        let view = trackable.and_then(|trackable| caller.view_of(trackable));
        let view = view.ok_or_else(|| Error::not_found("trackable"))?;
        ErrorKind::Forbidden.unless(view.access >= needed, "You may only read this trackable.")?;
        Ok(view)
    }

    pub async fn readable_trackables(&self, caller: &IssueCaller, listing: &Listing) -> Result<Page<TrackableView>> {
        let all = self.read().trackables().await?;
        let readable: Vec<TrackableView> = all.into_iter().filter_map(|one| caller.view_of(one)).collect();
        listing.page_of_list(readable, |one| (one.id.as_str(), one.name.as_deref()))
    }

    pub async fn list_trackables(&self, caller: &Caller, listing: &Listing) -> Result<Page<Trackable>> {
        caller.require_admin()?;
        let all = self.read().trackables().await?;
        listing.page_of_list(all, |one| (one.id.as_str(), one.name.as_deref()))
    }

    pub async fn get_trackable(&self, caller: &Caller, id: &str) -> Result<Trackable> {
        caller.require_admin()?;
        let trackable = self.read().trackable(id).await?;
        trackable.ok_or_else(|| Error::not_found("trackable"))
    }

    pub async fn create_trackable(&self, caller: &Caller, trackable: Trackable) -> Result<Trackable> {
        caller.require_admin()?;
        trackable.check()?;
        self.setup.check_roles_exist("roles", trackable.roles.keys())?;
        let mut tx = self.write().await?;
        if !tx.insert_trackable(&trackable).await? {
            return Err(exists("trackable"));
        }
        tx.record(self.act("trackable.created", caller).with("trackable", &*trackable.id));
        tx.commit().await?;
        Ok(trackable)
    }

    pub async fn change_trackable(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<Trackable> {
        caller.require_admin()?;
        let (mut tx, setup) = self.begin_management().await?;
        let old = tx.trackable(id).await?.ok_or_else(|| Error::not_found("trackable"))?;
        let new: Trackable = patched(&old, patch)?;
        require_same_id(id, &new.id)?;
        new.check()?;
        setup.check_roles_exist("roles", new.roles.keys().filter(|role| !old.roles.contains_key(*role)))?;
        tx.update_trackable(&new).await?;
        tx.record(self.act("trackable.updated", caller).with("trackable", id));
        tx.commit().await?;
        Ok(new)
    }

    /// Deletes a trackable with its issues. A later one with its id must not inherit tokens, so none may name it.
    pub async fn delete_trackable(&self, caller: &Caller, id: &str) -> Result<()> {
        caller.require_admin()?;
        let (mut tx, setup) = self.begin_management().await?;
        let tokens = tx.api_tokens().await?;
        let is_unused = setup.ims_projects.values().all(|project| project.trackable != id)
            && tokens.iter().all(|token| !token.trackables.contains_key(id));
        ErrorKind::Conflict.unless(is_unused, "It still has IMS projects or API tokens. Delete them first.")?;
        tx.lock_issues().await?;
        if !tx.delete_trackable(id).await? {
            return Err(Error::not_found("trackable"));
        }
        tx.record(self.act("trackable.deleted", caller).with("trackable", id));
        Ok(tx.commit().await?)
    }
}

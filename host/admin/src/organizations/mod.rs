//! Organizations, as the tenant's admins and their own manage them.

mod invitations;
mod members;
mod takeover;

pub use invitations::InvitationRequest;
pub use members::{MemberRoles, OrganizationMemberView};
use mortise_identity::crypto::new_id;
use mortise_identity::directory::organizations::{self, JoinedOrganization};
use mortise_identity::setup::require_same_id;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, confinement, directory};
use mortise_model::permission::{ORGANIZATIONS_READ, ORGANIZATIONS_WRITE, USERS_READ};
use mortise_model::{Event, JsonObject, Listing, Organization, OrganizationId, Origin, Page, UserId, patched};
use mortise_store::{Reader, Tx};

use crate::Admin;

/// A caller who may manage one organization: a holder of `mortise:organizations:write`, or a member with the
/// organization's role `admin`. Unlike an [`Admin`], holding one is the proof.
#[derive(Clone)]
pub struct OrganizationAdmin {
    pub(crate) tenant: Tenant,
    pub(crate) caller: Caller,
    pub(crate) organization: Organization,
}

impl OrganizationAdmin {
    /// Whoever may not manage it does not learn whether it exists.
    pub async fn new(tenant: Tenant, caller: Caller, id: &OrganizationId) -> Result<Self> {
        let mut reader = tenant.read();
        require_manager(&tenant, &mut reader, &caller, id).await?;
        let organization = reader.organization(id).await?.ok_or_else(|| Error::not_found("organization"))?;
        Ok(Self { tenant, caller, organization })
    }

    pub fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    pub fn organization(&self) -> &Organization {
        &self.organization
    }

    pub fn id(&self) -> &OrganizationId {
        &self.organization.id
    }

    /// False for a customer's own admin.
    pub fn is_tenant_admin(&self) -> bool {
        self.caller.require(ORGANIZATIONS_WRITE).is_ok()
    }

    pub(crate) fn origin(&self) -> Origin {
        Origin::from(&self.caller)
    }

    /// Begins a transaction in which the organization is locked, and the caller still manages it.
    pub(crate) async fn begin_change(&self) -> Result<Tx> {
        let mut tx = self.tenant.write().await?;
        organizations::lock(&mut tx, self.id()).await?;
        require_manager(&self.tenant, &mut tx, &self.caller, self.id()).await?;
        Ok(tx)
    }

    pub async fn change(&self, patch: JsonObject) -> Result<Organization> {
        let organization: Organization = patched(&self.organization, patch)?;
        require_same_id(self.id().as_str(), organization.id.as_str())?;
        organization.check()?;

        let mut tx = self.begin_change().await?;
        tx.update_organization(&organization).await?;
        let event = Event::OrganizationUpdated { organization: self.id().clone(), name: organization.name.clone() };
        tx.record(event.by(self.origin()));
        tx.commit().await?;
        Ok(organization)
    }
}

pub(crate) async fn require_manager(
    tenant: &Tenant,
    reader: &mut Reader,
    caller: &Caller,
    id: &OrganizationId,
) -> Result<()> {
    if let Err(refusal) = caller.require(ORGANIZATIONS_WRITE) {
        let Ok(user) = caller.user_id() else { return Err(refusal) };
        if !confinement::reaches(tenant, caller, id) {
            return Err(refusal);
        }
        if !reader.organization_member(id, user).await?.is_some_and(|member| member.is_admin()) {
            return Err(refusal);
        }
    }
    Ok(())
}

impl Admin {
    pub async fn organization(&self, id: &OrganizationId) -> Result<OrganizationAdmin> {
        OrganizationAdmin::new(self.tenant.clone(), self.caller.clone(), id).await
    }

    pub async fn list_organizations(&self, listing: &Listing) -> Result<Page<Organization>> {
        self.caller.require(ORGANIZATIONS_READ)?;
        let found = self.tenant.read().organizations(&listing.q, &listing.cursor, listing.to_fetch()?).await?;
        Ok(listing.page(found, |organization| organization.id.to_string())?)
    }

    /// For the holders of `mortise:organizations:read`, and for whoever manages it.
    pub async fn get_organization(&self, id: &OrganizationId) -> Result<Organization> {
        let mut reader = self.tenant.read();
        if let Err(refusal) = self.caller.require(ORGANIZATIONS_READ)
            && let Err(error) = require_manager(&self.tenant, &mut reader, &self.caller, id).await
        {
            return Err(if error.is_transient() { error } else { refusal });
        }
        reader.organization(id).await?.ok_or_else(|| Error::not_found("organization"))
    }

    pub async fn create_organization(&self, mut organization: Organization) -> Result<Organization> {
        self.caller.require(ORGANIZATIONS_WRITE)?;
        if organization.id.is_empty() {
            organization.id = new_id(self.tenant.now())?;
        }
        organization.check()?;

        let mut tx = self.tenant.write().await?;
        if !tx.insert_organization(&organization).await? {
            return Err(ErrorKind::Conflict.because("There is already an organization with that id.").in_field("id"));
        }
        let Organization { id, name } = organization.clone();
        tx.record(Event::OrganizationCreated { organization: id, name }.by(self.origin()));
        tx.commit().await?;
        Ok(organization)
    }

    /// Its members keep their accounts.
    pub async fn delete_organization(&self, id: &OrganizationId) -> Result<()> {
        self.caller.require(ORGANIZATIONS_WRITE)?;
        let organization = self.organization(id).await?;
        let (mut tx, setup) = organization.begin_setup_change().await?;
        organization.delete_providers(&mut tx, &setup).await?;
        tx.delete_organization(id).await?;
        tx.record(Event::OrganizationDeleted { organization: id.clone() }.by(self.origin()));
        Ok(tx.commit().await?)
    }

    pub async fn organizations_of(&self, user: &UserId) -> Result<Vec<JoinedOrganization>> {
        self.require_helpdesk_of(user, USERS_READ).await?;
        directory::account(&self.tenant, user).await?;
        organizations::of_user(&self.tenant, user).await
    }
}

//! Inviting people to an organization. No answer tells whether an address has an account.

use std::collections::BTreeSet;

use mortise_identity::directory::invitations;
use mortise_identity::{Error, Result};
use mortise_model::{Event, Listing, OrganizationId, OrganizationInvitation, Page};
use serde::Deserialize;
use utoipa::ToSchema;

use super::OrganizationAdmin;
use crate::Admin;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct InvitationRequest {
    pub email: String,
    /// What they get in the organization by accepting.
    #[serde(default)]
    pub roles: BTreeSet<String>,
}

impl Admin {
    /// Those that are still open, for whoever may read the organization.
    pub async fn list_invitations(
        &self,
        id: &OrganizationId,
        listing: &Listing,
    ) -> Result<Page<OrganizationInvitation>> {
        self.get_organization(id).await?;
        let mut reader = self.tenant.read();
        let found =
            reader.live_invitations(id, &listing.q, &listing.cursor, self.tenant.now(), listing.to_fetch()?).await?;
        Ok(listing.page(found, |invitation| invitation.id.clone())?)
    }
}

impl OrganizationAdmin {
    /// Replaces an earlier invitation to the same address.
    pub async fn invite(&self, request: InvitationRequest) -> Result<OrganizationInvitation> {
        let InvitationRequest { email, roles } = request;
        let own_admin = if self.is_tenant_admin() { None } else { Some(self.caller.user_id()?) };
        let origin = self.origin();

        let mut tx = self.begin_change().await?;
        let invitation =
            invitations::send(&self.tenant, &mut tx, &self.organization, &email, roles, own_admin, &origin).await?;
        tx.commit().await?;
        Ok(invitation)
    }

    pub async fn withdraw_invitation(&self, id: &str) -> Result<()> {
        let mut tx = self.begin_change().await?;
        if !tx.delete_invitation(self.id(), id).await? {
            return Err(Error::not_found("invitation"));
        }
        let event = Event::OrganizationInvitationWithdrawn { organization: self.id().clone(), invitation: id.into() };
        tx.record(event.by(self.origin()));
        Ok(tx.commit().await?)
    }
}

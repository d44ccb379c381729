//! An organization's members. Its own admins see and change only those.

use std::collections::BTreeSet;

use mortise_identity::directory::organizations;
use mortise_identity::{Error, ErrorKind, Result, Tenant, directory};
use mortise_model::permission::USERS_READ;
use mortise_model::{Listing, MemberSource, Organization, OrganizationId, OrganizationMember, Page, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::OrganizationAdmin;
use crate::Admin;

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MemberRoles {
    /// All that the member is to have there. With `admin` they manage the organization.
    pub roles: BTreeSet<String>,
}

#[derive(Serialize, ToSchema)]
pub struct OrganizationMemberView {
    /// The user's id.
    pub id: UserId,
    pub username: Option<String>,
    pub email: Option<String>,
    pub display_name: Option<String>,
    pub roles: BTreeSet<String>,
    /// `admin`, `invitation`, `instance:ID` or `scim:ID`.
    #[schema(value_type = String)]
    pub source: MemberSource,
    pub joined_at: Timestamp,
}

/// None if the user has been erased meanwhile.
async fn view_of(tenant: &Tenant, member: OrganizationMember) -> Result<Option<OrganizationMemberView>> {
    let Some(account) = directory::find_account(tenant, &member.user).await? else { return Ok(None) };
    Ok(Some(OrganizationMemberView {
        id: member.user,
        username: account.user.username.clone(),
        email: account.user.email.clone(),
        display_name: account.user.display_name.clone(),
        roles: member.roles,
        source: member.source,
        joined_at: member.joined_at,
    }))
}

impl Admin {
    /// For whoever may read the organization.
    pub async fn list_organization_members(
        &self,
        id: &OrganizationId,
        listing: &Listing,
    ) -> Result<Page<OrganizationMemberView>> {
        self.get_organization(id).await?;
        let mut reader = self.tenant.read();
        let found = reader.organization_members(id, &listing.q, &listing.cursor, listing.to_fetch()?).await?;
        let page = listing.page(found, |member| member.user.to_string())?;

        let mut items = Vec::new();
        for member in page.items {
            items.extend(view_of(&self.tenant, member).await?);
        }
        Ok(Page { items, next_cursor: page.next_cursor })
    }
}

impl OrganizationAdmin {
    /// Sets a member's roles. Only the tenant's admins add someone this way, without asking them.
    pub async fn put_member(&self, user: &UserId, roles: BTreeSet<String>) -> Result<OrganizationMemberView> {
        let tenant = &self.tenant;
        Organization::check_roles(&roles)?;

        let mut tx = self.begin_change().await?;
        match tx.organization_member(self.id(), user).await? {
            Some(member) => {
                if !self.is_tenant_admin() && !roles.contains(Organization::ADMIN) {
                    organizations::require_other_admin(tenant, &mut tx, &member).await?;
                }
            }
            None => {
                // This comes first, so that the answer does not tell who has an account.
                if !self.is_tenant_admin() {
                    return Err(ErrorKind::Forbidden.because("You can add people only by inviting them."));
                }
                // The list of members shows their names and addresses.
                self.caller.require(USERS_READ)?;
                tx.user(user).await?.ok_or_else(|| Error::not_found("user"))?;
            }
        }
        let origin = self.origin();
        let member =
            organizations::put_member(tenant, &mut tx, self.id(), user, roles, MemberSource::Admin, &origin).await?;
        tx.commit().await?;

        view_of(tenant, member).await?.ok_or_else(|| Error::not_found("user"))
    }

    /// The user keeps their account, and loses their tokens for this organization.
    pub async fn remove_member(&self, user: &UserId) -> Result<()> {
        let mut tx = self.begin_change().await?;
        let member = tx.organization_member(self.id(), user).await?.ok_or_else(|| Error::not_found("member"))?;
        if !self.is_tenant_admin() {
            organizations::require_other_admin(&self.tenant, &mut tx, &member).await?;
        }
        organizations::remove_member(&mut tx, self.id(), user, &self.origin()).await?;
        Ok(tx.commit().await?)
    }
}

//! Organizations, with their members and invitations.

use std::sync::Arc;

use mortise_admin::{Admin, InvitationRequest, MemberRoles, OrganizationAdmin, OrganizationMemberView};
use mortise_identity::directory::organizations::JoinedOrganization;
use mortise_identity::{Result, callers};
use mortise_model::{Listing, Organization, OrganizationInvitation, Page, scope};

use crate::http::guards::{Guard, missing_token};
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post, put};

/// A Bearer token of scope `admin`. An organization's own admin has no permission in the tenant, so the guard of
/// [`Admin`] would turn them away.
async fn admin_of(call: &Call) -> Result<Admin> {
    let token = call.bearer_token().ok_or_else(missing_token)?;
    let caller = callers::of_token(&call.tenant, token, scope::ADMIN, call.visitor.clone()).await?;
    call.note_subject(caller.subject.as_str());
    Ok(Admin::new(call.tenant.clone(), caller))
}

/// Whoever may read the organization `{id}`.
struct Viewer(Admin, Organization);

impl Guard for Viewer {
    const SCHEME: Option<&str> = Some("admin");

    async fn admit(call: &Call) -> Result<Self> {
        let admin = admin_of(call).await?;
        let organization = admin.get_organization(&call.at("id").into()).await?;
        Ok(Self(admin, organization))
    }
}

/// Whoever manages the organization `{id}`.
pub(super) struct Manager(pub OrganizationAdmin);

impl Guard for Manager {
    const SCHEME: Option<&str> = Some("admin");

    async fn admit(call: &Call) -> Result<Self> {
        let admin = admin_of(call).await?;
        admin.organization(&call.at("id").into()).await.map(Self)
    }
}

pub fn routes() -> Vec<Route> {
    let all = "/v1/admin/organizations";
    let one = "/v1/admin/organizations/{id}";
    let members = "/v1/admin/organizations/{id}/members";
    let member = "/v1/admin/organizations/{id}/members/{user}";
    let invitations = "/v1/admin/organizations/{id}/invitations";
    vec![
        get(all, "List organizations", list).query::<Listing>().gives_page::<Organization>(),
        post(all, "Create an organization", create).takes::<Organization>().gives::<Organization>().status(201),
        get(one, "Read an organization", read).gives::<Organization>(),
        patch(one, "Change an organization", change).takes::<Organization>().gives::<Organization>(),
        delete(one, "Delete an organization", remove),
        get(members, "List an organization's members", list_members)
            .query::<Listing>()
            .gives_page::<OrganizationMemberView>(),
        put(member, "Add a member, or set their roles", put_member)
            .takes::<MemberRoles>()
            .gives::<OrganizationMemberView>(),
        delete(member, "Remove a member from an organization", remove_member),
        get(invitations, "List open invitations", list_invitations)
            .query::<Listing>()
            .gives_page::<OrganizationInvitation>(),
        post(invitations, "Invite someone by mail", invite)
            .takes::<InvitationRequest>()
            .gives::<OrganizationInvitation>()
            .status(201),
        delete("/v1/admin/organizations/{id}/invitations/{invitation}", "Withdraw an invitation", withdraw),
        get("/v1/admin/users/{id}/organizations", "List a user's organizations", list_of_user)
            .gives_page::<JoinedOrganization>(),
    ]
}

async fn list(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.list_organizations(&call.query()?).await?)
}

async fn create(call: Arc<Call>, admin: Admin) -> Reply {
    created(admin.create_organization(call.json()?).await?)
}

async fn read(_: Arc<Call>, Viewer(_, organization): Viewer) -> Reply {
    json(organization)
}

async fn change(call: Arc<Call>, Manager(manager): Manager) -> Reply {
    json(manager.change(call.json()?).await?)
}

async fn remove(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.delete_organization(&call.at("id").into()).await?)
}

async fn list_members(call: Arc<Call>, Viewer(admin, organization): Viewer) -> Reply {
    json(admin.list_organization_members(&organization.id, &call.query()?).await?)
}

async fn put_member(call: Arc<Call>, Manager(manager): Manager) -> Reply {
    let MemberRoles { roles } = call.json()?;
    json(manager.put_member(&call.at("user").into(), roles).await?)
}

async fn remove_member(call: Arc<Call>, Manager(manager): Manager) -> Reply {
    no_content(manager.remove_member(&call.at("user").into()).await?)
}

async fn list_invitations(call: Arc<Call>, Viewer(admin, organization): Viewer) -> Reply {
    json(admin.list_invitations(&organization.id, &call.query()?).await?)
}

async fn invite(call: Arc<Call>, Manager(manager): Manager) -> Reply {
    created(manager.invite(call.json()?).await?)
}

async fn withdraw(call: Arc<Call>, Manager(manager): Manager) -> Reply {
    no_content(manager.withdraw_invitation(call.at("invitation")).await?)
}

async fn list_of_user(call: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.organizations_of(&call.at("id").into()).await?))
}

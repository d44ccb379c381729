//! Organizations, with their members and invitations.

use std::collections::BTreeSet;

use mortise_admin::InvitationRequest;
use mortise_model::permission::ORGANIZATIONS_WRITE;
use mortise_model::{Organization, OrganizationId, UserId};
use serde_json::json;

use super::form::{Field, Form};
use super::{Console, Notice, form_page, longest_listing, page, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::forms::{Action, AfterSignIn, Needs};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/organizations", "List organizations", list),
        form_page("/new-organization", "Add an organization", new),
        form_page("/organizations/{id}", "Manage an organization", show),
    ];
    pages.into_iter().flatten().collect()
}

pub(super) fn actions() -> Vec<Action> {
    let page = "/console/organizations/{id}";
    let needs = Needs::Permission(ORGANIZATIONS_WRITE);
    vec![
        Action::new("/console/new-organization", "save", needs).after_sign_in(AfterSignIn::Refill),
        Action::new(page, "save", needs).after_sign_in(AfterSignIn::Refill),
        Action::new(page, "add-member", needs),
        Action::new(page, "set-roles", needs),
        Action::new(page, "delete-member", needs).asks(
            "Remove this member?",
            "They keep their account, and their tokens for this organization end at once. If they are its last admin, it can no longer manage itself.",
            "Yes, remove",
        ),
        Action::new(page, "invite", needs),
        Action::new(page, "withdraw-invitation", needs).asks(
            "Withdraw this invitation?",
            "Its link stops working.",
            "Yes, withdraw",
        ),
        Action::new(page, "delete", needs).asks(
            "Delete this organization?",
            "Its members keep their accounts, and their tokens for it end at once. This cannot be undone.",
            "Yes, delete organization",
        ),
    ]
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list_organizations(&console.listing()).await?;
    console.screen("organizations.html", "Organizations").paged_list(&found).render()
}

fn name_field() -> Field {
    Field::text("name", "Name").required().example("Acme Inc.").hint("Its members and those whom it invites see this.")
}

async fn new(console: Console) -> Reply {
    console.caller().require(ORGANIZATIONS_WRITE)?;
    let id = Field::text("id", "ID").example("acme").hint("The `org_id` of tokens. It is made up if this is empty.");
    let mut form = Form::new(json!(Organization::default())).section("Organization", "", vec![name_field(), id]);

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("new.html", "Add an organization").with("section", "organizations");
    screen.with("submit", "Create organization").form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let organization: Organization = form.parse(&console.parameters)?;
    let created = console.admin.create_organization(organization).await?;
    console.done_at(&format!("/organizations/{}", created.id), Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let id = OrganizationId::from(console.call.at("id"));
    let organization = console.admin.get_organization(&id).await?;
    let may_manage = console.may(ORGANIZATIONS_WRITE);
    let mut form =
        Form::new(json!(organization)).section("Organization", "", vec![name_field()]).editable_if(may_manage);

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, &id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let members = console.admin.list_organization_members(&id, &console.listing()).await?;
    let invitations = console.admin.list_invitations(&id, &longest_listing()).await?;
    let mut typed = json!({});
    for name in ["user", "new_roles", "email", "invited_roles", "member", "roles"] {
        typed[name] = json!(console.parameter(name));
    }
    console
        .screen("organization.html", &organization.name)
        .with("organization", &organization)
        .with("invitations", invitations)
        .with("may_manage", may_manage)
        .with("typed", typed)
        .paged_list(&members)
        .form(form)
        .failure(failure)
        .render()
}

fn roles_in(console: &Console, field: &str) -> BTreeSet<String> {
    let names = console.parameter(field).split(',').map(str::trim);
    names.filter(|name| !name.is_empty()).map(str::to_owned).collect()
}

async fn submit(console: &Console, id: &OrganizationId, form: &mut Form) -> Reply {
    let manager = console.admin.organization(id).await?;
    let member = UserId::from(console.parameter("member"));
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            manager.change(patch).await?;
            console.done(Notice::SAVED)
        }
        "add-member" => {
            let user = console.admin.find_member_to_add(console.parameter("user")).await?;
            manager.put_member(&user, roles_in(console, "new_roles")).await?;
            console.done(Notice::SAVED)
        }
        "set-roles" => {
            manager.put_member(&member, roles_in(console, "roles")).await?;
            console.done(Notice::SAVED)
        }
        "delete-member" => {
            manager.remove_member(&member).await?;
            console.done(Notice::DELETED)
        }
        "invite" => {
            let email = console.parameter("email").trim().to_owned();
            manager.invite(InvitationRequest { email, roles: roles_in(console, "invited_roles") }).await?;
            console.done(Notice::INVITED)
        }
        "withdraw-invitation" => {
            manager.withdraw_invitation(console.parameter("invitation")).await?;
            console.done(Notice::DELETED)
        }
        "delete" => {
            console.admin.delete_organization(id).await?;
            console.done_at("/organizations", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

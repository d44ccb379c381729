use mortise_identity::Result;
use mortise_model::Role;
use mortise_model::permission::ROLES_WRITE;
use serde_json::json;

use super::form::{Field, Form, Kind};
use super::{Console, Notice, form_page, if_permitted, longest_listing, page, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/roles", "List roles", list),
        form_page("/new-role", "Add a role", new),
        form_page("/roles/{id}", "Manage a role", show),
    ];
    pages.into_iter().flatten().collect()
}

/// A choice of roles. Whoever may not list them types their names.
pub(super) fn field(console: &Console, name: &str, label: &str) -> Result<Field> {
    Ok(match if_permitted(console.tenant.list_roles(&console.caller, &longest_listing()))? {
        Some(roles) => Field::new(Kind::Choices, name, label).among(roles.items.into_iter().map(|view| view.role.id)),
        None => Field::lines(name, label),
    })
}

async fn list(console: Console) -> Reply {
    let found = console.tenant.list_roles(&console.caller, &console.listing())?;
    console.screen("roles.html", "Roles").list(&found.items, found.next_cursor.as_deref()).render()
}

fn form_of(console: &Console, role: &Role) -> Result<Form> {
    let mut basics = Vec::new();
    if role.id.is_empty() {
        basics.push(Field::text("id", "ID").required().example("support").hint("Tokens name the role by it."));
    }
    basics.push(Field::text("description", "Description"));
    basics.push(Field::flag("require_second_factor", "Its holders need a second factor"));
    let form = Form::new(json!(role)).section("Role", "", basics);
    if role.id == Role::ADMIN {
        return Ok(form);
    }
    let permissions = console.tenant.list_permissions(&console.caller)?;
    let field = Field::new(Kind::Choices, "permissions", "Granted").among(permissions);
    let about = "You can grant only what you hold. The tenant's `resources` add permissions for your own apps.";
    Ok(form.section("Permissions", about, vec![field]))
}

async fn new(console: Console) -> Reply {
    console.caller.require(ROLES_WRITE)?;
    let (mut form, mut failure) = (form_of(&console, &Role::default())?, None);
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let screen = console.screen("new.html", "Add a role").with("section", "roles").with("submit", "Create role");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let role: Role = form.whole(&console.parameters)?;
    console.tenant.create_role(&console.caller, role).await?;
    console.done_at("/roles", Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.tenant.get_role(&console.caller, id)?;
    let is_editable = console.may(ROLES_WRITE) && !view.provenance.declared;
    let (mut form, mut failure) = (form_of(&console, &view.role)?.editable_if(is_editable), None);
    if console.is_submitted() {
        match act(&console, id, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    console.screen("role.html", id).with("role", &view).form(form).failure(failure).render()
}

async fn act(console: &Console, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.tenant.change_role(&console.caller, id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.tenant.delete_role(&console.caller, id).await?;
            console.done_at("/roles", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

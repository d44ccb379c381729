use mortise_identity::Result;
use mortise_identity::management::{AdminUserView, UserFields};
use mortise_model::permission::USERS_WRITE;
use mortise_model::{IdentityId, IdentityState, JsonObject, SessionId, UserId};
use serde_json::{Value, json};

use super::form::{Field, Form, Kind};
use super::{Console, Notice, form_page, page, roles, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::filters::encoded;

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/users", "Search users", list),
        form_page("/new-user", "Invite a user", new),
        form_page("/users/{id}", "Manage a user", show),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.tenant.list_users(&console.caller, &console.listing()).await?;
    console.screen("users.html", "Users").list(&found.items, found.next_cursor.as_deref()).render()
}

fn language() -> Field {
    let field = Field::new(Kind::Select, "locale", "Language of mails").example("English");
    field.choice("en", "English").choice("de", "German").choice("fr", "French")
}

async fn new(console: Console) -> Reply {
    console.caller.require(USERS_WRITE)?;
    let default_role = &console.tenant.settings().registration.default_role;
    let person = vec![
        Field::text("email", "Email").example("name@example.org"),
        Field::text("display_name", "Name"),
        Field::text("username", "Username"),
        roles::field(&console, "roles", "Roles")?.hint(&format!("Every new user also gets `{default_role}`.")),
    ];
    let first_sign_in = vec![
        Field::flag("invite", "Send an invitation").hint("A mail with a link at which they choose a password."),
        language(),
        Field::text("password", "Password").secret().hint("Only if you want to hand one over yourself."),
    ];
    let mut form = Form::new(json!({ "invite": true }))
        .section("Person", "An email address or a username is enough.", person)
        .section("First sign-in", "", first_sign_in);
    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let screen = console.screen("new.html", "Invite a user").with("section", "users").with("submit", "Create user");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let fields: UserFields = form.whole(&console.parameters)?;
    let created = console.tenant.create_user(&console.caller, fields).await?;
    let notice = if console.parameter("invite").is_empty() { Notice::CREATED } else { Notice::INVITED };
    console.done_at(&format!("/users/{}", encoded(&created.user.id)), notice)
}

fn form_of(console: &Console, user: &AdminUserView) -> Result<Form> {
    let mut document = json!(user.user);
    document["roles"] = json!(user.roles);
    let profile = vec![
        Field::text("display_name", "Name"),
        Field::text("username", "Username"),
        Field::text("email", "Email"),
        Field::flag("email_verified", "The address is confirmed").hint("A new address starts unconfirmed."),
        roles::field(console, "roles", "Roles")?.hint("Groups and hooks can give further roles."),
    ];
    let further = vec![
        language(),
        Field::text("picture", "Picture URL"),
        Field::new(Kind::Json, "attributes", "Attributes").example(r#"{"department": "Sales"}"#),
        Field::text("password", "New password").secret().hint("Setting one ends the user's sessions."),
    ];
    let form = Form::new(document).section("Profile", "", profile);
    let form = form.folded("Advanced", "Password, language, picture and attributes.", further);
    Ok(form.editable_if(console.may(USERS_WRITE)))
}

async fn show(console: Console) -> Reply {
    let (tenant, caller, id) = (&console.tenant, &console.caller, UserId::from(console.call.at("id")));
    let user = tenant.get_user(caller, &id).await?;
    let (mut form, mut failure) = (form_of(&console, &user)?, None);
    if console.is_submitted() {
        match act(&console, &id, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let sessions = tenant.sessions_of(caller, &id).await?;
    let mut identities = Vec::new();
    for view in tenant.identities_of(caller, &id).await? {
        let instance = tenant.setup.instances.get(&view.identity.instance);
        let mut identity = json!(view);
        identity["name"] = json!(instance.map_or(view.identity.instance.as_str(), |record| record.display_name()));
        identity["is_factor"] = json!(view.identity.confirms);
        identities.push(identity);
    }
    console
        .screen("user.html", user.user.label())
        .with("user", &user)
        .with("identities", identities)
        .with("sessions", sessions)
        .form(form)
        .failure(failure)
        .render()
}

fn switch(name: &str, is_on: bool) -> JsonObject {
    JsonObject::from_iter([(name.to_owned(), Value::Bool(is_on))])
}

async fn act(console: &Console, id: &UserId, form: &mut Form) -> Reply {
    let (tenant, caller) = (&console.tenant, &console.caller);
    let identity = IdentityId::from(console.parameter("identity"));
    let notice = match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            tenant.change_user(caller, id, patch).await?;
            Notice::SAVED
        }
        action @ ("enable" | "disable") => {
            tenant.change_user(caller, id, switch("enabled", action == "enable")).await?;
            Notice::SAVED
        }
        "invite" => {
            tenant.change_user(caller, id, switch("invite", true)).await?;
            Notice::INVITED
        }
        action @ ("block" | "unblock") => {
            let state = if action == "block" { IdentityState::Blocked } else { IdentityState::Valid };
            tenant.change_identity(caller, id, &identity, Some(state)).await?;
            Notice::SAVED
        }
        "unlink" => {
            tenant.change_identity(caller, id, &identity, None).await?;
            Notice::DELETED
        }
        "check-vault" => {
            tenant.check_vault(caller, id, &identity).await?;
            Notice::CHECKED
        }
        action @ ("end-session" | "end-sessions") => {
            let session = SessionId::from(console.parameter("session"));
            tenant.end_sessions_of(caller, id, (action == "end-session").then_some(&session)).await?;
            Notice::SIGNED_OUT
        }
        "delete" => {
            tenant.delete_user(caller, id).await?;
            return console.done_at("/users", Notice::DELETED);
        }
        _ => return Err(unknown_action()),
    };
    console.done(notice)
}

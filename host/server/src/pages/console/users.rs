//! Users, with their identities and sessions.

use mortise_admin::{AdminUserView, UserFields};
use mortise_identity::Result;
use mortise_identity::directory::managed::is_directory;
use mortise_model::permission::{IMPERSONATE, USERS_READ, USERS_WRITE};
use mortise_model::{IdentityId, IdentityState, SessionId, UserId, from_json, parse_flag};
use serde_json::{Value, json};

use super::form::{Field, Form, Kind};
use super::{Console, Notice, attributes, form_page, helpdesk, roles, unknown_action, user_list};
use crate::http::reply::redirect;
use crate::http::{Reply, Route};
use crate::pages::filters::encoded;
use crate::pages::forms::value_of;

pub fn routes() -> Vec<Route> {
    let pages = [
        form_page("/users", "Search users, and act on many", user_list::list),
        form_page("/new-user", "Invite a user", new),
        form_page("/users/{id}", "Manage a user", show),
    ];
    pages.into_iter().flatten().collect()
}

fn language_field() -> Field {
    let field = Field::new(Kind::Select, "locale", "Language of mails").example("English");
    field.choice("en", "English").choice("de", "German").choice("fr", "French")
}

fn new_user_form(console: &Console) -> Result<Form> {
    let default_role = &console.tenant().settings().registration.default_role;
    let person = vec![
        Field::text("email", "Email").example("name@example.org"),
        Field::text("display_name", "Name"),
        Field::text("username", "Username"),
        roles::field(console, "roles", "Roles")?.hint(&format!("Every new user also gets `{default_role}`.")),
    ];
    let first_sign_in = vec![
        Field::flag("invite", "Send an invitation").hint("A mail with a link at which they choose a password."),
        language_field(),
        Field::text("password", "Password").secret().hint("Only if you want to hand one over yourself."),
    ];
    Ok(Form::new(json!({ "invite": true }))
        .section("Person", "An email address or a username is enough.", person)
        .section("Declared attributes", "", attributes::new_user_fields(console.tenant().settings()))
        .section("First sign-in", "", first_sign_in))
}

async fn new(mut console: Console) -> Reply {
    console.caller().require(USERS_WRITE)?;
    let mut form = new_user_form(&console)?;
    console.keep_secrets_through_search(&mut form)?;

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("new.html", "Invite a user").with("section", "users").with("submit", "Create user");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let fields: UserFields = form.parse(&console.parameters)?;
    let is_invited = parse_flag("invite", Some(console.parameter("invite")))?;
    let created = console.admin.create_user(fields).await?;

    let notice = if is_invited { Notice::INVITED } else { Notice::CREATED };
    if !console.may(USERS_READ) {
        return console.done(notice);
    }
    console.done_at(&format!("/users/{}", encoded(created.user.id.as_str())), notice)
}

fn form_of(console: &Console, user: &AdminUserView) -> Result<Form> {
    let mut document = json!(user.user);
    document["roles"] = json!(user.roles);
    let settings = console.tenant().settings();
    attributes::set_apart(settings, &user.user, &mut document);
    let (declared, standard) = attributes::user_fields(settings, &user.user);
    let profile = vec![
        Field::text("display_name", "Name"),
        Field::text("username", "Username"),
        Field::text("email", "Email"),
        Field::flag("email_verified", "The address is confirmed")
            .hint("If you change the address, this applies to the new one."),
        roles::field(console, "roles", "Roles")?.hint("Groups and hooks can give further roles."),
        Field::text("ends_at", "End date")
            .example("2030-01-31T18:00:00Z")
            .hint("In UTC. From then on they are kept out."),
    ];
    let advanced = vec![
        language_field(),
        Field::text("picture", "Picture URL"),
        Field::new(Kind::Json, "attributes", "Attributes").example(r#"{"department": "Sales"}"#),
        Field::text("password", "New password").secret().hint("Setting one ends the user's sessions."),
    ];
    let form = Form::new(document).section("Profile", "", profile);
    let form = form.section("Declared attributes", "", declared);
    let form = form.folded("Personal details", "The standard claims of OpenID Connect.", standard);
    let form = form.folded("Advanced", "Password, language, picture and attributes.", advanced);
    let rights = console.tenant().setup.rights_of_roles(&user.effective_roles);
    Ok(form.editable_if(console.may(USERS_WRITE) && console.caller().require_superset_of(&rights).is_ok()))
}

async fn show(mut console: Console) -> Reply {
    let id = UserId::from(console.call.at("id"));
    let user = console.admin.get_user(&id).await?;
    let mut form = form_of(&console, &user)?;
    console.keep_secrets_through_search(&mut form)?;

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, &id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let sessions = console.admin.sessions_of(&id).await?;
    let memberships = console.admin.memberships_of(&id).await?;
    let organizations = console.admin.organizations_of(&id).await?;
    let reasons = super::if_permitted(console.admin.access_of(&id).await)?;
    let clashes = super::standing::describe(&console.admin.clashes_of(&id).await?);
    let identities = identity_rows(&console, &id).await?;
    console
        .screen("user.html", user.user.label())
        .with("user", &user)
        .with("memberships", memberships)
        .with("organizations", organizations)
        .with("attribute_groups", user.user.groups().collect::<Vec<_>>())
        .with("reasons", reasons)
        .with("identities", identities)
        .with("clashes", clashes)
        .with("sessions", sessions)
        .with("handover", helpdesk::handover(&console, &id))
        .with("may_impersonate", user.user.enabled && !user.gone && may_impersonate(&console, &id))
        .with("is_admin", console.caller().rights.is_admin())
        .form(form)
        .failure(failure)
        .render()
}

fn may_impersonate(console: &Console, id: &UserId) -> bool {
    let is_on = console.tenant().settings().sessions.impersonation.is_some();
    is_on && console.may(IMPERSONATE) && !console.caller().is_user(id)
}

/// The user's identities, each with the name of its instance.
async fn identity_rows(console: &Console, id: &UserId) -> Result<Vec<Value>> {
    let mut rows = Vec::new();
    for view in console.admin.identities_of(id).await? {
        let instance_id = view.identity.instance.as_str();
        let instance = console.tenant().setup.instances.get(instance_id);

        let mut row = json!(view);
        row["name"] = json!(instance.map_or(instance_id, |instance| instance.display_name()));
        row["is_directory"] = json!(instance.is_some_and(|instance| is_directory(console.tenant(), &instance.plugin)));
        row["is_factor"] = json!(view.identity.confirms);
        rows.push(row);
    }
    Ok(rows)
}

async fn submit(console: &Console, id: &UserId, form: &mut Form) -> Reply {
    let admin = &console.admin;
    let identity = IdentityId::from(console.parameter("identity"));
    match console.parameter("action") {
        "save" => {
            let mut patch = form.patch(&console.parameters)?;
            let stored = admin.get_user(id).await?;
            attributes::join(console.tenant().settings(), &stored.user, &mut patch);
            // A new address is confirmed only if the patch says so, and a box that was left alone is not in it.
            if patch.contains_key("email") {
                let is_confirmed = parse_flag("email_verified", value_of(&console.parameters, "email_verified"))?;
                patch.insert("email_verified".to_owned(), json!(is_confirmed));
            }
            admin.change_user(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "enable" => {
            admin.change_user(id, from_json(json!({ "enabled": true }))?).await?;
            console.done(Notice::SAVED)
        }
        "disable" => {
            admin.change_user(id, from_json(json!({ "enabled": false }))?).await?;
            console.done(Notice::DISABLED)
        }
        "unlock" => {
            admin.unlock_user(id).await?;
            console.done(Notice::UNLOCKED)
        }
        "invite" => {
            admin.change_user(id, from_json(json!({ "invite": true }))?).await?;
            console.done(Notice::INVITED)
        }
        "reset-link" => {
            admin.send_reset_link(id).await?;
            console.done(Notice::LINK_SENT)
        }
        "temporary-password" => helpdesk::set_temporary_password(console, id).await,
        "enrolment-code" => helpdesk::issue_enrolment_code(console, id).await,
        "block" => {
            admin.set_identity_state(id, &identity, IdentityState::Blocked).await?;
            console.done(Notice::BLOCKED)
        }
        "unblock" => {
            admin.set_identity_state(id, &identity, IdentityState::Valid).await?;
            console.done(Notice::SAVED)
        }
        "unlink" => {
            admin.remove_identity(id, &identity).await?;
            console.done(Notice::DELETED)
        }
        "impersonate" => {
            admin.impersonate(id).await?;
            redirect(&console.call, &format!("{}/account", console.tenant().base_path()))
        }
        "check-vault" => {
            admin.check_vault(id, &identity).await?;
            mortise_issues::check_token(console.tenant(), &identity).await?;
            console.done(Notice::CHECKED)
        }
        "end-session" => {
            let session = SessionId::from(console.parameter("session"));
            admin.end_sessions(id, Some(&session)).await?;
            console.done(Notice::SIGNED_OUT)
        }
        "end-sessions" => {
            admin.end_sessions(id, None).await?;
            console.done(Notice::SIGNED_OUT)
        }
        "delete" => {
            admin.delete_user(id).await?;
            console.done_at("/users", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

//! OAuth clients and their secrets.

use mortise_admin::{Admin, ClientView};
use mortise_identity::Result;
use mortise_model::permission::CLIENTS_WRITE;
use mortise_model::{Client, ClientId};
use serde_json::json;

use super::form::{Field, Form, Kind, schema};
use super::{Console, Notice, Screen, form_page, page, roles, snippets, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/clients", "List clients", list),
        form_page("/new-client", "Add a client", new),
        form_page("/clients/{id}", "Manage a client", show),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list_clients(&console.listing())?;
    console.screen("clients.html", "Clients").paged_list(&found).render()
}

fn form_of(console: &Console, client: &Client) -> Result<Form> {
    Ok(Form::new(json!(client))
        .section("App", "", app_fields(client))
        .section("Tokens", "How it gets them, and for what.", token_fields())
        .folded("Who may sign in", "By default, every user.", admission_fields(console)?)
        .folded("Advanced", "Lifetimes, algorithms, audiences, claims and logout.", advanced_fields()))
}

fn app_fields(client: &Client) -> Vec<Field> {
    let id_or_enabled = if client.id.is_empty() {
        Field::text("id", "Client ID").example("my-app").hint("By default a random one. It cannot be changed.")
    } else {
        Field::flag("enabled", "Enabled")
    };
    vec![
        Field::text("name", "Name").hint("People see it when they sign in."),
        id_or_enabled,
        Field::lines("redirect_uris", "Redirect URIs")
            .example("https://app.example.org/callback")
            .hint("Where people return to after signing in. They must match exactly."),
        Field::flag("public", "Public client")
            .hint("For an app in a browser or on a phone, which cannot keep a secret. It must use PKCE."),
    ]
}

fn token_fields() -> Vec<Field> {
    let grants = Field::new(Kind::Choices, "grants", "Grants")
        .choice("authorization_code", "Authorization code")
        .choice("refresh_token", "Refresh token")
        .choice("client_credentials", "Client credentials")
        .choice("device_code", "Device code")
        .choice("token_exchange", "Token exchange")
        .choice("password", "Password");
    vec![grants, Field::lines("scopes", "Scopes").hint("What it may ask for.")]
}

fn admission_fields(console: &Console) -> Result<Vec<Field>> {
    Ok(vec![
        Field::flag("consent", "Ask people before it gets a token"),
        Field::flag("require_second_factor", "Require a second factor"),
        roles::field(console, "require_roles", "Required roles")?.hint("If any is ticked, people need one of them."),
        Field::lines("require_groups", "Required groups").hint("If any is named, people must be in one of them."),
    ])
}

/// Every field of a client but its id and secrets. The form leaves out those that an earlier section has.
fn advanced_fields() -> Vec<Field> {
    let mut fields = schema::fields(&schema::of::<Client>(), &[]);
    fields.retain(|field| !field.name.ends_with("secret") && field.name != "id");
    fields.push(Field::text("access_token_secret", "Key for HS256").secret().hint("32 bytes or more."));
    fields
}

async fn new(console: Console) -> Reply {
    console.caller().require(CLIENTS_WRITE)?;
    let mut form = form_of(&console, &Client::default())?;

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("new.html", "Add a client").with("section", "clients").with("submit", "Create client");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let client: Client = form.parse(&console.parameters)?;
    let view = console.admin.create_client(client).await?;
    if view.secret.is_some() {
        return show_new_secret(console, &view);
    }
    console.done_at(&format!("/clients/{}", view.client.id), Notice::CREATED)
}

/// Only a secret's digest is stored, so a page after a redirect could not show it. The reply to the form does.
fn show_new_secret(console: &Console, view: &ClientView) -> Reply {
    let here = format!("{}/console/clients/{}", console.tenant().base_path(), view.client.id);
    screen(console, view, form_of(console, &view.client)?).with("here", here).render()
}

fn screen<'a>(console: &'a Console, view: &ClientView, form: Form) -> Screen<'a> {
    console
        .screen("client.html", view.client.display_name())
        .with("client", view)
        .with("snippets", snippets::of(console.tenant().issuer(), view))
        .form(form.editable_if(console.may(CLIENTS_WRITE) && !view.provenance.declared))
}

async fn show(console: Console) -> Reply {
    let id = ClientId::from(console.call.at("id"));
    let view = console.admin.get_client(&id)?;
    let mut form = form_of(&console, &view.client)?;

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, &id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    screen(&console, &view, form).failure(failure).render()
}

async fn submit(console: &Console, id: &ClientId, form: &mut Form) -> Reply {
    let admin = &console.admin;
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            admin.change_client(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "add-secret" => {
            let new = admin.add_client_secret(id).await?;
            // This request's tenant is a snapshot from before the secret was added.
            let tenant = console.tenant().core.existing_tenant(console.tenant().id()).await?;
            let view = Admin::new(tenant, console.caller().clone()).get_client(id)?;
            show_new_secret(console, &ClientView { secret: Some(new.secret), ..view })
        }
        "delete-secret" => {
            admin.delete_client_secret(id, console.parameter("secret")).await?;
            console.done(Notice::DELETED)
        }
        "delete" => {
            admin.delete_client(id).await?;
            console.done_at("/clients", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

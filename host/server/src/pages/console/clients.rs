use mortise_identity::Result;
use mortise_identity::management::ClientView;
use mortise_model::Client;
use mortise_model::permission::CLIENTS_WRITE;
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
    let found = console.tenant.list_clients(&console.caller, &console.listing())?;
    console.screen("clients.html", "Clients").list(&found.items, found.next_cursor.as_deref()).render()
}

fn form_of(console: &Console, client: &Client) -> Result<Form> {
    let mut basics = vec![Field::text("name", "Name").hint("People see it when they sign in.")];
    basics.push(if client.id.is_empty() {
        Field::text("id", "Client ID").example("my-app").hint("By default a random one. It cannot be changed.")
    } else {
        Field::flag("enabled", "Enabled")
    });
    basics.extend([
        Field::lines("redirect_uris", "Redirect URIs")
            .example("https://app.example.org/callback")
            .hint("Where people return to after signing in. They must match exactly."),
        Field::flag("public", "Public client")
            .hint("For an app in a browser or on a phone, which cannot keep a secret. It must use PKCE."),
    ]);
    let grants = Field::new(Kind::Choices, "grants", "Grants")
        .choice("authorization_code", "Authorization code")
        .choice("refresh_token", "Refresh token")
        .choice("client_credentials", "Client credentials")
        .choice("device_code", "Device code")
        .choice("token_exchange", "Token exchange")
        .choice("password", "Password");
    let tokens = vec![grants, Field::lines("scopes", "Scopes").hint("What it may ask for.")];
    let admission = vec![
        Field::flag("consent", "Ask people before it gets a token"),
        Field::flag("require_second_factor", "Require a second factor"),
        roles::field(console, "require_roles", "Required roles")?.hint("If any is ticked, people need one of them."),
        Field::lines("require_groups", "Required groups").hint("If any is named, people must be in one of them."),
    ];
    let mut further = schema::fields(&schema::of::<Client>(), &[]);
    further.retain(|field| !field.name.ends_with("secret") && field.name != "id");
    further.push(Field::text("access_token_secret", "Key for HS256").secret().hint("32 bytes or more."));
    Ok(Form::new(json!(client))
        .section("App", "", basics)
        .section("Tokens", "How it gets them, and for what.", tokens)
        .folded("Who may sign in", "By default, every user.", admission)
        .folded("Advanced", "Lifetimes, algorithms, audiences, claims and logout.", further))
}

async fn new(console: Console) -> Reply {
    console.caller.require(CLIENTS_WRITE)?;
    let (mut form, mut failure) = (form_of(&console, &Client::default())?, None);
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let screen = console.screen("new.html", "Add a client").with("section", "clients").with("submit", "Create client");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let client: Client = form.whole(&console.parameters)?;
    let view = console.tenant.create_client(&console.caller, client).await?;
    if view.secret.is_some() {
        return reveal(console, &view);
    }
    console.done_at(&format!("/clients/{}", view.client.id), Notice::CREATED)
}

/// A new secret is stored nowhere from which a redirect could fetch it, so the reply to the form shows it.
fn reveal(console: &Console, view: &ClientView) -> Reply {
    let here = format!("{}/console/clients/{}", console.tenant.base_path(), view.client.id);
    screen(console, view, form_of(console, &view.client)?).with("here", here).render()
}

fn screen<'a>(console: &'a Console, view: &ClientView, form: Form) -> Screen<'a> {
    console
        .screen("client.html", view.client.display_name())
        .with("client", view)
        .with("snippets", snippets::of(console.tenant.issuer(), view))
        .form(form.editable_if(console.may(CLIENTS_WRITE) && !view.provenance.declared))
}

async fn show(console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.tenant.get_client(&console.caller, id)?;
    let (mut form, mut failure) = (form_of(&console, &view.client)?, None);
    if console.is_submitted() {
        match act(&console, id, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    screen(&console, &view, form).failure(failure).render()
}

async fn act(console: &Console, id: &str, form: &mut Form) -> Reply {
    let (tenant, caller) = (&console.tenant, &console.caller);
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            tenant.change_client(caller, id, patch).await?;
            console.done(Notice::SAVED)
        }
        "add-secret" => {
            let new = tenant.add_client_secret(caller, id).await?;
            let changed = tenant.core.existing_tenant(tenant.id()).await?;
            reveal(console, &ClientView { secret: Some(new.secret), ..changed.get_client(caller, id)? })
        }
        "delete-secret" => {
            tenant.delete_client_secret(caller, id, console.parameter("secret")).await?;
            console.done(Notice::DELETED)
        }
        "delete" => {
            tenant.delete_client(caller, id).await?;
            console.done_at("/clients", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

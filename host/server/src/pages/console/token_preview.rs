//! The tokens that a user would get from a client.

use std::collections::BTreeMap;

use mortise_identity::tokens::PreviewRequest;
use mortise_identity::{ErrorKind, Result};
use mortise_model::permission::{CLIENTS_READ, USERS_READ};
use mortise_model::{ClientId, InstanceId, Listing, UserId};
use serde_json::{Value, json};

use super::{Console, form_page, longest_listing};
use crate::http::{Reply, Route};
use crate::pages::forms::value_of;

const INPUTS: [&str; 5] = ["user", "client", "scope", "resources", "instance"];

pub fn routes() -> Vec<Route> {
    form_page("/token-preview", "Preview the tokens that a user would get from a client", show)
}

/// A link only fills the form in. The preview takes a POST, because it runs hooks, which may call other servers.
async fn show(console: Console) -> Reply {
    console.caller().require(USERS_READ)?;
    console.caller().require(CLIENTS_READ)?;

    let mut shown = None;
    let mut failure = None;
    if console.is_submitted() {
        match preview(&console).await {
            Ok(preview) => shown = Some(preview),
            Err(error) => failure = Some(error),
        }
    }

    let fields = console.kept.as_ref().unwrap_or(&console.parameters);
    let typed = INPUTS.map(|name| (name, value_of(fields, name).unwrap_or_default()));
    let screen = console.screen("token-preview.html", "Preview tokens").with("typed", BTreeMap::from(typed));
    screen.with("preview", shown).failure(failure).render()
}

async fn preview(console: &Console) -> Result<Value> {
    let user = find_user(console, required(console, "user")?).await?;
    let client = find_client(console, required(console, "client")?)?;
    let request = PreviewRequest {
        scope: optional(console, "scope").map(str::to_owned),
        resources: console.parameter("resources").split_whitespace().map(str::to_owned).collect(),
        instance: optional(console, "instance").map(InstanceId::from),
    };
    if let Some(instance) = &request.instance
        && !console.tenant().setup.instances.contains(instance.as_str())
    {
        return Err(ErrorKind::InvalidRequest.because("No provider has that ID."));
    }
    let preview = console.admin.preview_tokens(&user, &client, &request).await?;

    let mut tokens = Vec::new();
    for (title, claims) in
        [("Access token", &preview.access_token), ("ID token", &preview.id_token), ("Userinfo", &preview.userinfo)]
    {
        if let Some(claims) = claims {
            tokens.push(json!({ "title": title, "claims": format!("{claims:#}") }));
        }
    }
    Ok(json!({
        "user": user,
        "client": client,
        "instance": preview.instance,
        "refusal": preview.refusal,
        "tokens": tokens,
    }))
}

fn optional<'a>(console: &'a Console, name: &str) -> Option<&'a str> {
    let value = console.parameter(name);
    if value.is_empty() { None } else { Some(value) }
}

fn required<'a>(console: &'a Console, name: &str) -> Result<&'a str> {
    optional(console, name).ok_or_else(|| ErrorKind::InvalidRequest.because(format!("Enter a {name}.")))
}

/// Ids come first, and names last, because users choose their own usernames and anyone can choose any name.
async fn find_user(console: &Console, typed: &str) -> Result<UserId> {
    let id = UserId::from(typed);
    if console.admin.label_of_user(&id).await?.is_some() {
        return Ok(id);
    }
    match console.admin.find_user(typed).await {
        Ok(user) => return Ok(user.id),
        Err(error) if error.kind == ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }

    let found = console.admin.list_users(&search_for(typed)).await?;
    let named = found.items.iter().filter(|view| is_same_name(view.user.label(), typed));
    only_one("user", named.map(|view| view.user.id.clone()).collect(), found.next_cursor.is_some())
}

fn find_client(console: &Console, typed: &str) -> Result<ClientId> {
    if console.tenant().setup.clients.contains(typed) {
        return Ok(ClientId::from(typed));
    }

    let found = console.admin.list_clients(&search_for(typed))?;
    let named = found.items.iter().filter(|view| is_same_name(view.client.display_name(), typed));
    only_one("client", named.map(|view| view.client.id.clone()).collect(), found.next_cursor.is_some())
}

fn search_for(name: &str) -> Listing {
    Listing { q: name.to_owned(), ..longest_listing() }
}

fn is_same_name(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

/// `has_more` says that the search was cut short, so that another may have the name too.
fn only_one<Id>(noun: &str, mut ids: Vec<Id>, has_more: bool) -> Result<Id> {
    if has_more || ids.len() > 1 {
        return Err(ErrorKind::InvalidRequest.because(format!("More than one {noun} matches that name. Enter the ID.")));
    }
    ids.pop().ok_or_else(|| ErrorKind::InvalidRequest.because(format!("No {noun} has that name or ID.")))
}

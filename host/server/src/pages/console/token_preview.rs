//! The tokens that a user would get from a client.

use std::collections::BTreeMap;

use mortise_identity::tokens::PreviewRequest;
use mortise_identity::{ErrorKind, Result};
use mortise_model::permission::{CLIENTS_READ, USERS_READ};
use mortise_model::{ClientId, InstanceId, Listing, UserId};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Console, form_page, longest_listing, with_query};
use crate::http::{Reply, Route};
use crate::pages::forms::value_of;

const INPUTS: [&str; 5] = ["user", "client", "scope", "resources", "instance"];
const MAX_CANDIDATES: usize = 10;

/// What was asked for, unless a name is not that of exactly one.
enum Found<T> {
    One(T),
    Unsure(Choice),
}

/// The users or clients that a name may mean.
#[derive(Serialize)]
struct Choice {
    /// The input that holds the name.
    input: &'static str,
    problem: String,
    candidates: Vec<Candidate>,
    has_more: bool,
}

#[derive(Serialize)]
struct Candidate {
    id: String,
    name: String,
    /// Tells those of one name apart.
    detail: String,
    /// To the form as it was typed, with this one in it.
    link: String,
}

pub fn routes() -> Vec<Route> {
    form_page("/token-preview", "Preview the tokens that a user would get from a client", show)
}

/// A link only fills the form in. The preview takes a POST, because it runs hooks, which may call other servers.
async fn show(console: Console) -> Reply {
    console.caller().require(USERS_READ)?;
    console.caller().require(CLIENTS_READ)?;

    let mut shown = None;
    let mut choice = None;
    let mut failure = None;
    if console.is_submitted() {
        match preview(&console).await {
            Ok(Found::One(preview)) => shown = Some(preview),
            Ok(Found::Unsure(unsure)) => {
                failure = Some(ErrorKind::InvalidRequest.because(unsure.problem.clone()));
                choice = Some(unsure);
            }
            Err(error) => failure = Some(error),
        }
    }

    let fields = console.kept.as_ref().unwrap_or(&console.parameters);
    let typed = INPUTS.map(|name| (name, value_of(fields, name).unwrap_or_default()));
    let screen = console.screen("token-preview.html", "Preview tokens").with("typed", BTreeMap::from(typed));
    screen.with("preview", shown).with("choice", choice).failure(failure).render()
}

async fn preview(console: &Console) -> Result<Found<Value>> {
    let user = match find_user(console, required(console, "user")?).await? {
        Found::One(id) => UserId::from(id.as_str()),
        Found::Unsure(choice) => return Ok(Found::Unsure(choice)),
    };
    let client = match find_client(console, required(console, "client")?)? {
        Found::One(id) => ClientId::from(id.as_str()),
        Found::Unsure(choice) => return Ok(Found::Unsure(choice)),
    };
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
    Ok(Found::One(json!({
        "user": user,
        "client": client,
        "instance": preview.instance,
        "refusal": preview.refusal,
        "tokens": tokens,
    })))
}

fn optional<'a>(console: &'a Console, name: &str) -> Option<&'a str> {
    let value = console.parameter(name);
    if value.is_empty() { None } else { Some(value) }
}

fn required<'a>(console: &'a Console, name: &str) -> Result<&'a str> {
    optional(console, name).ok_or_else(|| ErrorKind::InvalidRequest.because(format!("Enter a {name}.")))
}

/// Ids come first, and names last, because users choose their own usernames and anyone can choose any name.
async fn find_user(console: &Console, typed: &str) -> Result<Found<String>> {
    if console.admin.label_of_user(&UserId::from(typed)).await?.is_some() {
        return Ok(Found::One(typed.to_owned()));
    }
    match console.admin.find_user(typed).await {
        Ok(user) => return Ok(Found::One(user.id.to_string())),
        Err(error) if error.kind == ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }

    let found = console.admin.list_users(&search_for(typed)).await?;
    let mut candidates = Vec::new();
    for view in &found.items {
        let user = &view.user;
        let id = user.id.as_str();
        let detail = user.email.as_deref().or(user.username.as_deref()).unwrap_or(id);
        candidates.push(candidate(console, "user", id, user.label(), detail));
    }
    Ok(choose("user", typed, candidates, found.next_cursor.is_some()))
}

fn find_client(console: &Console, typed: &str) -> Result<Found<String>> {
    if console.tenant().setup.clients.contains(typed) {
        return Ok(Found::One(typed.to_owned()));
    }

    let found = console.admin.list_clients(&search_for(typed))?;
    let mut candidates = Vec::new();
    for view in &found.items {
        let id = view.client.id.as_str();
        candidates.push(candidate(console, "client", id, view.client.display_name(), id));
    }
    Ok(choose("client", typed, candidates, found.next_cursor.is_some()))
}

fn candidate(console: &Console, input: &str, id: &str, name: &str, detail: &str) -> Candidate {
    let mut query = vec![(input.to_owned(), id.to_owned())];
    for other in INPUTS {
        if other != input
            && let Some(typed) = optional(console, other)
        {
            query.push((other.to_owned(), typed.to_owned()));
        }
    }
    let link = with_query(&console.here(), query);
    Candidate { id: id.to_owned(), name: name.to_owned(), detail: detail.to_owned(), link }
}

fn search_for(name: &str) -> Listing {
    Listing { q: name.to_owned(), ..longest_listing() }
}

fn is_same_name(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

/// `is_cut_short` says that the search has more results, so that another may have the name too.
fn choose(input: &'static str, typed: &str, mut candidates: Vec<Candidate>, is_cut_short: bool) -> Found<String> {
    let named: Vec<&Candidate> = candidates.iter().filter(|one| is_same_name(&one.name, typed)).collect();
    if !is_cut_short && let [only] = named.as_slice() {
        return Found::One(only.id.clone());
    }

    let problem = if candidates.is_empty() {
        format!("No {input} has that name or ID.")
    } else if named.is_empty() && !is_cut_short {
        format!("No {input} has exactly that name or ID. Choose one that matches.")
    } else {
        format!("More than one {input} matches that name. Choose one.")
    };

    let has_more = is_cut_short || candidates.len() > MAX_CANDIDATES;
    // Those with the very name come first.
    candidates.sort_by_key(|one| !is_same_name(&one.name, typed));
    candidates.truncate(MAX_CANDIDATES);
    Found::Unsure(Choice { input, problem, candidates, has_more })
}

//! The tokens with which outside systems provision users and groups.

use mortise_admin::{NewScimToken, ScimTokenChange, ScimTokens};
use mortise_identity::{Result, Tenant};
use mortise_model::{GroupId, Invalid, ScimKind, parse_word};
use serde_json::json;

use super::form::{Field, Form, Kind};
use super::new_secret::{self, SEED, SHOWN_FOR};
use super::{Console, Notice, form_page};
use crate::http::reply::{redirect, with_query};
use crate::http::{Reply, Route};
use crate::pages::forms::{Action, AfterSignIn, DONE, Needs};
use crate::pages::unknown_action;

pub fn routes() -> Vec<Route> {
    let pages = [
        form_page("/scim-tokens", "List, rotate and revoke SCIM tokens", list),
        form_page("/new-scim-token", "Create a SCIM token", new),
    ];
    pages.into_iter().flatten().collect()
}

pub fn actions() -> Vec<Action> {
    let action = |name| Action::new("/console/scim-tokens", name, Needs::Admin);
    vec![
        Action::new("/console/new-scim-token", "save", Needs::Admin).after_sign_in(AfterSignIn::Refill),
        action("rotate").asks(
            "Rotate this token?",
            "The present token stops working at once. The new one keeps its users and groups.",
            "Yes, rotate",
        ),
        action("delete").asks(
            "Revoke this token?",
            "Provisioning stops, so leavers are no longer disabled. Its users and groups stay.",
            "Yes, revoke",
        ),
        action("release").asks(
            "Release all that this token holds?",
            "The token is deleted, and its users and groups are managed here from now on. Whoever has not signed in \
             yet is no longer matched at the provider.",
            "Yes, release",
        ),
        action("name-provider"),
        action("hand-user"),
        action("hand-group"),
        action("take-user"),
        action("take-group"),
    ]
}

async fn list(console: Console) -> Reply {
    let tokens = console.admin.scim_tokens()?;
    let mut failure = None;
    if console.is_submitted() {
        match Box::pin(act(&console, &tokens)).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let found = tokens.list(&console.listing()).await?;
    let new_token = recall(&console, &tokens).await?;
    console
        .screen("scim-tokens.html", "SCIM")
        .with("is_token_gone", new_token.is_none() && !console.parameter(SEED).is_empty())
        .with("new_token", new_token)
        .with("url", console.tenant().url(mortise_scim::BASE_PATH))
        .paged_list(&found)
        .failure(failure)
        .render()
}

async fn act(console: &Console, tokens: &ScimTokens) -> Reply {
    let id = console.parameter("id");
    match console.parameter("action") {
        "rotate" => {
            let new = new_secret::generate(console)?;
            tokens.rotate_with_secret(id, &new.secret).await?;
            return show_secret(console, Notice::SAVED, &new.seed);
        }
        "delete" => {
            tokens.revoke(id).await?;
            return console.done(Notice::REVOKED);
        }
        "release" => tokens.release_all(id).await?,
        "name-provider" => {
            let match_by = parse_word(console.parameter("match_by")).ok();
            let instance = Some(console.parameter("instance").into());
            tokens.change(id, ScimTokenChange { name: None, instance, match_by }).await?;
        }
        "hand-user" => {
            let user = console.admin.find_member_to_add(console.parameter("user")).await?;
            tokens.hand_user(id, &user).await?;
        }
        "take-user" => {
            let user = console.admin.find_member_to_add(console.parameter("user")).await?;
            tokens.take_back(id, ScimKind::User, user.as_str()).await?;
        }
        "hand-group" => tokens.hand_group(id, &typed_group(console)?).await?,
        "take-group" => tokens.take_back(id, ScimKind::Group, typed_group(console)?.as_str()).await?,
        _ => return Err(unknown_action()),
    }
    console.done(Notice::SAVED)
}

fn typed_group(console: &Console) -> Result<GroupId> {
    match console.tenant().setup.group_by_id_or_name(console.parameter("group")) {
        Some(group) => Ok(group.id.clone()),
        None => Err(Invalid::new("group", "is no group's name or ID").into()),
    }
}

fn show_secret(console: &Console, notice: Notice, seed: &str) -> Reply {
    let list = format!("{}/console/scim-tokens", console.tenant().base_path());
    redirect(&console.call, &with_query(&list, [(DONE, notice.key), (SEED, seed)]))
}

/// The token that this page's address stands for, if it has only just been issued.
async fn recall(console: &Console, tokens: &ScimTokens) -> Result<Option<String>> {
    let secret = new_secret::derive(console, console.parameter(SEED));
    let Some(issued) = tokens.with_secret(&secret).await? else { return Ok(None) };
    let is_new = console.tenant().now() < issued.details.issued_at + SHOWN_FOR;
    Ok(is_new.then_some(issued.token))
}

fn form_of(tenant: &Tenant) -> Form {
    let name = Field::text("name", "Name").required().hint("Users are told that this manages their account.");
    let mut instance = Field::new(Kind::Select, "instance", "Provider").example("none yet");
    for record in tenant.setup.enabled_instances() {
        if record.instance.organization.is_none() && record.instance.id != mortise_model::Instance::PASSWORD {
            instance = instance.choice(record.instance.id.as_str(), record.instance.display_name());
        }
    }
    let match_by = Field::new(Kind::Select, "match_by", "At a first sign-in, compare")
        .example("the subject with externalId and userName")
        .choice("username", "the username with userName")
        .choice("email", "the verified address with userName and emails");
    let about = "Its users sign in through this provider, and have no password here.";
    Form::new(json!({})).section("Token", "", vec![name]).section("Sign-in", about, vec![instance, match_by])
}

async fn new(console: Console) -> Reply {
    let tokens = console.admin.scim_tokens()?;
    let mut form = form_of(console.tenant());

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &tokens, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }
    console
        .screen("new.html", "Create a SCIM token")
        .with("section", "scim-tokens")
        .with("lead", "It sees and changes only the users and groups that it makes, or that you hand to it.")
        .with("submit", "Create token")
        .form(form)
        .failure(failure)
        .render()
}

async fn create(console: &Console, tokens: &ScimTokens, form: &mut Form) -> Reply {
    let typed: NewScimToken = form.parse(&console.parameters)?;
    let new = new_secret::generate(console)?;
    tokens.create_with_secret(typed, &new.secret).await?;
    show_secret(console, Notice::CREATED, &new.seed)
}

//! Links IMS users to Gropius users. Without that link, the workers never pick a person's token.
//!
//! Each step can be repeated, so an event that has failed half way is simply handled again.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_sdk::log::{self, Level};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::users::{self, Link};
use mortise_sdk::{Event, storage};

use crate::ims_users::{self, Question, Resolved, YEAR};
use crate::sites::{Site, Tracker};
use crate::{Config, backend};

#[derive(Deserialize)]
struct Data {
    user_id: Option<String>,
    instance: Option<String>,
    ims_user: Option<String>,
}

pub fn follow(config: &Config, event: &Event) -> Result<()> {
    let data: Data = event.data_as()?;
    match (event.kind.as_str(), &data.user_id, &data.ims_user) {
        ("sync_api.linked", _, Some(ims_user)) => link_postponed(config, ims_user),
        // A sign-in catches up with an IMS that is newer than the link, and with a link that was imported.
        ("user.created" | "identity.linked" | "signin.succeeded", Some(user), _) => {
            link_user(config, user, data.instance.as_deref())
        }
        _ => Ok(()),
    }
}

/// Links an IMS user whom a worker has created to whoever has their account. Returns whether someone has.
pub fn link_ims_user(config: &Config, question: &Question) -> Result<bool> {
    for account in ims_users::accounts(config, question)? {
        let Some(user) = users::find_by_link(&account.instance, &account.subject)? else { continue };
        let is_theirs = |link: &Link| {
            link.usable
                && link.instance == account.instance
                && link.authority == account.authority
                && link.subject == account.subject
        };
        if links_of(&user.id)?.iter().any(is_theirs) && is_known_there(config, &user.id)? {
            backend::link_ims_user(config, &question.id, &user.id)?;
            return Ok(true);
        }
    }
    Ok(false)
}

/// A worker asks only once, so the question waits for the event that the host records next.
pub fn postpone(question: &Question) -> Result<()> {
    storage::set_json(&postponed_key(&question.id), question, YEAR)
}

fn link_postponed(config: &Config, ims_user: &str) -> Result<()> {
    let key = postponed_key(ims_user);
    if let Some(question) = storage::get_json::<Question>(&key) {
        link_ims_user(config, &question)?;
        storage::take(&key);
    }
    Ok(())
}

fn postponed_key(ims_user: &str) -> String {
    format!("postponed/{ims_user}")
}

/// Links a user's accounts at one instance, or at all.
fn link_user(config: &Config, user: &str, instance: Option<&str>) -> Result<()> {
    for link in links_of(user)? {
        if !link.usable || !link.sync || instance.is_some_and(|instance| instance != link.instance) {
            continue;
        }
        if let Some(site) = Site::of_authority(&link.authority)
            && is_known_there(config, user)?
        {
            link_account(config, user, &site, &link)?;
        }
    }
    Ok(())
}

/// Notes the IMS users that a user's accounts have already. It changes nothing in the backend.
pub fn remember_user(config: &Config, user: &str) -> Result<()> {
    for link in links_of(user)? {
        let Some(site) = Site::of_authority(&link.authority) else { continue };
        let tracker = site.tracker;
        let Some(id) = tracker.id_of(&link.subject) else { continue };
        let id_field = field(tracker.id_field(), &id);

        for url in site.spellings() {
            let found = backend::search_ims_users(config, &field(tracker.url_field(), &json!(url)), &id_field)?;
            let resolved = Resolved { url_field: tracker.url_field().to_owned(), url, subject: link.subject.clone() };
            for ims_user in found.iter().flat_map(|ims| &ims.users) {
                ims_users::remember(ims_user, &resolved)?;
            }
        }
    }
    Ok(())
}

/// An erased user has none.
fn links_of(user: &str) -> Result<Vec<Link>> {
    match users::links(user) {
        Err(Error::NotFound(_)) => Ok(Vec::new()),
        outcome => outcome,
    }
}

/// A link to an unknown user would fail for ever, and hold up every later event.
fn is_known_there(config: &Config, user: &str) -> Result<bool> {
    let is_known = backend::has_user(config, user)?;
    if !is_known {
        log::write(Level::Warn, &format!("Gropius has no user {user:?}, so their accounts are not linked there"));
    }
    Ok(is_known)
}

/// The search is by the account's id alone, since names change.
fn link_account(config: &Config, user: &str, site: &Site, link: &Link) -> Result<()> {
    let tracker = site.tracker;
    let Some(id) = tracker.id_of(&link.subject) else { return Ok(()) };
    let id_field = field(tracker.id_field(), &id);

    for url in site.spellings() {
        let url_field = field(tracker.url_field(), &json!(url));
        let resolved = Resolved { url_field: tracker.url_field().to_owned(), url, subject: link.subject.clone() };
        for mut found in backend::search_ims_users(config, &url_field, &id_field)? {
            if found.users.is_empty() {
                match backend::create_ims_user(config, &ims_user_input(&found.ims, tracker, &id_field, link))? {
                    Ok(created) => found.users.push(created),
                    Err(cause) => log::write(Level::Warn, &format!("the IMS {:?} takes no user: {cause:?}", found.ims)),
                }
            }
            for ims_user in &found.users {
                backend::link_ims_user(config, ims_user, user)?;
                ims_users::remember(ims_user, &resolved)?;
            }
        }
    }
    Ok(())
}

/// A `CreateIMSUserInput`.
fn ims_user_input(ims: &str, tracker: Tracker, id_field: &Value, link: &Link) -> Value {
    let text = |name: &str| link.profile.get(name).and_then(Value::as_str).filter(|text| !text.trim().is_empty());
    let mut fields = vec![id_field.clone()];
    if tracker == Tracker::Github {
        fields.push(field("github_node_id", &json!(github_node_id(link))));
    }
    json!({
        "ims": ims,
        "username": text("username"),
        "displayName": text("display_name").or(text("username")).unwrap_or(&link.subject),
        "email": text("email"),
        "templatedFields": fields,
    })
}

/// A link that an admin has made has no profile yet. GitHub's older form of the id follows from the account's number.
fn github_node_id(link: &Link) -> String {
    match link.profile.get("attributes").and_then(|attributes| attributes["node_id"].as_str()) {
        Some(id) => id.to_owned(),
        None => STANDARD.encode(format!("04:User{}", link.subject)),
    }
}

fn field(name: &str, value: &Value) -> Value {
    json!({ "name": name, "value": value })
}

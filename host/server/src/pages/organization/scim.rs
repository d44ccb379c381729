//! The tokens with which an organization's directory provisions its people.
//!
//! Only a token's digest is stored. As in the console, the token is derived from a seed in the next page's address and
//! from the browser's cookie, so that a double click shows the same one, and no other browser can.

use mortise_admin::NewScimToken;
use mortise_identity::Result;
use mortise_identity::crypto::random_token;
use mortise_model::ScimMatch;
use serde_json::json;

use super::{Notice, Screen, longest_listing};
use crate::http::Reply;
use crate::http::reply::with_query;
use crate::pages::console::new_secret::{SEED, SHOWN_FOR};
use crate::pages::unknown_action;

pub(super) async fn show(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let tokens = manager.scim_tokens().list(&longest_listing()).await?;
    let new_token = recall(screen).await?;
    let mut providers = manager.providers();
    providers.retain(|view| view.provider.enabled);

    let page = json!({
        "url": manager.tenant().url(mortise_scim::BASE_PATH),
        "tokens": tokens.items,
        "is_token_gone": new_token.is_none() && !screen.parameter(SEED).is_empty(),
        "new_token": new_token,
        "providers": providers,
    });
    screen.render("organization-scim.html", page)
}

pub(super) async fn act(screen: &Screen) -> Reply {
    let tokens = screen.manager.scim_tokens();
    let seed = random_token()?;
    let secret = derive(screen, &seed);
    match screen.field("action") {
        "create-token" => {
            let new = NewScimToken {
                name: screen.field("name").to_owned(),
                organization: None,
                instance: Some(screen.manager.provider(screen.field("provider"))?.instance),
                // Few providers name the same subject at a sign-in as in SCIM, but all name the address.
                match_by: Some(ScimMatch::Email),
            };
            tokens.create_with_secret(new, &secret).await?;
        }
        "rotate-token" => {
            tokens.rotate_with_secret(screen.field("token"), &secret).await?;
        }
        "delete-token" => {
            tokens.revoke(screen.field("token")).await?;
            return screen.done(Notice::Saved);
        }
        _ => return Err(unknown_action()),
    }
    screen.done_at(&with_query(&screen.here(), [(SEED, seed)]), Notice::Saved)
}

fn derive(screen: &Screen, seed: &str) -> String {
    let cookie = screen.call.visitor.session_cookie.as_deref().unwrap_or_default();
    screen.call.tenant.pseudonym("organization's SCIM token", &format!("{cookie} {seed}")).0
}

/// The token that this page's address stands for, if it has only just been issued.
async fn recall(screen: &Screen) -> Result<Option<String>> {
    let secret = derive(screen, screen.parameter(SEED));
    let Some(issued) = screen.manager.scim_tokens().with_secret(&secret).await? else { return Ok(None) };
    let is_new = screen.call.tenant.now() < issued.details.issued_at + SHOWN_FOR;
    Ok(is_new.then_some(issued.token))
}

//! The steps of setting an organization up, and which of them are done.

use mortise_model::Listing;
use serde_json::json;

use super::{Screen, longest_listing, providers};
use crate::http::Reply;

pub(super) async fn show(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let two = Listing { limit: Some(2), ..Listing::default() };
    let members = screen.reader().list_organization_members(manager.id(), &two).await?;
    let invitations = screen.reader().list_invitations(manager.id(), &two).await?;
    let domains = manager.domains().await?;
    let tokens = manager.scim_tokens().list(&longest_listing()).await?;
    let own_providers = manager.providers();

    let done = json!({
        "members": members.items.len() > 1 || !invitations.items.is_empty(),
        "domain": domains.iter().any(|domain| domain.proved_at.is_some()),
        "provider": own_providers.iter().any(providers::is_in_use),
        "enforced": own_providers.iter().any(|view| view.provider.enforced),
        "scim": tokens.items.iter().any(|token| !token.revoked && token.last_used_at.is_some()),
    });
    screen.render("organization.html", json!({ "done": done }))
}

//! Members, their roles, and invitations.

use std::collections::BTreeSet;

use mortise_admin::InvitationRequest;
use mortise_model::{Listing, Organization, UserId};
use serde_json::json;

use super::{Notice, Screen, longest_listing};
use crate::http::Reply;
use crate::pages::unknown_action;

pub(super) async fn show(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let search = screen.parameter("q").trim();
    let listing = Listing { q: search.to_owned(), cursor: screen.parameter("cursor").to_owned(), limit: None };
    let members = screen.reader().list_organization_members(manager.id(), &listing).await?;
    let invited = Listing { q: search.to_owned(), ..longest_listing() };
    let invitations = screen.reader().list_invitations(manager.id(), &invited).await?;

    let own_id = manager.caller().user_id()?;
    let page = json!({ "members": members, "invitations": invitations, "search": search, "own_id": own_id });
    screen.render("organization-members.html", page)
}

pub(super) async fn act(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let member = UserId::from(screen.field("member"));
    match screen.field("action") {
        "invite" => {
            let email = screen.field("email").to_owned();
            manager.invite(InvitationRequest { email, roles: typed_roles(screen) }).await?;
            screen.done(Notice::Invited)
        }
        "set-roles" => {
            manager.put_member(&member, typed_roles(screen)).await?;
            screen.done(Notice::Saved)
        }
        "delete-member" => {
            manager.remove_member(&member).await?;
            screen.done(Notice::Removed)
        }
        "withdraw-invitation" => {
            manager.withdraw_invitation(screen.field("invitation")).await?;
            screen.done(Notice::Removed)
        }
        _ => Err(unknown_action()),
    }
}

fn typed_roles(screen: &Screen) -> BTreeSet<String> {
    let names = screen.field("roles").split(',').map(str::trim);
    let mut roles: BTreeSet<String> = names.filter(|name| !name.is_empty()).map(str::to_owned).collect();
    if screen.is_ticked("is_admin") {
        roles.insert(Organization::ADMIN.to_owned());
    }
    roles
}

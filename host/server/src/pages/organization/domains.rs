//! Claiming a domain, and proving it.

use mortise_admin::DomainRequest;
use serde_json::json;

use super::{Notice, Screen};
use crate::http::Reply;
use crate::pages::unknown_action;

pub(super) async fn show(screen: &Screen) -> Reply {
    let domains = screen.manager.domains().await?;
    screen.render("organization-domains.html", json!({ "domains": domains }))
}

pub(super) async fn act(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    match screen.field("action") {
        "claim-domain" => {
            manager.claim_domain(DomainRequest { domain: screen.field("domain").to_owned() }).await?;
            screen.done(Notice::Claimed)
        }
        "prove-domain" => {
            manager.prove_domain(screen.field("claimed")).await?;
            screen.done(Notice::Proved)
        }
        "delete-domain" => {
            manager.remove_domain(screen.field("claimed")).await?;
            screen.done(Notice::Removed)
        }
        _ => Err(unknown_action()),
    }
}

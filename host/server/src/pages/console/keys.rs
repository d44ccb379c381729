//! Signing keys.

use mortise_admin::KeyRotation;

use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    form_page("/keys", "Manage signing keys", show)
}

async fn show(console: Console) -> Reply {
    let keys = console.admin.list_keys()?;

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("keys.html", "Signing keys").list(&keys);
    screen.with("policy", &console.tenant().settings().keys).failure(failure).render()
}

async fn submit(console: &Console) -> Reply {
    match console.parameter("action") {
        "rotate" => {
            console.admin.rotate_keys(&KeyRotation::default()).await?;
            console.done(Notice::ROTATED)
        }
        "withdraw" => {
            console.admin.withdraw_key(console.parameter("key")).await?;
            console.done(Notice::WITHDRAWN)
        }
        _ => Err(unknown_action()),
    }
}

use mortise_identity::management::Rotation;

use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    form_page("/keys", "Manage signing keys", show)
}

async fn show(console: Console) -> Reply {
    let keys = console.tenant.list_keys(&console.caller)?;
    let mut failure = None;
    if console.is_submitted() {
        match act(&console).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let screen = console.screen("keys.html", "Signing keys").list(&keys, None);
    screen.with("policy", &console.tenant.settings().keys).failure(failure).render()
}

async fn act(console: &Console) -> Reply {
    match console.parameter("action") {
        "rotate" => {
            console.tenant.rotate_keys_now(&console.caller, &Rotation::default()).await?;
            console.done(Notice::ROTATED)
        }
        "withdraw" => {
            console.tenant.withdraw_key_now(&console.caller, console.parameter("key")).await?;
            console.done(Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

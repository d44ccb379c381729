//! A listener that tells a Slack channel when someone gains a role, by whatever way.

use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Event, Listener, RoleName};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The channel's incoming webhook. Whoever knows it can post there.
    webhook_url: Secret,
    /// The role to watch, such as `admin`.
    role: RoleName,
}

/// Every field is optional, because erasing a user empties the events about them.
#[derive(Deserialize)]
struct RoleGained {
    role: Option<String>,
    user_id: Option<String>,
    user: Option<User>,
}

#[derive(Deserialize)]
struct User {
    display_name: Option<String>,
    username: Option<String>,
}

struct AdminAlerts;

impl Listener for AdminAlerts {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::listener("admin-alerts", "1.0.0").needs([Capability::Http])
    }

    fn handle(config: &Config, event: &Event) -> Result<()> {
        // An error would hold the queue, so an event of no interest is `Ok`.
        if event.kind != "role.gained" {
            return Ok(());
        }
        let gained: RoleGained = event.data_as()?;
        let role = config.role.as_str();
        if gained.role.as_deref() != Some(role) {
            return Ok(());
        }

        // Users choose their own names, so the message also has the id.
        let id = gained.user_id.unwrap_or_default();
        let name = gained.user.and_then(|user| user.display_name.or(user.username));
        let text = format!("User {id} has gained the role {role}. Name: {}", name.as_deref().unwrap_or("none"));

        // If this fails, the server delivers the event again.
        Request::post(config.webhook_url.expose()).json(&plain_message(&text)).send()?.success()?;
        Ok(())
    }
}

/// A message in which a name such as `<!channel>` pings nobody, and makes no link.
fn plain_message(text: &str) -> Value {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    json!({
        "text": "Someone has gained a role.",
        "blocks": [{ "type": "section", "text": { "type": "plain_text", "text": text, "emoji": false } }],
    })
}

mortise_sdk::export!(AdminAlerts: Listener);

//! Posts each message to a service as JSON.

use mortise_sdk::http::Request;
use mortise_sdk::log::{self, Level};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{Outgoing, Sender};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Where each message is posted. Without it, a message is only noted in the log.
    url: Option<BaseUrl>,
}

struct Courier;

impl Sender for Courier {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::sender("my-plugin", env!("CARGO_PKG_VERSION")).needs([Capability::Log])
    }

    // After `Error::refused` the server gives the message up. After `Error::unavailable` it tries again.
    fn send(config: &Config, message: &Outgoing) -> Result<()> {
        let Some(url) = &config.url else {
            log::write(Level::Warn, &format!("with no url, this {} goes nowhere", message.channel));
            return Ok(());
        };

        let body = json!({ "to": message.to, "subject": message.subject, "text": message.text });
        Request::post(url.as_str()).header("idempotency-key", &message.id).json(&body).send()?.success()?;
        Ok(())
    }
}

mortise_sdk::export!(Courier: Sender);

#[cfg(test)]
mod tests;

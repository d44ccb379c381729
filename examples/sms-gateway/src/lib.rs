//! A sender for an SMS API that reports its errors in the body, which the built-in `http-sender` does not read.

use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::json;
use mortise_sdk::{Outgoing, Sender};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The API's base URL.
    url: BaseUrl,
    /// The account at the service.
    account: String,
    /// That account's key.
    key: Secret,
    /// The name or number that phones show as the sender.
    from: String,
}

#[derive(Deserialize)]
struct Receipt {
    status: String,
}

struct SmsGateway;

impl Sender for SmsGateway {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::sender("sms-gateway", "1.0.0")
    }

    fn send(config: &Config, message: &Outgoing) -> Result<()> {
        if message.channel != Outgoing::SMS {
            return Err(Error::refused("this sender is only for the channel `sms`"));
        }

        let response = Request::post(format!("{}/messages", config.url))
            .basic(&config.account, config.key.expose())
            // The id is the same on each attempt, so the service can drop a duplicate.
            .header("idempotency-key", &message.id)
            .json(&json!({ "from": config.from, "to": message.to, "text": message.text }))
            .send()?
            .success()?;

        // The kind of error tells the server whether to try again.
        let status = response.json::<Receipt>().map(|receipt| receipt.status);
        match status.as_deref() {
            Ok("queued") => Ok(()),
            Ok("busy") => Err(Error::RetryAfter(10)),
            Ok("rejected") => Err(Error::refused("the service has rejected the message")),
            // It may have been sent and billed, so it is not sent again.
            _ => Err(Error::OutcomeUnknown("the service's receipt cannot be read".to_owned())),
        }
    }
}

mortise_sdk::export!(SmsGateway: Sender);

//! Senders, which deliver mail and text messages.

use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::bindings::mortise::plugin::types as wit;
use crate::bindings::{describe, sender};
use crate::config::{parse, parse_strictly};
use crate::{Manifest, Outgoing, Problem, Result};

/// Hands the server's mail, or its text messages, to a service that delivers them.
///
/// ```
/// use mortise_sdk::http::{Request, Response};
/// use mortise_sdk::prelude::*;
/// use mortise_sdk::testing::{SenderInstance, json};
/// use mortise_sdk::{Outgoing, Sender};
///
/// #[derive(Deserialize, JsonSchema)]
/// struct Config {
///     url: BaseUrl,
/// }
///
/// struct Gateway;
///
/// impl Sender for Gateway {
///     type Config = Config;
///
///     fn manifest() -> Manifest {
///         Manifest::sender("gateway", "1.0.0")
///     }
///
///     fn send(config: &Config, message: &Outgoing) -> Result<()> {
///         let fields = [("to", message.to.as_str()), ("text", message.text.as_str())];
///         Request::post(config.url.as_str()).form(fields).send()?.success()?;
///         Ok(())
///     }
/// }
///
/// mortise_sdk::export!(Gateway: Sender);
///
/// let gateway = SenderInstance::<Gateway>::new(json!({ "url": "https://sms.example/send" }));
/// gateway.on("POST", "https://sms.example/send", Response::new(202, ""));
/// gateway.send_text("+12025550123", "Hello").unwrap();
/// assert_eq!(gateway.requests()[0].form_field("text").unwrap(), "Hello");
/// ```
pub trait Sender {
    /// The sender's configuration, as for [`Strategy::Config`](crate::Strategy::Config).
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name and needs.
    fn manifest() -> Manifest;

    /// Succeeds once the service has accepted the message. After [`Error::refused`](crate::Error::refused) the server
    /// gives the message up, and a text message also after `OutcomeUnknown`. After any other error it tries again.
    fn send(config: &Self::Config, message: &Outgoing) -> Result<()>;

    /// Checks the rules of the configuration that its type cannot express.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }
}

impl Outgoing {
    /// The `channel` of a mail.
    pub const MAIL: &'static str = "mail";
    /// The `channel` of a text message.
    pub const SMS: &'static str = "sms";
}

/// Implements the generated export traits for a [`Sender`].
pub struct AsSender<P>(PhantomData<P>);

impl<P: Sender> describe::exports::mortise::plugin::describe::Guest for AsSender<P> {
    fn get_manifest() -> wit::Manifest {
        P::manifest().with_schema_of::<P::Config>()
    }

    fn check_config(config: String) -> Result<wit::AcceptedConfig, Vec<Problem>> {
        let config = parse_strictly(&config)?;
        P::check(&config).map_err(|problem| vec![problem])?;
        Ok(wit::AcceptedConfig { authority: None, extensions: Vec::new() })
    }
}

impl<P: Sender> sender::exports::mortise::messages::sender::Guest for AsSender<P> {
    fn send(config: String, message: Outgoing) -> Result<()> {
        P::send(&parse(&config)?, &message)
    }
}

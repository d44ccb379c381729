use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::{Error, Event, Manifest, Problem, Result};

/// Is told of events after they have happened: one at a time, in order, and each at least once.
///
/// ```
/// use mortise_sdk::prelude::*;
/// use mortise_sdk::testing::{ListenerInstance, json};
/// use mortise_sdk::{Event, Listener};
///
/// #[derive(Deserialize)]
/// struct Created {
///     user_id: String,
/// }
///
/// struct Greeter;
///
/// impl Listener for Greeter {
///     type Config = NoConfig;
///
///     fn manifest() -> Manifest {
///         Manifest::listener("greeter", "1.0.0")
///     }
///
///     fn handle(_: &NoConfig, event: &Event) -> Result<()> {
///         let created: Created = event.data_as()?;
///         println!("Welcome, {}", created.user_id);
///         Ok(())
///     }
/// }
///
/// mortise_sdk::export!(Greeter: Listener);
///
/// let greeter = ListenerInstance::<Greeter>::new(json!({}));
/// assert!(greeter.deliver("user.created", json!({ "user_id": "ada" })).is_ok());
/// assert!(greeter.deliver("user.created", json!({})).is_err());
/// ```
pub trait Listener {
    /// The listener's configuration, as for [`Strategy::Config`](crate::Strategy::Config).
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name and needs.
    fn manifest() -> Manifest;

    /// Deals with one event. After any error the same event comes again, and later ones wait, so answer `Ok` to an
    /// event that is of no use to you. [`Error::RetryAfter`] asks for a longer pause.
    fn handle(config: &Self::Config, event: &Event) -> Result<()>;

    /// Checks the rules of the configuration that its type cannot express.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }
}

impl Manifest {
    /// A listener. The operator chooses its events.
    pub fn listener(name: &str, version: &str) -> Self {
        Self::new(name, version)
    }
}

impl Event {
    /// Reads the data. Make a user's fields optional, since they are gone once that user has been erased.
    pub fn data_as<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.data)
            .map_err(|cause| Error::refused(format!("the data of `{}` is not as expected: {cause}", self.kind)))
    }
}

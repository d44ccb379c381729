//! Writes each event to the server's log. To tell another service, ask for `Capability::Http` and use
//! `mortise_sdk::http`.

use mortise_sdk::log::{self, Level};
use mortise_sdk::prelude::*;
use mortise_sdk::{Event, Listener};

/// The part of an event's data that is needed here.
#[derive(Deserialize)]
struct Data {
    user_id: Option<String>,
}

struct Diary;

impl Listener for Diary {
    type Config = NoConfig;

    fn manifest() -> Manifest {
        Manifest::listener("my-plugin", env!("CARGO_PKG_VERSION")).needs([Capability::Log])
    }

    // After an error the same event comes again, and later ones wait.
    fn handle(_config: &NoConfig, event: &Event) -> Result<()> {
        let data: Data = event.data_as()?;
        let user = data.user_id.as_deref().unwrap_or("nobody");
        log::write(Level::Info, &format!("heard of {} about {user}", event.kind));
        Ok(())
    }
}

mortise_sdk::export!(Diary: Listener);

#[cfg(test)]
mod tests;

//! The capability `log`.

use crate::Capability;
use crate::call::CallState;
use crate::contract::generated::mortise::plugin::log::{Host, Level};

impl Host for CallState {
    async fn write(&mut self, level: Level, message: String) -> wasmtime::Result<()> {
        let text = self.use_capability(Capability::Log)?.loggable(&message);

        // The text is quoted, so that a line break in it cannot forge a line of the server's log.
        match level {
            Level::Debug => tracing::debug!(?text, "plugin log"),
            Level::Info => tracing::info!(?text, "plugin log"),
            Level::Warn => tracing::warn!(?text, "plugin log"),
            Level::Error => tracing::error!(?text, "plugin log"),
        }
        Ok(())
    }
}

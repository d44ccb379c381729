use crate::Capability;
use crate::call::CallState;
use crate::contract::generated::mortise::plugin::log::{Host, Level};

impl Host for CallState {
    async fn write(&mut self, level: Level, message: String) -> wasmtime::Result<()> {
        let text = self.borrow(Capability::Log)?.loggable(&message);
        // Quoted, so that a line break in it cannot pass for a line of the server's own.
        match level {
            Level::Debug => tracing::debug!(?text, "plugin log"),
            Level::Info => tracing::info!(?text, "plugin log"),
            Level::Warn => tracing::warn!(?text, "plugin log"),
            Level::Error => tracing::error!(?text, "plugin log"),
        }
        Ok(())
    }
}

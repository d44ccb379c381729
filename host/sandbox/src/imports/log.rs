//! The capability `log`.

use mortise_model::PluginLogLevel;

use crate::Capability;
use crate::call::CallState;
use crate::contract::generated::mortise::plugin::log::{Host, Level};

impl Host for CallState {
    async fn write(&mut self, level: Level, message: String) -> wasmtime::Result<()> {
        let context = self.use_capability(Capability::Log)?;
        let text = context.loggable(&message);
        match level {
            Level::Debug => tracing::debug!(?text, "plugin log"),
            Level::Info => context.runner.log_line(PluginLogLevel::Info, text),
            Level::Warn => context.runner.log_line(PluginLogLevel::Warn, text),
            Level::Error => context.runner.log_line(PluginLogLevel::Error, text),
        }
        Ok(())
    }
}

//! Where the log goes, and in which format.

use std::sync::Arc;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{Log, LogFormat, LogLevel};
use crate::pages::Journal;

/// Logs to standard error. Libraries log only warnings and errors, because their details can hold secrets.
pub fn start(log: Log, journal: Option<&Arc<Journal>>) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let filter = Targets::new().with_target("mortise", level).with_default(level.min(Level::WARN));

    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = if log.format == LogFormat::Json { lines.json().flatten_event(true).boxed() } else { lines.boxed() };

    tracing_subscriber::registry().with(lines).with(journal.map(Journal::layer)).with(filter).init();
}

/// Logs only errors, so that the log does not bury a command's own output.
pub fn start_quiet() {
    start(Log { level: LogLevel::Error, ..Log::default() }, None);
}

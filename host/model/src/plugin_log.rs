//! What a configured plugin has logged lately, and how it has failed.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;

const MAX_LINES: usize = 100;
/// Of all lines together.
const MAX_LINE_BYTES: usize = 64 * 1024;
const MAX_FAILURES: usize = 20;
const MAX_CAUSE_CHARS: usize = 8000;

/// Both lists are oldest first. Each has its own limit, so that many lines do not push a failure out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PluginLog {
    pub lines: Vec<PluginLogLine>,
    pub failures: Vec<PluginFailure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PluginLogLine {
    pub at: Timestamp,
    pub level: PluginLogLevel,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PluginLogLevel {
    Info,
    Warn,
    Error,
}

/// All recent failures with one cause.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PluginFailure {
    /// When it last happened.
    pub at: Timestamp,
    pub cause: String,
    pub count: u64,
}

impl PluginFailure {
    pub fn new(at: Timestamp, cause: &str) -> Self {
        Self { at, cause: cause.chars().take(MAX_CAUSE_CHARS).collect(), count: 1 }
    }
}

impl PluginLog {
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.failures.is_empty()
    }

    pub fn add_line(&mut self, line: PluginLogLine) {
        let place = self.lines.partition_point(|other| other.at <= line.at);
        self.lines.insert(place, line);

        let mut bytes: usize = self.lines.iter().map(|line| line.text.len()).sum();
        while self.lines.len() > MAX_LINES || bytes > MAX_LINE_BYTES {
            bytes -= self.lines.remove(0).text.len();
        }
    }

    pub fn add_failure(&mut self, mut failure: PluginFailure) {
        if let Some(index) = self.failures.iter().position(|other| other.cause == failure.cause) {
            let earlier = self.failures.remove(index);
            failure.at = failure.at.max(earlier.at);
            failure.count = failure.count.saturating_add(earlier.count);
        }

        let place = self.failures.partition_point(|other| other.at <= failure.at);
        self.failures.insert(place, failure);
        if self.failures.len() > MAX_FAILURES {
            self.failures.remove(0);
        }
    }

    pub fn merge(&mut self, other: Self) {
        for line in other.lines {
            self.add_line(line);
        }
        for failure in other.failures {
            self.add_failure(failure);
        }
    }

    pub fn forget_before(&mut self, time: Timestamp) {
        self.lines.retain(|line| line.at >= time);
        self.failures.retain(|failure| failure.at >= time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(second: i64, text: &str) -> PluginLogLine {
        PluginLogLine { at: Timestamp::from_secs(second), level: PluginLogLevel::Info, text: text.to_owned() }
    }

    #[test]
    fn the_newest_lines_are_kept_whichever_node_stores_first() {
        let mut log = PluginLog::default();
        for second in (0..300).rev() {
            log.add_line(line(second, "short"));
        }
        assert_eq!(log.lines.len(), MAX_LINES);
        assert_eq!(log.lines[0], line(200, "short"));

        for second in 300..400 {
            log.add_line(line(second, &"x".repeat(2048)));
        }
        assert_eq!(log.lines.len(), 32);
    }

    #[test]
    fn a_repeated_cause_pushes_no_other_out() {
        let mut log = PluginLog::default();
        log.add_failure(PluginFailure::new(Timestamp::from_secs(0), "rare"));
        for second in 1..=50 {
            log.add_failure(PluginFailure::new(Timestamp::from_secs(second), "frequent"));
        }
        let counts: Vec<_> = log.failures.iter().map(|failure| (failure.cause.as_str(), failure.count)).collect();
        assert_eq!(counts, [("rare", 1), ("frequent", 50)]);
    }
}

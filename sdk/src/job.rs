//! What an admin can ask of a scheduled job, and what the job tells them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What an admin has asked for. It comes with one run only, so work that takes several must remember it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Order {
    /// Do the work now.
    Run,
    /// Report what the work would change. Only a job whose report [offers it](Report::offers_dry_run) is asked.
    DryRun,
    /// Do what the last report says is [held](Report::held).
    Approve,
}

/// How a run ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The pause before the next run.
    pub pause: Duration,
    /// Without one, the last report stays.
    pub report: Option<Report>,
}

impl Outcome {
    /// A run with nothing new to report.
    pub fn pause(pause: Duration) -> Self {
        Self { pause, report: None }
    }

    /// Replaces the last report.
    #[must_use]
    pub fn with_report(self, report: Report) -> Self {
        Self { report: Some(report), ..self }
    }
}

/// What admins read in the console and the API. It may have 64 KiB as JSON, and must hold no secret.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Report {
    /// A sentence or two.
    pub summary: String,
    /// Whether the changes were only planned.
    pub dry_run: bool,
    /// Whether further runs will add to it.
    pub in_progress: bool,
    /// Whether the job understands [`Order::DryRun`].
    pub offers_dry_run: bool,
    /// What the job will not do without [`Order::Approve`].
    pub held: Option<String>,
    /// Numbers, by their labels.
    pub counts: BTreeMap<String, u64>,
    /// Single changes and problems.
    pub lines: Vec<Line>,
}

/// One change or problem in a [`Report`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Line {
    /// Leave a user's name out of it, since erasing them does not reach a report.
    pub text: String,
    /// The id of the user whom it concerns. The server adds their name when the report is read.
    pub user: Option<String>,
    /// Whether something has gone wrong.
    pub problem: bool,
}

impl Line {
    /// Something that was done or planned.
    pub fn change(text: impl Into<String>, user: Option<&str>) -> Self {
        Self { text: text.into(), user: user.map(str::to_owned), problem: false }
    }

    /// Something that could not be done.
    pub fn problem(text: impl Into<String>, user: Option<&str>) -> Self {
        Self { problem: true, ..Self::change(text, user) }
    }
}

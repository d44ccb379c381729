//! The result of a test: what was tried, what came of it, and what was not tried.

use mortise_sandbox::contract;
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[schema(as = Trial)]
pub struct ConnectionTest {
    /// Whether no check has failed. Some may not have been tried.
    pub passed: bool,
    /// What happened, and what that leaves open.
    pub finding: String,
    pub checks: Vec<Check>,
}

/// One thing that a sign-in depends on.
#[derive(Serialize, ToSchema)]
pub struct Check {
    pub name: String,
    pub outcome: CheckOutcome,
    /// What was seen, what is wrong, or why it was not tried.
    pub detail: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CheckOutcome {
    Passed,
    Failed,
    NotTried,
}

impl ConnectionTest {
    /// A test of one thing, which has no list of checks.
    pub fn passed(finding: impl Into<String>) -> Self {
        Self { passed: true, finding: finding.into(), checks: Vec::new() }
    }

    pub fn failed(finding: impl Into<String>) -> Self {
        Self { passed: false, finding: finding.into(), checks: Vec::new() }
    }

    pub(super) fn of(checks: Vec<Check>) -> Self {
        if let Some(failed) = checks.iter().find(|check| check.outcome == CheckOutcome::Failed) {
            let finding = format!("{}: {}", failed.name, failed.detail);
            return Self { passed: false, finding, checks };
        }

        let tried = names_with(&checks, CheckOutcome::Passed);
        let not_tried = names_with(&checks, CheckOutcome::NotTried);
        Self { passed: true, finding: format!("Tried: {tried}. Not tried: {not_tried}."), checks }
    }
}

fn names_with(checks: &[Check], outcome: CheckOutcome) -> String {
    let matching = checks.iter().filter(|check| check.outcome == outcome);
    let names: Vec<&str> = matching.map(|check| check.name.as_str()).collect();
    if names.is_empty() { "nothing".to_owned() } else { names.join(", ") }
}

impl Check {
    pub(super) fn passed(name: &str, detail: impl Into<String>) -> Self {
        Self { name: name.to_owned(), outcome: CheckOutcome::Passed, detail: detail.into() }
    }

    pub(super) fn failed(name: &str, detail: impl Into<String>) -> Self {
        Self { name: name.to_owned(), outcome: CheckOutcome::Failed, detail: detail.into() }
    }

    pub(super) fn not_tried(name: &str, detail: impl Into<String>) -> Self {
        Self { name: name.to_owned(), outcome: CheckOutcome::NotTried, detail: detail.into() }
    }
}

impl From<contract::Check> for Check {
    fn from(check: contract::Check) -> Self {
        let outcome = match check.outcome {
            contract::CheckOutcome::Passed => CheckOutcome::Passed,
            contract::CheckOutcome::Failed => CheckOutcome::Failed,
            contract::CheckOutcome::NotTried => CheckOutcome::NotTried,
        };
        Self { name: check.name, outcome, detail: check.detail }
    }
}

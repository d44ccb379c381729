//! What an admin can ask of a plugin's job, and what the job reports. Both travel as extensions.

use std::collections::BTreeMap;

use mortise_model::{Timestamp, UserId};
use mortise_sandbox::contract::{Extension, JobEnd};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Result, Tenant, directory};

const MAX_REPORT_BYTES: usize = 64 * 1024;
const MAX_LINES: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum JobOrder {
    Run,
    DryRun,
    /// Do what the report says is held.
    Approve,
}

impl JobOrder {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::DryRun => "dry-run",
            Self::Approve => "approve",
        }
    }

    pub(super) fn extension(self) -> Extension {
        Extension { name: "order".to_owned(), value: format!("\"{}\"", self.name()) }
    }
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct JobReport {
    /// When the job gave it.
    pub at: Option<Timestamp>,
    pub summary: String,
    /// Whether the changes were only planned.
    pub dry_run: bool,
    /// Whether further runs will add to it.
    pub in_progress: bool,
    pub offers_dry_run: bool,
    /// What the job will not do until an admin approves.
    pub held: Option<String>,
    pub counts: BTreeMap<String, u64>,
    pub lines: Vec<JobReportLine>,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct JobReportLine {
    pub text: String,
    /// The id of the user whom it concerns.
    pub user: Option<String>,
    /// Their username or address, if they still exist.
    pub user_name: Option<String>,
    pub problem: bool,
}

impl JobReport {
    /// The report that came with a run, or why it is refused.
    pub(super) fn of(end: &JobEnd, now: Timestamp) -> Result<Option<Self>, String> {
        let Some(extension) = end.extensions.iter().find(|extension| extension.name == "report") else {
            return Ok(None);
        };
        if extension.value.len() > MAX_REPORT_BYTES {
            return Err(format!("its report has more than {MAX_REPORT_BYTES} bytes"));
        }
        let Ok(mut report) = serde_json::from_str::<Self>(&extension.value) else {
            return Err("its report does not have the fields of one".to_owned());
        };
        report.at = Some(now);
        report.lines.truncate(MAX_LINES);
        Ok(Some(report))
    }

    /// Names are looked up for each reader, so that an erased user's is kept nowhere.
    pub(super) async fn add_names(&mut self, tenant: &Tenant) -> Result<()> {
        for line in &mut self.lines {
            line.user_name = None;
            let Some(id) = line.user.as_deref().map(UserId::from) else { continue };
            if let Some(account) = directory::find_account(tenant, &id).await? {
                line.user_name = account.user.username.clone().or_else(|| account.user.email.clone());
            }
        }
        Ok(())
    }
}

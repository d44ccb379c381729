//! What one call works with, and who belongs at the app.

use mortise_sdk::groups::{self, Group};
use mortise_sdk::job::Line;
use mortise_sdk::users::{self, User};
use mortise_sdk::{Error, Result, log};

use crate::Config;
use crate::app::App;
use crate::budget::Budget;
use crate::ledger::Ledger;
use crate::tally::{PROBLEMS, Tally};

/// Whether the app is asked even if the ledger says that it is up to date.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    TrustLedger,
    CompareWithApp,
}

pub struct Push<'a> {
    pub config: &'a Config,
    pub budget: &'a Budget,
    pub app: App<'a>,
    pub ledger: Ledger<'a>,
    pub tally: Tally,
    /// The chosen names that no group has, once they have been looked up.
    missing_groups: Option<Vec<String>>,
}

/// The directory refuses only for want of a permission, which must not pass for one user's problem.
pub fn read_directory<T>(budget: &Budget, read: impl FnOnce() -> Result<T>) -> Result<T> {
    budget.count_use();
    read().map_err(|error| match error {
        Error::Refused(cause) => Error::unavailable(format!("the listener cannot read the directory: {cause}")),
        error => error,
    })
}

impl<'a> Push<'a> {
    pub fn new(config: &'a Config, budget: &'a Budget, is_dry_run: bool) -> Self {
        let app = App { config, budget, is_dry_run };
        let ledger = Ledger::open(config, budget, is_dry_run);
        Self { config, budget, app, ledger, tally: Tally::default(), missing_groups: None }
    }

    pub fn read_user(&self, id: &str) -> Result<Option<User>> {
        read_directory(self.budget, || users::get(id))
    }

    pub fn read_group(&self, id: &str) -> Result<Option<Group>> {
        read_directory(self.budget, || groups::get(id))
    }

    pub fn missing_groups(&mut self) -> Result<&[String]> {
        if self.missing_groups.is_none() {
            let mut missing = Vec::new();
            for name in &self.config.groups {
                if read_directory(self.budget, || groups::find(name))?.is_none() {
                    missing.push(name.clone());
                }
            }
            self.missing_groups = Some(missing);
        }
        Ok(self.missing_groups.as_deref().unwrap_or_default())
    }

    /// Whether a user gets an account. A lockout does not count, or a stranger's guesses would deactivate them.
    pub fn admits(&self, user: &User) -> bool {
        is_active(user) && user_is_chosen(self.config, user)
    }

    /// Whether a user keeps their account. While a chosen group is missing, as after a rename, its members cannot be
    /// told from those who have left it, so all stay.
    pub fn keeps(&mut self, user: &User) -> Result<bool> {
        Ok(is_active(user) && (user_is_chosen(self.config, user) || !self.missing_groups()?.is_empty()))
    }

    pub fn admits_group(&self, group: &Group) -> bool {
        self.config.groups.is_empty() || self.config.groups.contains(&group.name)
    }

    pub fn keeps_group(&mut self, group: &Group) -> Result<bool> {
        Ok(self.admits_group(group) || !self.missing_groups()?.is_empty())
    }

    pub fn note(&mut self, label: &str, text: &str, user: Option<&str>) {
        self.tally.add(label, Line::change(text, user));
    }

    pub fn note_problem(&mut self, text: &str, user: Option<&str>) {
        let whom = user.map(|id| format!("user {id}: ")).unwrap_or_default();
        if !self.app.is_dry_run {
            log::write(log::Level::Warn, &format!("{whom}{text}"));
        }
        self.tally.add(PROBLEMS, Line::problem(text, user));
    }

    /// Notes an error that concerns only one user or group, so that it holds up nobody else.
    pub fn set_aside(&mut self, result: Result<()>, what: &str, user: Option<&str>) -> Result<()> {
        match result {
            Err(Error::Refused(cause) | Error::NotFound(cause)) => {
                self.note_problem(&format!("{what}: {cause}"), user);
                Ok(())
            }
            other => other,
        }
    }
}

fn is_active(user: &User) -> bool {
    user.enabled && matches!(user.state.as_str(), "active" | "locked")
}

fn user_is_chosen(config: &Config, user: &User) -> bool {
    config.groups.is_empty() || config.groups.iter().any(|name| user.groups.contains(name))
}

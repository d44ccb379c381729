//! A full reconciliation, in steps that a later call can take up.

use mortise_sdk::job::Report;
use mortise_sdk::{Result, groups, users};
use serde::{Deserialize, Serialize};

use crate::Config;
use crate::budget::Budget;
use crate::ledger::{GroupLink, UserLink};
use crate::push::{Depth, Push, read_directory};
use crate::tally::{PROBLEMS, Tally};

/// Removals are counted before any is made, so that the brake stops all of them and not only the last.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Phase {
    #[default]
    Start,
    CountGroups,
    CountUsers,
    RemoveUsers,
    RemoveGroups,
    PushGroups,
    PushUsers,
    Done,
}

/// How far a phase has come.
#[derive(Default, Serialize, Deserialize)]
struct Position {
    /// Among the ledger's users.
    page: usize,
    offset: usize,
    /// Among the ledger's groups, by id.
    last_group: String,
    /// In a list of the directory, with the ids on that page that are done.
    cursor: Option<String>,
    done: Vec<String>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Reconciliation {
    pub is_dry_run: bool,
    /// How many removals may be made: those that an admin has approved or, once all are counted, what the brake allows.
    limit: u32,
    /// How many were counted.
    removals: u32,
    /// How many were made. Any beyond the count wait for the next reconciliation.
    removed: u32,
    /// Whether anyone in the ledger should have no active account.
    has_leavers: bool,
    phase: Phase,
    position: Position,
    tally: Tally,
}

impl Reconciliation {
    pub fn new(is_dry_run: bool, approved: u32) -> Self {
        Self { is_dry_run, limit: approved, ..Self::default() }
    }

    pub fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    /// How many removals the brake has stopped, once they are all counted.
    pub fn held(&self) -> Option<u32> {
        if matches!(self.phase, Phase::Start | Phase::CountGroups | Phase::CountUsers) || self.removals <= self.limit {
            return None;
        }
        Some(self.removals)
    }

    /// Goes on until it is done, the call's budget is used up, or the app fails.
    pub fn advance(&mut self, config: &Config) -> Result<()> {
        let budget = Budget::start();
        let mut push = Push::new(config, &budget, self.is_dry_run);
        push.tally = std::mem::take(&mut self.tally);
        let result = self.run_phases(&mut push);
        self.tally = push.tally;
        if budget.has_run_out() { Ok(()) } else { result }
    }

    fn run_phases(&mut self, push: &mut Push<'_>) -> Result<()> {
        // Looked up now, since amid a step they could pass the call's limit.
        push.missing_groups()?;
        loop {
            self.phase = match self.phase {
                Phase::Start => start(push).map(|()| Phase::CountGroups)?,
                Phase::CountGroups => self.walk_linked_groups(push).map(|()| Phase::CountUsers)?,
                Phase::CountUsers => {
                    self.walk_linked_users(push)?;
                    self.limit = push.settle_limit(self.removals, self.limit)?;
                    Phase::RemoveUsers
                }
                Phase::RemoveUsers if !self.has_leavers => Phase::RemoveGroups,
                Phase::RemoveUsers => self.walk_linked_users(push).map(|()| Phase::RemoveGroups)?,
                Phase::RemoveGroups => self.walk_linked_groups(push).map(|()| Phase::PushGroups)?,
                Phase::PushGroups => self.push_groups(push).map(|()| Phase::PushUsers)?,
                Phase::PushUsers => self.push_users(push).map(|()| Phase::Done)?,
                Phase::Done => return Ok(()),
            };
            self.position = Position::default();
        }
    }

    /// A dry run goes past the brake, to show whom it would hit.
    fn may_remove(&self) -> bool {
        self.is_dry_run || (self.held().is_none() && self.removed < self.removals)
    }

    fn walk_linked_groups(&mut self, push: &mut Push<'_>) -> Result<()> {
        if push.config.users_only {
            return Ok(());
        }
        let last = &self.position.last_group;
        let mut links: Vec<GroupLink> = push.ledger.groups().filter(|link| link.id > *last).cloned().collect();
        links.sort_by(|one, other| one.id.cmp(&other.id));

        for link in links {
            push.budget.require_room()?;
            let stays = match push.read_group(&link.id)? {
                Some(group) => push.keeps_group(&group)?,
                None => false,
            };
            if !stays && self.phase == Phase::CountGroups {
                self.removals += 1;
            } else if !stays && self.may_remove() {
                push.delete_group(&link)?;
                self.removed += 1;
            }
            self.position.last_group = link.id;
        }
        Ok(())
    }

    fn walk_linked_users(&mut self, push: &mut Push<'_>) -> Result<()> {
        let pages = push.ledger.user_page_count();
        while self.position.page < pages {
            push.budget.require_room()?;
            let number = self.position.page;
            let mut ids = push.ledger.user_page(number);
            let result = self.walk_page(push, &mut ids);
            // Also if it is unchanged, which renews it.
            push.ledger.save_user_page(number, &ids)?;
            result?;
            self.position = Position { page: number + 1, ..Position::default() };
        }
        Ok(())
    }

    fn walk_page(&mut self, push: &mut Push<'_>, ids: &mut Vec<String>) -> Result<()> {
        while let Some(id) = ids.get(self.position.offset).cloned() {
            push.budget.require_room()?;
            let user = push.read_user(&id)?;
            let stays = match &user {
                Some(user) => push.keeps(user)?,
                None => false,
            };
            if !stays {
                let Some(link) = push.ledger.user(&id) else {
                    ids.remove(self.position.offset);
                    continue;
                };
                self.visit_leaver(push, &id, &link, user.is_none())?;
            }
            self.position.offset += 1;
        }
        Ok(())
    }

    fn visit_leaver(&mut self, push: &mut Push<'_>, id: &str, link: &UserLink, is_erased: bool) -> Result<()> {
        let is_removal = push.is_removal(link, is_erased);
        if self.phase == Phase::CountUsers {
            self.has_leavers = true;
            self.removals += u32::from(is_removal);
            return Ok(());
        }
        if is_removal && !self.may_remove() {
            return Ok(());
        }
        push.deprovision(id, link, is_erased, Depth::CompareWithApp)?;
        self.removed += u32::from(is_removal);
        Ok(())
    }

    fn push_groups(&mut self, push: &mut Push<'_>) -> Result<()> {
        if push.config.users_only {
            return Ok(());
        }
        loop {
            push.budget.require_room()?;
            let page = read_directory(push.budget, || groups::list(self.position.cursor.as_deref()))?;
            for group in page.items {
                if !self.position.done.contains(&group.id) {
                    push.budget.require_room()?;
                    push.provision_group(&group, Depth::CompareWithApp)?;
                    self.position.done.push(group.id);
                }
            }
            if page.next_cursor.is_none() {
                return Ok(());
            }
            self.position = Position { cursor: page.next_cursor, ..Position::default() };
        }
    }

    fn push_users(&mut self, push: &mut Push<'_>) -> Result<()> {
        loop {
            push.budget.require_room()?;
            let page = read_directory(push.budget, || users::list(self.position.cursor.as_deref()))?;
            for user in page.items {
                if self.position.done.contains(&user.id) {
                    continue;
                }
                if !push.keeps(&user)? {
                    continue;
                }
                push.budget.require_room()?;
                push.provision(&user, Depth::CompareWithApp)?;
                self.position.done.push(user.id);
            }
            if page.next_cursor.is_none() {
                return Ok(());
            }
            self.position = Position { cursor: page.next_cursor, ..Position::default() };
        }
    }

    pub fn report(&self) -> Report {
        let mut report = Report::default();
        report.summary = self.summary();
        report.dry_run = self.is_dry_run;
        report.in_progress = !self.is_done();
        report.offers_dry_run = true;
        report.counts.clone_from(&self.tally.counts);
        report.lines.clone_from(&self.tally.lines);
        if !self.is_dry_run {
            report.held = self.held().map(|count| {
                format!(
                    "{count} users and groups would be removed, which is more than max_removals allows. \
                     Removals by events count too. Try a dry run."
                )
            });
        }
        report
    }

    fn summary(&self) -> String {
        let problems = self.tally.counts.get(PROBLEMS).copied().unwrap_or_default();
        let text = match (self.is_done(), self.is_dry_run) {
            (false, _) => "The app is being compared with the directory.",
            (true, true) if self.held().is_some() => "Nothing was changed. So many removals would need an approval.",
            (true, true) => "Nothing was changed. This is what a reconciliation would do.",
            (true, false) if problems > 0 || self.held().is_some() => "The app is not fully in step.",
            (true, false) => "The app is in step.",
        };
        text.to_owned()
    }
}

fn start(push: &mut Push<'_>) -> Result<()> {
    push.app.probe()?;
    let missing = push.missing_groups()?.to_vec();
    push.ledger.begin_reconciliation()?;
    push.ledger.renew_user_page_count()?;
    for name in missing {
        push.note_problem(
            &format!("No group is named {name}. Until one is, nobody is removed for their groups."),
            None,
        );
    }
    Ok(())
}

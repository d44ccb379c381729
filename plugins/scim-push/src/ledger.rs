//! What the listener has made or matched at the app. It touches nothing else there.
//!
//! The storage cannot list its keys, so the groups and the users' ids are also kept in numbered pages.

use std::collections::BTreeSet;

use mortise_sdk::serde_json::json;
use mortise_sdk::{Error, Result, clock, storage};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Config;
use crate::brake::Brake;
use crate::budget::Budget;

/// The longest that the storage keeps a value. Each reconciliation renews what is older than `RENEW_SECONDS`.
pub const KEEP_SECONDS: u32 = 366 * 24 * 3600;
const RENEW_SECONDS: u64 = 30 * 24 * 3600;
/// Well below a value's 64 KiB, so that names can grow.
const FULL_PAGE_BYTES: usize = 24 * 1024;
const MAX_LINK_BYTES: usize = 64 * 1024;
/// Every call reads them all.
const MAX_GROUP_PAGES: usize = 20;

const BRAKE: &str = "brake";
const USER_PAGES: &str = "users";
const GROUP_PAGES: &str = "groups";
/// A dry run's copy, with the groups that it would create.
const PLANNED_GROUP_PAGES: &str = "planned-groups";

/// A user's account at the app.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UserLink {
    /// None while it is unknown whether a creation has arrived.
    pub remote: Option<String>,
    pub is_deactivated: bool,
    /// The fingerprint of the profile that was last sent.
    pub profile: String,
    /// The attributes that were in it. Only those are ever removed.
    pub paths: BTreeSet<String>,
    /// The app's ids of their groups.
    pub groups: BTreeSet<String>,
    /// Whether a call has ended amid their memberships.
    pub is_unfinished: bool,
    /// The groups at which the app has refused a change since then, so that the next call gets further.
    pub refused: BTreeSet<String>,
    pub renewed_at: u64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct GroupLink {
    pub id: String,
    pub name: String,
    pub remote: String,
}

pub struct Ledger<'a> {
    config: &'a Config,
    budget: &'a Budget,
    is_dry_run: bool,
    group_pages: Vec<Vec<GroupLink>>,
}

impl<'a> Ledger<'a> {
    pub fn open(config: &'a Config, budget: &'a Budget, is_dry_run: bool) -> Self {
        let mut ledger = Self { config, budget, is_dry_run, group_pages: Vec::new() };
        ledger.group_pages = ledger.pages(ledger.group_list());
        ledger
    }

    /// Renews the groups, or gives a dry run its copy of them.
    pub fn begin_reconciliation(&mut self) -> Result<()> {
        if self.is_dry_run {
            self.group_pages = self.pages(GROUP_PAGES);
        }
        for number in 0..self.group_pages.len() {
            self.save_group_page(number)?;
        }
        self.set(self.group_list(), &self.group_pages.len())
    }

    pub fn user(&self, id: &str) -> Option<UserLink> {
        self.get(&format!("user/{id}"))
    }

    /// The user who has, or before their erasure had, this account.
    pub fn owner_of(&self, remote: &str) -> Option<String> {
        self.get(&format!("owner/{remote}"))
    }

    /// Stores a link, if it differs from `stored` or is due for renewal.
    pub fn save_user(&self, id: &str, link: &mut UserLink, stored: &UserLink) -> Result<()> {
        if self.is_dry_run {
            return Ok(());
        }
        if let Some(remote) = &link.remote
            && (link.remote != stored.remote || link.renewed_at + RENEW_SECONDS < clock::now())
        {
            self.set(&format!("owner/{remote}"), &id)?;
            link.renewed_at = clock::now();
        }
        if *link == *stored {
            return Ok(());
        }
        if json!(link).to_string().len() > MAX_LINK_BYTES {
            return Err(Error::refused("they are in too many groups"));
        }
        self.set(&format!("user/{id}"), &*link)
    }

    /// Notes a user before anything is done for them at the app, so that no crash leaves an account unknown.
    pub fn add_user(&self, id: &str) -> Result<()> {
        if self.is_dry_run {
            return Ok(());
        }
        let count = self.user_page_count();
        let mut number = count.saturating_sub(1);
        let mut page = self.user_page(number);
        if is_full(&page) {
            number += 1;
            page.clear();
        }
        page.push(id.to_owned());
        self.save_user_page(number, &page)?;
        if number >= count {
            self.set(USER_PAGES, &(number + 1))?;
        }
        self.set(&format!("user/{id}"), &UserLink::default())
    }

    /// The next reconciliation drops the id from its page.
    pub fn forget_user(&self, id: &str) {
        if !self.is_dry_run {
            self.budget.count_use();
            storage::take(&self.config.key(&format!("user/{id}")));
        }
    }

    pub fn user_page_count(&self) -> usize {
        self.get(USER_PAGES).unwrap_or_default()
    }

    pub fn renew_user_page_count(&self) -> Result<()> {
        self.set(USER_PAGES, &self.user_page_count())
    }

    pub fn user_page(&self, number: usize) -> Vec<String> {
        self.get(&format!("{USER_PAGES}/{number}")).unwrap_or_default()
    }

    pub fn save_user_page(&self, number: usize, ids: &[String]) -> Result<()> {
        self.set(&format!("{USER_PAGES}/{number}"), &ids)
    }

    pub fn groups(&self) -> impl Iterator<Item = &GroupLink> {
        self.group_pages.iter().flatten()
    }

    pub fn group(&self, id: &str) -> Option<GroupLink> {
        self.groups().find(|link| link.id == id).cloned()
    }

    pub fn require_room_for_group(&self) -> Result<()> {
        if self.group_pages.len() >= MAX_GROUP_PAGES && self.group_pages.iter().all(is_full) {
            return Err(Error::refused("there are too many groups; choose some in `groups`"));
        }
        Ok(())
    }

    pub fn save_group(&mut self, link: GroupLink) -> Result<()> {
        let with_room = || self.group_pages.iter().position(|page| !is_full(page));
        let number = self.page_of_group(&link.id).or_else(with_room).unwrap_or(self.group_pages.len());
        if number == self.group_pages.len() {
            self.group_pages.push(Vec::new());
            self.set(self.group_list(), &self.group_pages.len())?;
        }
        self.group_pages[number].retain(|other| other.id != link.id);
        self.group_pages[number].push(link);
        self.save_group_page(number)
    }

    pub fn forget_group(&mut self, id: &str) -> Result<()> {
        let Some(number) = self.page_of_group(id) else { return Ok(()) };
        self.group_pages[number].retain(|link| link.id != id);
        self.save_group_page(number)
    }

    pub fn brake(&self) -> Brake {
        self.get(BRAKE).unwrap_or_default()
    }

    pub fn save_brake(&self, brake: &Brake) -> Result<()> {
        self.set(BRAKE, brake)
    }

    fn page_of_group(&self, id: &str) -> Option<usize> {
        self.group_pages.iter().position(|page| page.iter().any(|link| link.id == id))
    }

    fn group_list(&self) -> &'static str {
        if self.is_dry_run { PLANNED_GROUP_PAGES } else { GROUP_PAGES }
    }

    fn save_group_page(&self, number: usize) -> Result<()> {
        self.set(&format!("{}/{number}", self.group_list()), &self.group_pages[number])
    }

    fn pages(&self, list: &str) -> Vec<Vec<GroupLink>> {
        let count: usize = self.get(list).unwrap_or_default();
        (0..count).map(|number| self.get(&format!("{list}/{number}")).unwrap_or_default()).collect()
    }

    fn get<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        self.budget.count_use();
        storage::get_json(&self.config.key(name))
    }

    fn set(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.budget.count_use();
        storage::set_json(&self.config.key(name), value, KEEP_SECONDS)
    }
}

fn is_full(page: &impl Serialize) -> bool {
    mortise_sdk::serde_json::to_vec(page).is_ok_and(|json| json.len() >= FULL_PAGE_BYTES)
}

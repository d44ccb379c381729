//! What has been changed, and what could not be.

use std::collections::BTreeMap;

use mortise_sdk::job::Line;
use serde::{Deserialize, Serialize};

pub const PROBLEMS: &str = "Problems";
pub const USERS_DEACTIVATED: &str = "Users deactivated";
pub const USERS_DELETED: &str = "Users deleted";
pub const GROUPS_DELETED: &str = "Groups deleted";
/// Of changes, and again of problems, so that neither crowds the other out.
const MAX_LINES: usize = 100;
const MAX_BYTES: usize = 8 * 1024;

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub counts: BTreeMap<String, u64>,
    pub lines: Vec<Line>,
}

impl Tally {
    pub fn removals(&self) -> u64 {
        [USERS_DEACTIVATED, USERS_DELETED, GROUPS_DELETED].into_iter().filter_map(|label| self.counts.get(label)).sum()
    }

    /// Counts every line, and keeps the first ones.
    pub fn add(&mut self, label: &str, line: Line) {
        *self.counts.entry(label.to_owned()).or_default() += 1;

        let alike: Vec<&Line> = self.lines.iter().filter(|kept| kept.problem == line.problem).collect();
        let bytes: usize = alike.iter().map(|kept| kept.text.len() + kept.user.as_ref().map_or(0, String::len)).sum();
        if alike.len() < MAX_LINES && bytes < MAX_BYTES {
            self.lines.push(line);
        }
    }
}

//! What an import tells its caller. A report stays small, however many rows it is about.

use std::collections::BTreeMap;

use mortise_model::Invalid;

const MAX_INVALID_ROWS_LISTED: usize = 1000;
const MAX_PLACES_LISTED: usize = 5;
/// A file decides how many kinds of things are left out, since each unknown field is one.
const MAX_KINDS_LEFT_OUT: usize = 1000;

/// How far an import has come, in the order of its steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    /// Only JSON has this step, which finds out what kind of file it is.
    Scanned {
        rows: usize,
    },
    Read {
        rows: usize,
    },
    Checked {
        rows: usize,
        total: usize,
    },
    /// These users are committed.
    Written {
        users: usize,
        total: usize,
    },
}

#[derive(Default)]
pub struct InvalidRows {
    pub count: usize,
    /// The first of them, each with its place and what is wrong with it.
    pub listed: Vec<(String, Invalid)>,
}

impl InvalidRows {
    pub(super) fn add(&mut self, place: String, invalid: Invalid) {
        self.count += 1;
        if self.listed.len() < MAX_INVALID_ROWS_LISTED {
            self.listed.push((place, invalid));
        }
    }
}

/// What cannot be carried over, each with the places where it was found.
pub type LeftOut = BTreeMap<String, Places>;

#[derive(Default)]
pub struct Places {
    pub count: usize,
    /// The first of them.
    pub listed: Vec<String>,
}

pub(crate) fn leave_out(all: &mut LeftOut, what: impl Into<String>, place: &str) {
    let mut what = what.into();
    if all.len() >= MAX_KINDS_LEFT_OUT && !all.contains_key(&what) {
        what = "other things, too many to list".to_owned();
    }

    let places = all.entry(what).or_default();
    places.count += 1;
    if places.listed.len() < MAX_PLACES_LISTED {
        places.listed.push(place.to_owned());
    }
}

//! Which ids, logins and identities are taken, by the tenant's users or by earlier rows of the file.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use mortise_identity::Result;
use mortise_model::{Invalid, UserId, login_key};
use mortise_store::Reader;

use super::record::Record;
use super::spool::Offset;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Name {
    Id(String),
    /// Usernames and email addresses are typed into the same field, so they share one namespace.
    Login(String),
    Link {
        instance: String,
        subject: String,
    },
}

#[derive(Debug, PartialEq)]
pub(super) enum RowStatus {
    New,
    /// The tenant has this user already, from an earlier import or otherwise.
    Present,
}

/// A record's names, each with its field. The id comes first.
fn names_of(record: &Record) -> Vec<(&'static str, Name)> {
    let mut names = Vec::new();
    if let Some(id) = &record.id {
        names.push(("id", Name::Id(id.clone())));
    }
    if let Some(username) = &record.username {
        names.push(("username", Name::Login(login_key(username))));
    }
    if let Some(email) = &record.email {
        names.push(("email", Name::Login(login_key(email))));
    }
    for link in &record.links {
        names.push(("identities", Name::Link { instance: link.instance.clone(), subject: link.subject.clone() }));
    }
    names
}

/// Whether an id alone is enough for this record. It may be of another server's user 1, whose ways in and rights must
/// not pass to the user 1 here.
fn gives_no_access(record: &Record) -> bool {
    let has_way_in = record.email.is_some()
        || record.password_hash.is_some()
        || record.totp_key.is_some()
        || !record.links.is_empty();
    !has_way_in && record.roles.is_empty() && record.memberships.is_empty() && record.attributes.is_empty()
}

/// A digest of every name in a file, from which to learn the few that are repeated.
///
/// Among a million users, two names have the same digest in about one run in a million. That makes a good row invalid,
/// never a bad one valid, and the next run has another key.
#[derive(Default)]
pub(super) struct NameDigests {
    key: RandomState,
    digests: Vec<u64>,
}

impl NameDigests {
    pub(super) fn add(&mut self, record: &Record) {
        for (_, name) in names_of(record) {
            self.digests.push(self.key.hash_one(name));
        }
    }

    pub(super) fn into_repeated(mut self) -> RepeatedNames {
        self.digests.sort_unstable();
        let runs = self.digests.chunk_by(|a, b| a == b);
        let digests: Vec<u64> = runs.filter(|run| run.len() > 1).map(|run| run[0]).collect();
        RepeatedNames { key: self.key, claimed_by: vec![None; digests.len()], digests }
    }
}

/// The names that a file has more than once. The first good row with one claims it.
pub(super) struct RepeatedNames {
    key: RandomState,
    /// Sorted.
    digests: Vec<u64>,
    /// One for each digest.
    claimed_by: Vec<Option<Offset>>,
}

impl RepeatedNames {
    /// The record's first field whose name an earlier row has claimed, and that row.
    pub(super) fn earlier_claim(&self, record: &Record) -> Option<(&'static str, Offset)> {
        for (field, name) in names_of(record) {
            if let Some(index) = self.index_of(&name)
                && let Some(row) = self.claimed_by[index]
            {
                return Some((field, row));
            }
        }
        None
    }

    pub(super) fn claim(&mut self, record: &Record, row: Offset) {
        for (_, name) in names_of(record) {
            if let Some(index) = self.index_of(&name) {
                self.claimed_by[index] = Some(row);
            }
        }
    }

    fn index_of(&self, name: &Name) -> Option<usize> {
        self.digests.binary_search(&self.key.hash_one(name)).ok()
    }
}

/// Those names of a batch of records that are taken in the tenant.
pub(super) struct TakenNames {
    /// The ids that a user or a client has or has had.
    subjects: HashSet<String>,
    by_user: HashMap<Name, UserId>,
}

impl TakenNames {
    pub(super) async fn load(reader: &mut Reader, records: &[&Record]) -> Result<Self> {
        let mut ids = Vec::new();
        let mut logins = Vec::new();
        let mut links = Vec::new();
        for record in records {
            for (_, name) in names_of(record) {
                match name {
                    Name::Id(id) => ids.push(id),
                    Name::Login(login) => logins.push(login),
                    Name::Link { instance, subject } => links.push((instance, subject)),
                }
            }
        }

        let mut taken = Self { subjects: HashSet::new(), by_user: HashMap::new() };
        for (id, user) in reader.subjects_among(&ids).await? {
            if let Some(user) = user {
                taken.by_user.insert(Name::Id(id.clone()), user);
            }
            taken.subjects.insert(id);
        }
        for (login, user) in reader.logins_among(&logins).await? {
            taken.by_user.insert(Name::Login(login), user);
        }
        for (instance, subject, user) in reader.links_among(&links).await? {
            taken.by_user.insert(Name::Link { instance, subject }, user);
        }
        Ok(taken)
    }

    /// Fails if one of the record's names is someone else's.
    pub(super) fn status_of(&self, record: &Record, is_update: bool) -> Result<RowStatus, Invalid> {
        let names = names_of(record);
        if self.is_existing_user(&names) {
            return Ok(RowStatus::Present);
        }
        let advice = if is_update {
            "a row must name one user only, and one that does more than rename them needs their present username, \
             address or link beside the id"
        } else {
            "if both are one person, try --update"
        };
        self.require_free(record, advice)?;
        Ok(RowStatus::New)
    }

    /// The user whom an update of this record is for: the only one who has any of its names.
    pub(super) fn sole_owner(&self, record: &Record) -> Option<&UserId> {
        let names = names_of(record);
        let mut owners = names.iter().filter_map(|(_, name)| self.by_user.get(name));
        let owner = owners.next()?;
        if owners.any(|other| other != owner) {
            return None;
        }

        let is_id_taken = record.id.as_ref().is_some_and(|id| self.subjects.contains(id));
        if !is_id_taken || self.is_existing_user(&names) {
            return Some(owner);
        }
        let is_owners_id = record.id.as_deref() == Some(owner.as_str());
        (is_owners_id && gives_no_access(record)).then_some(owner)
    }

    fn is_existing_user(&self, names: &[(&'static str, Name)]) -> bool {
        let Some(((_, first), others)) = names.split_first() else { return false };
        let Some(owner) = self.by_user.get(first) else { return false };
        let has_same_owner = |name: &Name| self.by_user.get(name) == Some(owner);

        match first {
            // Two servers can both have a user 1, so an id alone does not show that it is the same person.
            Name::Id(_) => others.iter().any(|(_, name)| has_same_owner(name)),
            Name::Login(_) | Name::Link { .. } => {
                others.iter().all(|(_, name)| has_same_owner(name) || matches!(name, Name::Link { .. }))
            }
        }
    }

    /// Frees a user's login and takes another for them. Returns false, and changes nothing, if someone else has that.
    pub(super) fn rename(&mut self, user: &UserId, old: &str, new: &str) -> bool {
        let new = Name::Login(login_key(new));
        if self.by_user.get(&new).is_some_and(|owner| owner != user) {
            return false;
        }
        self.by_user.remove(&Name::Login(login_key(old)));
        self.by_user.insert(new, user.clone());
        true
    }

    pub(super) fn has_user(&self, id: &str) -> bool {
        self.by_user.contains_key(&Name::Id(id.to_owned()))
    }

    /// Whether a user or a client has or has had this id.
    pub(super) fn has_given(&self, id: &str) -> bool {
        self.subjects.contains(id)
    }

    /// `advice` says what to do if one of the record's names is a user's.
    pub(super) fn require_free(&self, record: &Record, advice: &str) -> Result<(), Invalid> {
        for (field, name) in &names_of(record) {
            if let Some(owner) = self.by_user.get(name) {
                let problem =
                    format!("belongs to the user {owner}, whose id, username or email is not this row's ({advice})");
                return Err(Invalid::new(*field, problem));
            }
        }

        if let Some(id) = &record.id
            && self.subjects.contains(id)
        {
            return Err(Invalid::new("id", "is a client's or was a deleted user's, and no id is given twice"));
        }
        Ok(())
    }
}

//! Which ids, logins and identities are taken, by the tenant's users or by earlier rows of the file.

use std::collections::{HashMap, HashSet};

use mortise_identity::Result;
use mortise_model::{Invalid, UserId, login_key};
use mortise_store::Reader;

use super::record::Record;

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

#[derive(Default)]
pub(super) struct TakenNames {
    /// Every id that a user or a client has or has had.
    subjects: HashSet<String>,
    by_user: HashMap<Name, UserId>,
    by_row: HashMap<Name, String>,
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

impl TakenNames {
    pub(super) async fn load(reader: &mut Reader) -> Result<Self> {
        let mut taken = Self { subjects: reader.all_subjects().await?.into_iter().collect(), ..Self::default() };
        for (user, logins) in reader.all_logins().await? {
            for login in logins.into_iter().flatten() {
                taken.by_user.insert(Name::Login(login), user.clone());
            }
            taken.by_user.insert(Name::Id(user.to_string()), user);
        }
        for (user, instance, subject) in reader.all_links().await? {
            taken.by_user.insert(Name::Link { instance: instance.into(), subject }, user);
        }
        Ok(taken)
    }

    /// Reserves a record's names for the row at `place`, unless one of them is someone else's.
    pub(super) fn claim(&mut self, record: &Record, place: &str) -> Result<RowStatus, Invalid> {
        let names = names_of(record);
        for (field, name) in &names {
            if let Some(earlier) = self.by_row.get(name) {
                return Err(Invalid::new(*field, format!("is already used by {earlier}")));
            }
        }

        let status = if self.is_existing_user(&names) {
            RowStatus::Present
        } else {
            self.check_free(record, &names)?;
            RowStatus::New
        };
        self.by_row.extend(names.into_iter().map(|(_, name)| (name, place.to_owned())));
        Ok(status)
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

    fn check_free(&self, record: &Record, names: &[(&'static str, Name)]) -> Result<(), Invalid> {
        for (field, name) in names {
            if let Some(owner) = self.by_user.get(name) {
                let problem = format!("belongs to the user {owner}, whose id, username or email is not this row's");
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

//! Which ids, logins and identities are taken, by the tenant's users or by earlier rows of the file.

use std::collections::{HashMap, HashSet};

use mortise_model::{Invalid, UserId, login_key};
use mortise_store::Reader;

use super::record::Record;
use crate::Result;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Name {
    Id(String),
    /// Usernames and addresses are typed into one field, so one user's cannot be another's of either kind.
    Login(String),
    Link(String, String),
}

#[derive(Default)]
pub(super) struct TakenNames {
    subjects: HashSet<String>,
    by_user: HashMap<Name, UserId>,
    by_place: HashMap<Name, String>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Standing {
    New,
    /// An earlier import, or someone else, has created this user.
    Present,
}

/// Each with its field. The id comes first.
fn names_of(record: &Record) -> Vec<(&'static str, Name)> {
    let mut names = Vec::new();
    names.extend(record.id.clone().map(|id| ("id", Name::Id(id))));
    names.extend(record.username.as_deref().map(|username| ("username", Name::Login(login_key(username)))));
    names.extend(record.email.as_deref().map(|email| ("email", Name::Login(login_key(email)))));
    names.extend(
        record.links.iter().map(|link| ("identities", Name::Link(link.instance.clone(), link.subject.clone()))),
    );
    names
}

impl TakenNames {
    pub(super) async fn load(reader: &mut Reader) -> Result<Self> {
        let mut taken = Self { subjects: reader.all_subjects().await?.into_iter().collect(), ..Self::default() };
        for (user, logins) in reader.all_logins().await? {
            taken.by_user.extend(logins.into_iter().flatten().map(|login| (Name::Login(login), user.clone())));
            taken.by_user.insert(Name::Id(user.to_string()), user);
        }
        for (user, instance, subject) in reader.all_links().await? {
            taken.by_user.insert(Name::Link(instance, subject), user);
        }
        Ok(taken)
    }

    /// Takes a record's names for it, unless one of them is someone else's.
    pub(super) fn claim(&mut self, record: &Record, place: &str) -> Result<Standing, Invalid> {
        let names = names_of(record);
        for (field, name) in &names {
            if let Some(earlier) = self.by_place.get(name) {
                return Err(Invalid::new(*field, format!("is already used by {earlier}")));
            }
        }
        let standing = self.standing(record, &names)?;
        self.by_place.extend(names.into_iter().map(|(_, name)| (name, place.to_owned())));
        Ok(standing)
    }

    fn standing(&self, record: &Record, names: &[(&'static str, Name)]) -> Result<Standing, Invalid> {
        let owners: Vec<Option<&UserId>> = names.iter().map(|(_, name)| self.by_user.get(name)).collect();
        let is_present = match owners.split_first() {
            // Two servers both have a user 1, so an id alone does not make it the same person.
            Some((first @ Some(_), others)) if record.id.is_some() => others.contains(first),
            Some((first @ Some(_), _)) => {
                names.iter().zip(&owners).all(|((_, name), owner)| owner == first || matches!(name, Name::Link(..)))
            }
            _ => false,
        };
        if is_present {
            return Ok(Standing::Present);
        }
        for ((field, _), owner) in names.iter().zip(&owners) {
            if let Some(owner) = owner {
                let problem = format!("belongs to the user {owner}, whose id, username or email is not this row's");
                return Err(Invalid::new(*field, problem));
            }
        }
        let is_free = record.id.as_ref().is_none_or(|id| !self.subjects.contains(id));
        Invalid::unless(is_free, "id", "is a client's or was a deleted user's, and no id is given twice")?;
        Ok(Standing::New)
    }
}

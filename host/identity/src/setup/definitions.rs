//! Records that are stored whole and encrypted, each under its kind and id.

use std::ops::{Bound, Deref};
use std::sync::Arc;

use mortise_model::sync::ImsProject;
use mortise_model::{Invalid, Listing, Page, Role, TenantId, Timestamp};
use mortise_store::StoredDefinition;
use rpds::RedBlackTreeMapSync;
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use crate::crypto::{MasterKey, place};
use crate::mail::MailServer;
use crate::{Error, ErrorKind, Result};

/// A client, a role, a plugin instance or an IMS project.
pub trait Definition: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The kind under which it is stored.
    const KIND: &'static str;
    /// What an error calls it.
    const NOUN: &'static str;

    fn id(&self) -> &str;

    /// False for one that is found only by its id. There may be many thousands of those, so nothing walks them.
    fn is_listed(&self) -> bool {
        true
    }
}

impl Definition for Role {
    const KIND: &'static str = "role";
    const NOUN: &'static str = "role";

    fn id(&self) -> &str {
        self.id.as_str()
    }
}

impl Definition for ImsProject {
    const KIND: &'static str = "ims_project";
    const NOUN: &'static str = "IMS project";

    fn id(&self) -> &str {
        &self.id
    }
}

impl Definition for MailServer {
    const KIND: &'static str = "mail_server";
    const NOUN: &'static str = "mail server";

    fn id(&self) -> &str {
        Self::ID
    }
}

/// What a definition's ciphertext is bound to.
pub(crate) fn definition_place<T: Definition>(tenant: &TenantId, id: &str) -> String {
    place(tenant, "definitions", &format!("{}/{id}", T::KIND))
}

/// Who may change a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// The configuration file declares it, so it is read-only elsewhere.
    File,
    /// The management API and the console.
    Api,
}

impl Owner {
    /// What the store calls `declared`.
    pub fn is_file(self) -> bool {
        self == Self::File
    }
}

/// A definition, and who owns it.
pub struct Defined<T> {
    pub value: T,
    /// Whether the configuration file owns it, which makes it read-only elsewhere.
    pub declared: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl<T> Deref for Defined<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Definition> Defined<T> {
    /// One that is not in the database, because every tenant has it or because it is about to be stored.
    pub fn unstored(value: T, since: Timestamp) -> Self {
        Self { value, declared: false, created_at: since, updated_at: since }
    }

    pub(super) fn open(master_key: &MasterKey, tenant: &TenantId, stored: &StoredDefinition) -> Result<Self> {
        let value = master_key.unseal(&definition_place::<T>(tenant, &stored.id), &stored.sealed)?;
        Ok(Self { value, declared: stored.declared, created_at: stored.created_at, updated_at: stored.updated_at })
    }

    /// The value, unless the configuration file owns it.
    pub fn editable(&self) -> Result<&T> {
        if self.declared {
            return Err(ErrorKind::Declared.because("It is declared in the configuration file; change it there."));
        }
        Ok(&self.value)
    }
}

/// Who owns a definition, and since when.
#[derive(Serialize, ToSchema)]
pub struct Provenance {
    /// Whether the configuration file owns it, which makes it read-only here.
    pub declared: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl<T> From<&Defined<T>> for Provenance {
    fn from(defined: &Defined<T>) -> Self {
        Self { declared: defined.declared, created_at: defined.created_at, updated_at: defined.updated_at }
    }
}

/// A tenant's definitions of one kind, in the order of their ids.
///
/// A clone shares its entries with the original, so changing one of thousands copies only the path to it.
pub struct Definitions<T> {
    listed: RedBlackTreeMapSync<String, Arc<Defined<T>>>,
    /// Only `get`, `find` and `contains` see these.
    unlisted: RedBlackTreeMapSync<String, Arc<Defined<T>>>,
}

impl<T> Clone for Definitions<T> {
    fn clone(&self) -> Self {
        Self { listed: self.listed.clone(), unlisted: self.unlisted.clone() }
    }
}

impl<T> Default for Definitions<T> {
    fn default() -> Self {
        Self { listed: RedBlackTreeMapSync::new_sync(), unlisted: RedBlackTreeMapSync::new_sync() }
    }
}

impl<T: Definition> Definitions<T> {
    pub fn get(&self, id: &str) -> Option<&Arc<Defined<T>>> {
        self.listed.get(id).or_else(|| self.unlisted.get(id))
    }

    /// Like `get`, but one that is missing is an error.
    pub fn find(&self, id: &str) -> Result<&Arc<Defined<T>>> {
        self.get(id).ok_or_else(|| Error::not_found(T::NOUN))
    }

    pub fn contains(&self, id: &str) -> bool {
        self.get(id).is_some()
    }

    pub fn values(&self) -> impl Iterator<Item = &Arc<Defined<T>>> {
        self.listed.values()
    }

    pub fn len(&self) -> usize {
        self.listed.size()
    }

    pub fn is_empty(&self) -> bool {
        self.listed.is_empty()
    }

    /// The page that a listing asks for. Its text is searched for in each id and `name`.
    pub fn page(&self, listing: &Listing, name: impl Fn(&T) -> Option<&str>) -> Result<Page<&Arc<Defined<T>>>> {
        let wanted = usize::try_from(listing.to_fetch()?).unwrap_or_default();
        let after_cursor = self.listed.range((Bound::Excluded(listing.cursor.clone()), Bound::Unbounded));
        let matching = after_cursor.filter(|(id, defined)| listing.matches(id, name(&defined.value)));

        let items: Vec<_> = matching.map(|(_, defined)| defined).take(wanted).collect();
        Ok(listing.page(items, |defined| defined.value.id().to_owned())?)
    }

    /// Stores the definition with this id, or removes it if there is none.
    pub(super) fn set(&mut self, id: &str, defined: Option<Defined<T>>) {
        self.listed.remove_mut(id);
        self.unlisted.remove_mut(id);

        let Some(defined) = defined else { return };
        if defined.value.is_listed() {
            self.listed.insert_mut(id.to_owned(), Arc::new(defined));
        } else {
            self.unlisted.insert_mut(id.to_owned(), Arc::new(defined));
        }
    }
}

/// The error for a new record whose id is taken.
pub fn already_exists(noun: &str) -> Error {
    ErrorKind::Conflict.because(format!("Another {noun} has that id.")).in_field("id")
}

pub fn require_same_id(before: &str, after: &str) -> Result<()> {
    if before != after {
        return Err(Invalid::new("id", "cannot be changed").into());
    }
    Ok(())
}

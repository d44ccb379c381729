//! The attributes and groups that hooks set on a user.

use std::collections::{BTreeMap, BTreeSet};

use mortise_model::attribute::{self, PHONE_NUMBER_VERIFIED};
use mortise_model::{Account, GroupId, HookId, JsonObject, MembershipSource, Origin, User, UserId};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use crate::directory::{self, account_disabled, managed};
use crate::setup::{Rights, Setup};
use crate::{Result, Tenant};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct UserChanges {
    /// A null removes the attribute.
    pub(super) attributes: JsonObject,
    /// All the groups that a hook gives. One that is absent here keeps those that it gave before.
    pub(super) groups: BTreeMap<HookId, BTreeSet<GroupId>>,
}

impl UserChanges {
    pub fn is_empty(&self) -> bool {
        self.attributes.is_empty() && self.groups.is_empty()
    }

    /// The groups, and all that comes with them.
    pub(super) fn rights(&self, setup: &Setup) -> Rights {
        let mut rights = Rights::default();
        for group in self.groups.values().flatten().filter_map(|id| setup.group(id)) {
            rights.add(setup.rights_of_group(group));
        }
        rights
    }

    /// Changes `account` in memory. The attributes that a managing provider owns stay as they are.
    pub fn apply(&self, tenant: &Tenant, account: &mut Account) {
        for (hook, groups) in &self.groups {
            // A group may have been deleted while the sign-in waited.
            let existing = groups.iter().filter(|id| tenant.setup.group(id).is_some()).cloned().collect();
            account.set_groups_from(&MembershipSource::Hook(hook.clone()), existing);
        }

        let owned = managed::owned_attributes(tenant, account);
        let before = account.user.attributes.clone();
        for (name, value) in &self.attributes {
            if owned.contains(name) {
                continue;
            }
            if value.is_null() {
                account.user.attributes.remove(name);
            } else {
                account.user.attributes.insert(name.clone(), value.clone());
            }
        }
        if !self.attributes.contains_key(PHONE_NUMBER_VERIFIED) {
            attribute::unverify_changed_phone(&before, &mut account.user.attributes);
        }
    }

    pub async fn store(&self, tenant: &Tenant, tx: &mut Tx, user: &UserId, origin: &Origin) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let before = tx.lock_and_read_account(user).await?.ok_or_else(account_disabled)?;
        let mut after = before.clone();
        self.apply(tenant, &mut after);
        Box::pin(directory::update_user(tenant, tx, &before, &after, origin)).await
    }
}

pub(super) fn check_attributes(tenant: &Tenant, attributes: &JsonObject) -> Result<(), String> {
    let bytes: usize = attributes.iter().map(|(name, value)| name.len() + value.to_string().len()).sum();
    if bytes > User::MAX_ATTRIBUTE_BYTES {
        return Err("its attributes are larger than 16 KiB".to_owned());
    }
    for name in attributes.keys() {
        attribute::check_attribute_name("attributes", name).map_err(|invalid| invalid.to_string())?;
    }
    tenant.settings().check_attribute_changes(&JsonObject::new(), attributes).map_err(|invalid| invalid.to_string())
}

pub(super) fn find_groups(setup: &Setup, names: &[String]) -> Result<BTreeSet<GroupId>, String> {
    let mut groups = BTreeSet::new();
    for name in names {
        let Some(group) = setup.group_by_id_or_name(name) else {
            return Err(format!("it named the group {name:?}, which does not exist"));
        };
        groups.insert(group.id.clone());
    }
    Ok(groups)
}

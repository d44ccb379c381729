//! Bringing one user's account into line.

use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::users::User;
use mortise_sdk::{Error, Result};

use crate::app::{USERS, id_of};
use crate::ledger::UserLink;
use crate::profile::{Profile, confirmed_email, has_email, is_deactivated};
use crate::push::{Depth, Push};
use crate::tally::{USERS_DEACTIVATED, USERS_DELETED};

const NAME_TAKEN: &str = "the app has an account of this name that is not known to be theirs; see `match_by_name`";
const ANOTHERS_ACCOUNT: &str = "the app's account of this name was pushed for another user, such as a deleted one, \
    and is not handed on; rename or delete it at the app, and the next reconciliation creates a new one";

impl Push<'_> {
    /// Follows an event about a user: does whatever their present state calls for.
    pub fn sync_user(&mut self, id: &str, depth: Depth) -> Result<()> {
        let user = self.read_user(id)?;
        if let Some(user) = &user
            && self.keeps(user)?
        {
            return self.provision(user, depth);
        }
        let Some(link) = self.ledger.user(id) else { return Ok(()) };
        let is_erased = user.is_none();
        if self.is_removal(&link, is_erased) {
            return self.remove_or_hold(Some(id), |push| push.deprovision(id, &link, is_erased, depth));
        }
        self.deprovision(id, &link, is_erased, depth)
    }

    /// Creates, matches or updates the account of a user who keeps theirs.
    pub fn provision(&mut self, user: &User, depth: Depth) -> Result<()> {
        let stored = self.ledger.user(&user.id);
        let has_live_account = stored.as_ref().is_some_and(|link| link.remote.is_some() && !link.is_deactivated);
        if !has_live_account && !self.admits(user) {
            return Ok(());
        }

        let is_known = stored.is_some();
        let stored = stored.unwrap_or_default();
        let mut link = stored.clone();
        let result = self.push_user(user, &mut link, is_known, depth);
        let saved = self.ledger.save_user(&user.id, &mut link, &stored);
        self.set_aside(result.and(saved), "Not pushed", Some(&user.id))
    }

    fn push_user(&mut self, user: &User, link: &mut UserLink, is_known: bool, depth: Depth) -> Result<()> {
        let profile = Profile::of(self.config, user);
        let is_current = link.remote.is_some() && !link.is_deactivated && link.profile == profile.fingerprint();
        if is_current && (depth == Depth::TrustLedger || link.is_unfinished) {
            return self.push_memberships(&user.id, &user.groups, link, Depth::TrustLedger);
        }

        let Some(account) = self.find_account(user, &profile, link, is_known)? else {
            self.create_account(user, &profile, link, is_known)?;
            return self.push_memberships(&user.id, &user.groups, link, Depth::TrustLedger);
        };
        let remote = id_of(&account)?;
        if link.remote.as_ref() != Some(&remote) {
            if !is_known {
                self.ledger.add_user(&user.id)?;
            }
            *link = UserLink { remote: Some(remote.clone()), ..UserLink::default() };
            self.note("Users matched", "Match with an account at the app", Some(&user.id));
        }

        // A name that the app refuses must not keep someone in a group that they have left.
        let updated = self.update_account(&user.id, &remote, &account, &profile, link);
        self.set_aside(updated, "Not updated", Some(&user.id))?;
        self.push_memberships(&user.id, &user.groups, link, depth)
    }

    fn find_account(&self, user: &User, profile: &Profile, link: &UserLink, is_known: bool) -> Result<Option<Value>> {
        if is_known && let Some(account) = self.linked_account(&user.id, link)? {
            return Ok(Some(account));
        }
        let Some(name) = profile.user_name() else {
            return Err(Error::refused("they have no username or confirmed address to send as `userName`"));
        };
        let Some(account) = self.app.find(USERS, "userName", name)?.pop() else { return Ok(None) };
        self.require_match(user, &account)?;
        Ok(Some(account))
    }

    /// Without an id from the app, a creation may still have arrived and only its answer have been lost.
    fn linked_account(&self, id: &str, link: &UserLink) -> Result<Option<Value>> {
        if let Some(remote) = &link.remote {
            return self.app.get(USERS, remote);
        }
        match self.app.find(USERS, "externalId", id) {
            Ok(found) => Ok(found.into_iter().find(|account| account["externalId"] == id)),
            // Not every app can filter by it.
            Err(Error::Refused(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// A name alone proves nothing: someone could sign up as `admin`, or take the name of a person who has left.
    fn require_match(&self, user: &User, account: &Value) -> Result<()> {
        if let Some(owner) = self.ledger.owner_of(&id_of(account)?) {
            return if owner == user.id { Ok(()) } else { Err(Error::refused(ANOTHERS_ACCOUNT)) };
        }
        let external_id = account["externalId"].as_str().unwrap_or_default();
        if self.config.match_by_name || external_id == user.id {
            return Ok(());
        }
        if external_id.is_empty() && confirmed_email(user).is_some_and(|address| has_email(account, address)) {
            return Ok(());
        }
        Err(Error::refused(NAME_TAKEN))
    }

    fn create_account(&mut self, user: &User, profile: &Profile, link: &mut UserLink, is_known: bool) -> Result<()> {
        if !is_known {
            self.ledger.add_user(&user.id)?;
        }
        *link = UserLink::default();
        link.remote = Some(self.app.create(USERS, &profile.resource())?);
        link.profile = profile.fingerprint();
        link.paths = profile.paths();
        self.note("Users created", "Create", Some(&user.id));
        Ok(())
    }

    fn update_account(
        &mut self,
        id: &str,
        remote: &str,
        account: &Value,
        profile: &Profile,
        link: &mut UserLink,
    ) -> Result<()> {
        // From here on the account may be active, even if the answer is lost.
        link.is_deactivated = false;
        link.profile.clear();

        let operations = profile.differences(account, &link.paths);
        if !operations.is_empty() {
            self.app.patch(USERS, remote, &operations)?;
            let paths: Vec<&str> = operations.iter().filter_map(|operation| operation["path"].as_str()).collect();
            self.note("Users updated", &format!("Update {}", paths.join(", ")), Some(id));
        }
        link.profile = profile.fingerprint();
        link.paths = profile.paths();
        Ok(())
    }

    /// Whether deprovisioning would take anything away.
    pub fn is_removal(&self, link: &UserLink, is_erased: bool) -> bool {
        link.remote.is_some() && (!link.is_deactivated || (is_erased && self.config.delete_erased))
    }

    /// Deactivates or deletes the account of a user who does not keep theirs.
    pub fn deprovision(&mut self, id: &str, stored: &UserLink, is_erased: bool, depth: Depth) -> Result<()> {
        let mut link = stored.clone();
        let result = self.withdraw(id, &mut link, is_erased, depth);
        if result.is_ok() && (link.remote.is_none() || (is_erased && link.groups.is_empty())) {
            self.ledger.forget_user(id);
            return Ok(());
        }
        let saved = self.ledger.save_user(id, &mut link, stored);
        self.set_aside(result.and(saved), "Not removed", Some(id))
    }

    fn withdraw(&mut self, id: &str, link: &mut UserLink, is_erased: bool, depth: Depth) -> Result<()> {
        let must_delete = is_erased && self.config.delete_erased;
        if link.is_deactivated && !must_delete && (depth == Depth::TrustLedger || link.is_unfinished) {
            return self.push_memberships(id, &[], link, Depth::TrustLedger);
        }

        let Some(account) = self.linked_account(id, link)? else {
            // A wrong route answers with 404 too, and the account must not be forgotten for that.
            self.app.probe()?;
            link.remote = None;
            return Ok(());
        };
        let remote = id_of(&account)?;
        link.remote = Some(remote.clone());
        if must_delete {
            self.app.delete(USERS, &remote)?;
            link.remote = None;
            self.note(USERS_DELETED, "Delete", Some(id));
            return Ok(());
        }

        if !is_deactivated(&account) {
            self.app.patch(USERS, &remote, &[json!({ "op": "replace", "path": "active", "value": false })])?;
            self.note(USERS_DEACTIVATED, "Deactivate", Some(id));
        }
        link.is_deactivated = true;
        self.push_memberships(id, &[], link, depth)
    }
}

//! Nobody gives themselves, or takes over an account with, rights or access that they lack.
//!
//! Not all that an account can get is stored: a directory may have new groups for it, and hooks give roles and
//! attributes at each sign-in. So both are asked before anyone but an admin changes an account. They are slow, so no
//! transaction may be open during the `async` checks here.

use mortise_identity::plugins::hooks::{self, IdHooks, Potential};
use mortise_identity::setup::Rights;
use mortise_identity::{Error, ErrorKind, Result, directory, identities, plugins};
use mortise_model::{Account, Event, Identity, InstanceId, Profile, RoleId, User, UserId};
use mortise_store::EventFilter;
use serde_json::Value;

use super::{NewUser, UserFields};
use crate::Admin;

const EVENTS_AT_ONCE: i64 = 500;

impl Admin {
    /// Refuses an account that has, or could get back, a permission that the caller lacks.
    pub(super) fn require_can_change(&self, account: &Account) -> Result<()> {
        self.caller.require_superset_of(&self.tenant.setup.dormant_rights_of(account))
    }

    pub(super) fn require_can_grant_roles(&self, roles: &[RoleId]) -> Result<()> {
        self.tenant.setup.check_roles_exist("roles", roles)?;
        self.caller.require_superset_of(&self.tenant.setup.rights_beyond_default(roles))
    }

    /// Groups open clients and services as permissions do, so nobody but an admin gives one that they are not in.
    pub(super) fn require_can_grant_groups<'a>(&self, groups: impl Iterator<Item = &'a str>) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        for group in groups {
            if !self.caller.rights.groups.contains(group) {
                return Err(ErrorKind::Forbidden.because("Only an admin can give a group that they are not in."));
            }
        }
        Ok(())
    }

    /// Refuses a new user who would get a permission that the caller lacks.
    pub(super) async fn check_new_user(&self, new: &NewUser) -> Result<()> {
        let mut roles = new.roles.clone();
        roles.push(self.tenant.settings().registration.default_role.clone());
        let mut account = Account {
            user: new.user.clone(),
            roles,
            hook_roles: Vec::new(),
            memberships: Vec::new(),
            identities: Vec::new(),
        };
        new.hook_changes.apply(&self.tenant, &mut account);
        self.require_no_new_permissions(&account).await?;

        // A trackable may name an id before anyone has it.
        self.require_access_to_trackables(&new.user.id, &Rights::default()).await
    }

    /// Refuses a change by which the caller would gain something. Returns the account that was checked.
    pub(super) async fn check_no_escalation(&self, snapshot: &Account, fields: &UserFields) -> Result<Account> {
        let user = fields.apply_to(&snapshot.user)?;
        let is_own = self.caller.is_user(&snapshot.user.id);
        let takes_over = !is_own && (fields.sets_password() || redirects_mail(&snapshot.user, &user));

        let before = if takes_over { self.account_for_takeover(snapshot).await? } else { snapshot.clone() };
        let after = Account { user, roles: fields.roles.clone(), ..before.clone() };
        if is_own {
            self.require_no_own_gain(&before, &after).await?;
        } else if takes_over {
            self.require_can_take_over(&before).await?;
            self.require_can_take_over(&after).await?;
            self.require_hooks_admit(&after).await?;
            self.require_no_directory(&before)?;
        } else if after.user.is_active(self.tenant.now()) {
            self.require_no_new_permissions(&after).await?;
        }
        Ok(before)
    }

    /// The checks ran before the account was locked, so their result holds only if it has not changed since.
    pub(super) fn require_unchanged(&self, checked: &Account, locked: &Account) -> Result<()> {
        if self.caller.rights.is_admin() || is_same_holder(checked, locked) {
            return Ok(());
        }
        Err(mortise_store::Error::Conflict.into())
    }

    /// The account with the groups that its directories report now. An admin may do anything, so none is asked then.
    pub(super) async fn account_for_takeover(&self, account: &Account) -> Result<Account> {
        if !self.caller.rights.is_admin() {
            identities::refresh_groups(&self.tenant, account).await?;
        }
        let refreshed = directory::account(&self.tenant, &account.user.id).await?;
        Ok(Account::clone(&refreshed))
    }

    /// Refuses to let the caller sign in as an account that has a permission, a role, a group or a trackable that
    /// they lack. Roles and groups count even without permissions, since apps and proxies admit people by them.
    pub(super) async fn require_can_take_over(&self, account: &Account) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        let Potential { mut rights, users } = self.potential(account).await?;
        if let Some(lacking) = self.caller.rights.first_lacking(&rights) {
            return Err(cannot_take_over(&lacking));
        }

        if let Some(attribute) = self.attribute_opening_rule(&users, &[]) {
            return Err(cannot_take_over(&attribute));
        }

        self.require_organizations_of(&account.user.id).await?;

        let removed = self.roles_removed_by_caller(&account.user.id).await?;
        rights.add(self.tenant.setup.rights_beyond_default(&removed));
        if let Some(lacking) = self.caller.rights.first_lacking(&rights) {
            let text = format!("You cannot change how this user signs in: you took {lacking} from them, and lack it.");
            return Err(ErrorKind::Forbidden.because(text));
        }
        self.require_access_to_trackables(&account.user.id, &rights).await?;
        self.require_no_rights_elsewhere(&account.user, false).await
    }

    /// A user's id may also open the system that a hook takes ids from, and only that hook knows how far.
    pub(super) async fn require_no_rights_elsewhere(&self, user: &User, is_new: bool) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        let id_hooks = IdHooks::of(&self.tenant).await;
        Box::pin(plugins::dry_run(id_hooks.allow_takeover(user, is_new))).await
    }

    pub(super) async fn require_organizations_of(&self, user: &UserId) -> Result<()> {
        if self.lacks_organizations_of(user).await? {
            return Err(cannot_take_over("a membership or a role in an organization"));
        }
        Ok(())
    }

    /// Names the attributes by which a rule of forward-auth admits one of `users`, and neither the caller nor one of
    /// `also_own`.
    fn attribute_opening_rule(&self, users: &[User], also_own: &[User]) -> Option<String> {
        let mut own = vec![self.caller.person.as_ref().map(|(account, _)| &account.user)];
        own.extend(also_own.iter().map(Some));
        users.iter().find_map(|user| self.tenant.setup.attribute_opening_rule_beyond(user, &own))
    }

    /// Refuses to remove a link that keeps out someone who has left, or whose groups prevent a takeover.
    pub(super) async fn require_can_unlink(&self, identity: &Identity) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        if directory::managed::is_manager(&self.tenant, identity) {
            let text = format!("`{}` manages this user. Only an admin can remove that identity.", identity.instance);
            return Err(ErrorKind::Forbidden.because(text));
        }
        let is_present = identities::refresh_identity(&self.tenant, identity).await?;
        if !is_present && identities::is_provisioned(&self.tenant, identity) {
            let text = format!("This user has left `{}`. Only an admin can remove that identity.", identity.instance);
            return Err(ErrorKind::Forbidden.because(text));
        }

        let account = directory::account(&self.tenant, &identity.user_id).await?;
        let gives_groups = account.identity(&identity.id).is_some_and(|fresh| !fresh.profile.groups.is_empty());
        if gives_groups {
            self.require_can_take_over(&account).await?;
        }
        Ok(())
    }

    /// A directory can give its people any right tomorrow, which a way in that is made today would then have.
    pub(super) fn require_no_directory(&self, account: &Account) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        for identity in &account.identities {
            let is_asked_again = identity.revalidated && identities::is_provisioned(&self.tenant, identity);
            if is_asked_again || directory::managed::is_manager(&self.tenant, identity) {
                let text = format!("Only an admin can change how a user of `{}` signs in.", identity.instance);
                return Err(ErrorKind::Forbidden.because(text));
            }
        }
        Ok(())
    }

    /// Giving a role back is allowed, so taking it away first must not make a takeover possible.
    async fn roles_removed_by_caller(&self, user: &UserId) -> Result<Vec<RoleId>> {
        let mut roles = Vec::new();
        let mut filter = EventFilter { after: 0, kind: Event::USER_UPDATED, user: Some(user), limit: EVENTS_AT_ONCE };
        loop {
            let entries = self.tenant.read().events(filter).await?;
            let Some(last) = entries.last() else { return Ok(roles) };
            filter.after = last.id;

            for entry in &entries {
                if entry.what.actor.as_deref() == Some(self.caller.subject.as_str())
                    && let Some(Value::Array(removed)) = entry.what.details.get("removed_roles")
                {
                    roles.extend(removed.iter().filter_map(Value::as_str).map(RoleId::from));
                }
            }
        }
    }

    /// A hook that denies does not say which roles it would give, and may allow a later sign-in.
    pub(super) async fn require_hooks_admit(&self, account: &Account) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        let password = self.password_instance().await;
        if self.given_by_hooks(account, &password, &Profile::default()).await?.is_none() {
            let text = "You cannot change how this user signs in: a hook denies them, so their roles are not known.";
            return Err(ErrorKind::Forbidden.because(text));
        }
        Ok(())
    }

    async fn require_access_to_trackables(&self, user: &UserId, rights: &Rights) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        let trackables = self.tenant.read().trackables().await?;
        for trackable in trackables {
            let theirs = trackable.access_of(user.as_str(), &rights.roles);
            let callers = trackable.access_of(self.caller.subject.as_str(), &self.caller.rights.roles);
            if theirs > callers {
                return Err(cannot_take_over(&format!("access to the trackable `{}`", trackable.id)));
            }
        }
        Ok(())
    }

    /// Refuses a change after which hooks would give an account permissions that the caller lacks.
    pub(crate) async fn require_no_new_permissions(&self, after: &Account) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        let rights = self.potential_rights(after).await?;
        self.caller.require_superset_of(&rights)
    }

    /// Refuses a change to the caller's own account by which they would gain a role or a group.
    async fn require_no_own_gain(&self, before: &Account, after: &Account) -> Result<()> {
        if self.caller.rights.is_admin() {
            return Ok(());
        }
        if let Some(end) = before.user.ends_at
            && !after.user.has_ended(end)
        {
            return Err(cannot_give_self("a later end date"));
        }
        // Even one that they have through a provider or a hook would then outlast its source.
        let default_role = &self.tenant.settings().registration.default_role;
        if let Some(role) = after.roles.iter().find(|role| !before.roles.contains(role) && *role != default_role) {
            return Err(cannot_give_self(&format!("the role `{role}`")));
        }
        if let Some(group) = after.user.groups().find(|group| before.user.groups().all(|held| held != *group)) {
            return Err(cannot_give_self(&format!("the group `{group}`")));
        }

        if let Some(attribute) = self.attribute_opening_rule(std::slice::from_ref(&after.user), &[]) {
            return Err(cannot_give_self(&attribute));
        }

        let mut held = self.potential(before).await?;
        held.rights.add(self.caller.rights.clone());

        let wanted = self.potential(after).await?;
        if let Some(attribute) = self.attribute_opening_rule(&wanted.users, &held.users) {
            return Err(cannot_give_self(&attribute));
        }
        match held.rights.first_lacking(&wanted.rights) {
            Some(lacking) => Err(cannot_give_self(&lacking)),
            None => Ok(()),
        }
    }

    pub(super) async fn potential_rights(&self, account: &Account) -> Result<Rights> {
        Ok(self.potential(account).await?.rights)
    }

    /// The most that an account has, or could have after its next sign-ins, by whichever instance.
    async fn potential(&self, account: &Account) -> Result<Potential> {
        // It may be about to get its first password, at an instance where it has no identity yet.
        let password = self.password_instance().await;
        let rights = self.tenant.setup.dormant_rights_of(account);
        let mut potential = Potential { rights, users: vec![account.user.clone()] };
        potential.add(self.given_by_hooks(account, &password, &Profile::default()).await?.unwrap_or_default());
        for identity in &account.identities {
            if identity.instance != password {
                let given = self.given_by_hooks(account, &identity.instance, &identity.profile).await?;
                potential.add(given.unwrap_or_default());
            }
        }
        Ok(potential)
    }

    async fn password_instance(&self) -> InstanceId {
        match plugins::password_instance(&self.tenant).await {
            Ok(instance) => instance.id.clone(),
            Err(_) => InstanceId::password(),
        }
    }

    /// What hooks would give at a sign-in through `instance`; none if they would deny it.
    async fn given_by_hooks(
        &self,
        account: &Account,
        instance: &InstanceId,
        profile: &Profile,
    ) -> Result<Option<Potential>> {
        Box::pin(plugins::dry_run(hooks::potential(&self.tenant, account, instance, profile))).await
    }
}

/// Whether a change sends the user's reset links to another mailbox.
fn redirects_mail(before: &User, after: &User) -> bool {
    after.email.is_some() && after.email != before.email
}

/// Whether nothing that decides their rights differs. Of the identities only the profiles count, so that a sign-in,
/// which sets `last_used_at`, is no conflict.
fn is_same_holder(one: &Account, other: &Account) -> bool {
    one.user == other.user
        && one.roles == other.roles
        && one.hook_roles == other.hook_roles
        // The purge may have taken one that has expired.
        && other.memberships.iter().all(|membership| one.memberships.contains(membership))
        && profiles(one).eq(profiles(other))
}

fn profiles(account: &Account) -> impl Iterator<Item = &Profile> {
    account.identities.iter().map(|identity| &identity.profile)
}

fn cannot_give_self(lacking: &str) -> Error {
    ErrorKind::Forbidden.because(format!("You cannot give yourself {lacking}."))
}

pub(super) fn cannot_take_over(lacking: &str) -> Error {
    let text = format!("You cannot change how this user signs in: they have {lacking}, which you lack.");
    ErrorKind::Forbidden.because(text)
}

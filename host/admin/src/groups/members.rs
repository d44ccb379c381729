//! The members of a group, and the groups of a user.

use mortise_identity::last_admin::{self, GuardedTx};
use mortise_identity::setup::AccessFilter;
use mortise_identity::{Error, ErrorKind, Result, directory};
use mortise_model::permission::{USERS_READ, USERS_WRITE};
use mortise_model::{Account, GroupId, Invalid, Listing, Membership, MembershipSource, Page, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Admin;
use crate::access::query_of;

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MembershipTerms {
    /// Without it, the membership lasts until it is ended.
    pub expires_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
pub struct MembershipView {
    #[schema(value_type = String)]
    pub group: GroupId,
    /// The group's name.
    pub name: String,
    /// `admin`, `file`, `import`, `scim`, `instance:ID` or `hook:ID`.
    #[schema(value_type = String)]
    pub source: MembershipSource,
    pub expires_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
pub struct MemberView {
    /// The user's id.
    pub id: UserId,
    pub username: Option<String>,
    pub email: Option<String>,
    pub display_name: Option<String>,
    /// One for each source that has put them in this group.
    pub memberships: Vec<MembershipView>,
}

impl Admin {
    /// A group's own members, also those by a tie, without those of its subgroups.
    pub async fn list_members(&self, id: &GroupId, listing: &Listing) -> Result<Page<MemberView>> {
        let has_ties = !self.get_group(id)?.group.provider_groups.is_empty();
        let page = if has_ties || !listing.q.is_empty() {
            let filters = [AccessFilter::Member(id.clone())];
            self.find_accounts(&query_of(listing), &filters).await?.map(|account| account.user.id.clone())
        } else {
            // This way need not pass over the other users.
            let mut reader = self.tenant.read();
            let users = reader.members_of(id, &listing.cursor, self.tenant.now(), listing.to_fetch()?).await?;
            listing.page(users, UserId::to_string)?
        };

        let mut items = Vec::new();
        for user in &page.items {
            let Some(account) = directory::find_account(&self.tenant, user).await? else { continue };
            let mut memberships = self.membership_views(&account);
            memberships.retain(|membership| membership.group == *id);
            if !memberships.is_empty() {
                let user = account.user.clone();
                items.push(MemberView {
                    id: user.id,
                    username: user.username,
                    email: user.email,
                    display_name: user.display_name,
                    memberships,
                });
            }
        }
        Ok(Page { items, next_cursor: page.next_cursor })
    }

    pub async fn memberships_of(&self, user: &UserId) -> Result<Vec<MembershipView>> {
        self.require_helpdesk_of(user, USERS_READ).await?;
        let account = directory::account(&self.tenant, user).await?;
        Ok(self.membership_views(&account))
    }

    /// The user who has this id, address or username.
    pub async fn find_member_to_add(&self, text: &str) -> Result<UserId> {
        self.caller.require(USERS_READ)?;
        let mut reader = self.tenant.read();
        if let Some(user) = reader.user(&UserId::from(text)).await? {
            return Ok(user.id);
        }
        // Anyone can claim an address that they do not own.
        if let Some(user) = reader.user_by_email(text).await?
            && user.email_verified
        {
            return Ok(user.id);
        }
        match reader.user_by_username(text).await? {
            Some(user) => Ok(user.id),
            None => Err(Invalid::new("user", "is nobody's username, confirmed address or ID").into()),
        }
    }

    /// Adds a member, or changes when their membership expires.
    pub async fn put_member(&self, id: &GroupId, user: &UserId, terms: MembershipTerms) -> Result<()> {
        self.caller.require(USERS_WRITE)?;
        let membership =
            Membership { group: id.clone(), source: MembershipSource::Admin, expires_at: terms.expires_at };
        Invalid::unless(!membership.is_expired(self.tenant.now()), "expires_at", "must be in the future")?;
        if self.caller.is_user(user) && !self.caller.rights.is_admin() {
            let text = "You cannot give yourself a group, or change how long you are in one.";
            return Err(ErrorKind::Forbidden.because(text));
        }

        // Hooks may give more for the group's roles. They are slow, so they are asked before the transaction.
        let snapshot = directory::account(&self.tenant, user).await?;
        self.require_no_new_permissions(&with_membership(&snapshot, &membership)).await?;

        let (mut tx, before) = self.begin_membership_change(id, user).await?;
        let setup = &self.tenant.setup;
        if let Some(group) = setup.group(id) {
            self.require_no_wider_helpdesk(setup, group, &before)?;
        }
        let after = with_membership(&before, &membership);
        directory::update_user(&self.tenant, &mut tx, &before, &after, &self.origin()).await?;
        tx.commit().await
    }

    /// Ends the membership that an admin gave. An import does not run again, so an admin ends its memberships too.
    pub async fn remove_member(&self, id: &GroupId, user: &UserId) -> Result<()> {
        self.caller.require(USERS_WRITE)?;
        let (mut tx, before) = self.begin_membership_change(id, user).await?;
        let mut after = before.clone();
        after.memberships.retain(|held| {
            held.group != *id || !matches!(held.source, MembershipSource::Admin | MembershipSource::Import)
        });

        if after.memberships.len() == before.memberships.len() {
            let memberships = self.tenant.setup.memberships_of(&before);
            let Some(other) = memberships.iter().find(|held| held.group == *id) else {
                return Err(Error::not_found("member"));
            };
            let text = format!("This membership comes from `{}`, and only that source ends it.", other.source);
            return Err(ErrorKind::Conflict.because(text));
        }
        directory::update_user(&self.tenant, &mut tx, &before, &after, &self.origin()).await?;
        tx.commit().await
    }

    /// The group is read under the management lock, so that it cannot gain a role between the check and the commit.
    async fn begin_membership_change(&self, id: &GroupId, user: &UserId) -> Result<(GuardedTx, Account)> {
        let (mut tx, setup) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
        self.require_holds_all_of(&setup.rights_of_group(setup.groups.find(id.as_str())?))?;
        let account = tx.lock_and_read_account(user).await?.ok_or_else(|| Error::not_found("user"))?;
        self.caller.require_superset_of(&setup.dormant_rights_of(&account))?;
        Ok((tx, account))
    }

    fn membership_views(&self, account: &Account) -> Vec<MembershipView> {
        let setup = &self.tenant.setup;
        let mut views = Vec::new();
        for Membership { group, source, expires_at } in setup.memberships_of(account) {
            if let Some(name) = setup.group(&group).map(|stored| stored.name.clone()) {
                views.push(MembershipView { group, name, source, expires_at });
            }
        }
        views.sort_by(|a, b| a.name.cmp(&b.name));
        views
    }
}

fn with_membership(account: &Account, membership: &Membership) -> Account {
    let mut after = account.clone();
    after.memberships.retain(|held| held.group != membership.group || held.source != membership.source);
    after.memberships.push(membership.clone());
    after
}

//! The rule that no change may leave a tenant without an admin who can sign in.
//!
//! Whatever could do that runs in a [`GuardedTx`], whose commit looks at the result, not at the kind of change. It
//! holds the management lock, so two changes cannot each count on the admin whom the other takes away.
//!
//! What a provider reports and what the configuration file declares are not guarded: their word is final.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use mortise_model::{Account, GroupId, RoleId, Timestamp, UserId};
use mortise_store::{Reader, Tx};

use crate::identities::{Entrance, Obstacle, WaysIn};
use crate::setup::Setup;
use crate::{Caller, Error, ErrorKind, Result, Tenant, directory, text};

/// The search ends at the first admin who can sign in, which is nearly always among these.
const ADMINS_AT_ONCE: i64 = 10;

/// A transaction that does not commit if it locks the last admin out.
pub struct GuardedTx {
    tx: Tx,
    /// None if there is nobody to lock out.
    before: Option<Before>,
}

/// Who could sign in when the transaction began.
struct Before {
    ways_in: WaysIn,
    admin: UserId,
    given: Given,
    /// An admin counts only if their account has not ended by then.
    until: Timestamp,
}

/// How an admin has that role.
#[derive(Clone, Copy, PartialEq)]
enum Given {
    /// They were given it or a role that includes it, or have it by a membership that neither expires nor comes from a
    /// provider.
    Directly,
    /// By a provider's group, a hook or a membership that expires, any of which can end by itself.
    Indirectly,
}

/// Begins a change to a tenant's set-up. Returns the set-up as it is under the management lock.
pub async fn begin_setup_change(tenant: &Tenant, caller: &Caller) -> Result<(GuardedTx, Arc<Setup>)> {
    let ways_in = Box::pin(WaysIn::of(tenant)).await;
    let (mut tx, setup) = tenant.begin_management().await?;
    let before = Box::pin(find_before(&mut tx, &ways_in, &setup, caller)).await?;
    Ok((GuardedTx { tx, before }, setup))
}

/// Begins the caller's change to their own account, which is locked and returned. Only an admin's takes the management
/// lock, so that other users can neither wait for it nor hold it up.
pub async fn begin_own_change(tenant: &Tenant, caller: &Caller) -> Result<(GuardedTx, Account)> {
    let id = caller.user_id()?;
    let mut tx = tenant.write().await?;
    let account = tx.lock_and_read_account(id).await?.ok_or_else(|| Error::not_found("user"))?;
    // Giving them the role takes their lock too, so nobody can count on them before this has committed.
    if !tenant.setup.rights_of(&account).is_admin() {
        return Ok((GuardedTx { tx, before: None }, account));
    }

    // The management lock must be taken before the user's.
    drop(tx);
    Box::pin(begin_user_change(tenant, caller, id)).await
}

/// Begins a manager's change to one user, who is locked and returned.
pub async fn begin_user_change(tenant: &Tenant, caller: &Caller, id: &UserId) -> Result<(GuardedTx, Account)> {
    // Only an admin can be the last one, so a change to anyone else loads no plugin and reads no other user.
    let snapshot = directory::find_account(tenant, id).await?;
    let mut ways_in = None;
    if snapshot.is_some_and(|account| tenant.setup.rights_of(&account).is_admin()) {
        ways_in = Some(Box::pin(WaysIn::of(tenant)).await);
    }

    let (mut tx, setup) = tenant.begin_management().await?;
    let account = tx.lock_and_read_account(id).await?.ok_or_else(|| Error::not_found("user"))?;
    if !setup.rights_of(&account).is_admin() {
        return Ok((GuardedTx { tx, before: None }, account));
    }

    let ways_in = match ways_in {
        Some(ways_in) => ways_in,
        // They have only just become an admin.
        None => Box::pin(WaysIn::of(tenant)).await,
    };
    let before = Box::pin(find_before(&mut tx, &ways_in, &setup, caller)).await?;
    Ok((GuardedTx { tx, before }, account))
}

/// If the tenant has admins and none of them can sign in: one of them, with what is in their way.
pub async fn locked_out_admin(tenant: &Tenant) -> Result<Option<(UserId, Obstacle)>> {
    let mut reader = tenant.read();
    let Some(admin) = any_admin(&mut reader, &tenant.setup).await? else { return Ok(None) };
    let ways_in = WaysIn::of(tenant).await;
    if admin_with_way_in(&mut reader, &ways_in, tenant.now()).await?.is_some() {
        return Ok(None);
    }

    let Some(account) = reader.account(&admin).await? else { return Ok(None) };
    let obstacle = ways_in.find(&mut reader, &account, Entrance::default()).await?.err();
    Ok(obstacle.map(|obstacle| (admin, obstacle)))
}

/// An enabled user who was given `admin` or a role that includes it, or else a member of a group that gives it.
/// One whose account has ended counts, so that the passing of time never opens the link for the first admin.
pub async fn any_admin(reader: &mut Reader, setup: &Setup) -> Result<Option<UserId>> {
    for role in setup.admin_roles() {
        if let Some(admin) = reader.holders_of(&role, 1).await?.pop() {
            return Ok(Some(admin));
        }
    }
    for group in setup.admin_groups() {
        if let Some(admin) = reader.members_of(&group.id, "", setup.membership_time(), 1).await?.pop() {
            return Ok(Some(admin));
        }
    }
    Ok(None)
}

impl GuardedTx {
    pub async fn commit(self) -> Result<()> {
        let Self { mut tx, before } = self;
        if let Some(before) = &before {
            Box::pin(require_remaining_admin(&mut tx, before)).await?;
        }
        Ok(tx.commit().await?)
    }
}

impl Deref for GuardedTx {
    type Target = Tx;

    fn deref(&self) -> &Tx {
        &self.tx
    }
}

impl DerefMut for GuardedTx {
    fn deref_mut(&mut self) -> &mut Tx {
        &mut self.tx
    }
}

/// None if no admin can sign in, so that such a tenant can still be set up and mended.
async fn find_before(tx: &mut Tx, earlier: &WaysIn, setup: &Arc<Setup>, caller: &Caller) -> Result<Option<Before>> {
    let ways_in = earlier.under(setup.clone()).await;
    // If there is an admin without an end date, one must remain. Otherwise any admin must.
    let horizons = [Timestamp::NEVER, ways_in.tenant().now()];
    for until in horizons {
        if let Some(admin) = admin_with_way_in(tx, &ways_in, until).await? {
            return Ok(Some(Before { ways_in, admin, given: Given::Directly, until }));
        }
    }

    // No index finds the admins that providers' groups make, but the caller may be one, and must not lock themselves out.
    let Ok(admin) = caller.user_id() else { return Ok(None) };
    for until in horizons {
        if refusal_for(tx, &ways_in, admin, Given::Indirectly, until).await?.is_none() {
            return Ok(Some(Before { ways_in, admin: admin.clone(), given: Given::Indirectly, until }));
        }
    }
    Ok(None)
}

async fn require_remaining_admin(tx: &mut Tx, before: &Before) -> Result<()> {
    let tenant = before.ways_in.tenant();
    let setup = tenant.core.setup_at_commit(tx, &tenant.setup).await?;
    let ways_in = before.ways_in.under(setup).await;

    let Some(refusal) = refusal_for(tx, &ways_in, &before.admin, before.given, before.until).await? else {
        return Ok(());
    };
    if admin_with_way_in(tx, &ways_in, before.until).await?.is_some() {
        return Ok(());
    }
    Err(refusal)
}

/// Someone who was given `admin`, or a role that includes it, directly or by a lasting membership, and can sign in.
async fn admin_with_way_in(reader: &mut Reader, ways_in: &WaysIn, until: Timestamp) -> Result<Option<UserId>> {
    for role in ways_in.tenant().setup.admin_roles() {
        if let Some(admin) = holder_with_way_in(reader, ways_in, &role, until).await? {
            return Ok(Some(admin));
        }
    }
    Box::pin(group_admin_with_way_in(reader, ways_in, until)).await
}

async fn holder_with_way_in(
    reader: &mut Reader,
    ways_in: &WaysIn,
    role: &RoleId,
    until: Timestamp,
) -> Result<Option<UserId>> {
    let mut after = UserId::default();
    loop {
        let admins = reader.holders_with_identity(role, &after, ADMINS_AT_ONCE).await?;
        if admins.is_empty() {
            return Ok(None);
        }
        for admin in admins {
            if refusal_for(reader, ways_in, &admin, Given::Directly, until).await?.is_none() {
                return Ok(Some(admin));
            }
            after = admin;
        }
    }
}

async fn group_admin_with_way_in(reader: &mut Reader, ways_in: &WaysIn, until: Timestamp) -> Result<Option<UserId>> {
    let tenant = ways_in.tenant();
    let groups: Vec<GroupId> = tenant.setup.admin_groups().into_iter().map(|group| group.id.clone()).collect();
    for group in groups {
        let mut after = UserId::default();
        loop {
            let members = reader.members_of(&group, after.as_str(), tenant.now(), ADMINS_AT_ONCE).await?;
            if members.is_empty() {
                break;
            }
            for member in members {
                if refusal_for(reader, ways_in, &member, Given::Directly, until).await?.is_none() {
                    return Ok(Some(member));
                }
                after = member;
            }
        }
    }
    Ok(None)
}

/// The first members of each group that makes admins.
pub async fn some_group_admins(tenant: &Tenant, reader: &mut Reader) -> Result<Vec<UserId>> {
    let mut admins = Vec::new();
    for group in tenant.setup.admin_groups() {
        admins.extend(reader.members_of(&group.id, "", tenant.now(), ADMINS_AT_ONCE).await?);
    }
    Ok(admins)
}

/// The error if this were the last admin; none if they are an admin who can sign in.
async fn refusal_for(
    reader: &mut Reader,
    ways_in: &WaysIn,
    id: &UserId,
    given: Given,
    until: Timestamp,
) -> Result<Option<Error>> {
    let Some(account) = reader.account(id).await? else { return Ok(Some(no_admin_left())) };
    let is_admin = match given {
        Given::Directly => {
            let setup = &ways_in.tenant().setup;
            setup.gives_admin(&account.roles) || setup.is_admin_by_lasting_membership(&account)
        }
        Given::Indirectly => ways_in.tenant().setup.rights_of(&account).is_admin(),
    };
    if !is_admin || account.user.has_ended(until) {
        return Ok(Some(no_admin_left()));
    }

    let obstacle = ways_in.find_certain(reader, &account).await?.err();
    Ok(obstacle.map(locked_out))
}

fn no_admin_left() -> Error {
    ErrorKind::Conflict.because(text!("This is the last admin. Make another one first."))
}

fn locked_out(obstacle: Obstacle) -> Error {
    let text = match obstacle {
        Obstacle::Disabled => return no_admin_left(),
        Obstacle::NoFirstFactor => text!(
            "This is the last admin, and they would have no way to sign in. Give them another one, or make another admin, first."
        ),
        Obstacle::DirectoryOff(instance) => text!(
            "This is the last admin, and they cannot sign in while {provider} is off. Make an admin who does not come from there first.",
            provider = instance
        ),
        Obstacle::UnusableSecondFactor(instance) => text!(
            "This is the last admin, and they could not give their second factor at {provider}. Remove that factor, or make another admin, first.",
            provider = instance
        ),
        Obstacle::NoFactorToEnrol => text!(
            "This is the last admin, and they would need a second factor that no provider offers them. Add such a provider first, or do not demand one."
        ),
    };
    ErrorKind::Conflict.because(text)
}

//! `role.gained` and `role.lost`.
//!
//! A user's roles follow from many things, so the events come from one comparison: of the roles that they have with
//! those that were last announced. A change to one user is compared in its own transaction. A change to a definition,
//! an import and an expiry are compared in the background, a batch at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mortise_model::{Account, Event, NewEvent, Origin, Span, Subject, TenantId, Timestamp, UserId};
use mortise_store::{AnnouncedRoles, RoleSweep, Tx};

use crate::setup::Setup;
use crate::{Core, Result, Tenant};

/// Small enough that a sign-in never waits long behind a batch.
const BATCH_SIZE: i64 = 100;
/// Then the other tenants have their turn.
const BATCHES_PER_ROUND: usize = 100;
/// A request may not yet have seen a definition that another node has changed, so its comparison is repeated.
const SECOND_LOOK: Span = Span::minutes(1);

/// A disabled listener counts too, because its backlog goes on growing.
fn is_wanted(setup: &Setup) -> bool {
    setup
        .listeners
        .values()
        .any(|record| record.listener.wants(Event::ROLE_GAINED) || record.listener.wants(Event::ROLE_LOST))
}

/// Call it for a user who has just been stored, so that their first roles count as gained.
pub async fn note_new_user(tenant: &Tenant, tx: &mut Tx, user: &UserId) -> Result<()> {
    if is_wanted(&tenant.setup) {
        let nothing = AnnouncedRoles { roles: BTreeSet::new(), recheck_at: Some(tenant.now()) };
        tx.put_announced_roles(user, &nothing).await?;
    }
    Ok(())
}

/// Call it before a change, in case the first sweep has not reached the user yet.
pub(crate) async fn note_state_before(tenant: &Tenant, tx: &mut Tx, before: &Account) -> Result<()> {
    if is_wanted(&tenant.setup) && tx.announced_roles(&before.user.id).await?.is_none() {
        tx.put_announced_roles(&before.user.id, &present_roles(&tenant.setup, before, tenant.now())).await?;
    }
    Ok(())
}

/// The roles that a user loses by being erased. Record the events after the erasure, which would blank them.
pub(crate) async fn losses_by_erasure(tenant: &Tenant, tx: &mut Tx, account: &Account) -> Result<Vec<Event>> {
    if !is_wanted(&tenant.setup) {
        return Ok(Vec::new());
    }
    let roles = match tx.announced_roles(&account.user.id).await? {
        Some(announced) => announced.roles,
        None => tenant.setup.rights_of(account).roles,
    };
    Ok(roles.into_iter().map(|role| Event::RoleLost { role }).collect())
}

/// Compares the roles of the users whom a transaction has changed.
pub(crate) async fn follow(tenant: &Tenant, tx: &mut Tx, events: &[NewEvent]) -> Result<()> {
    if !is_wanted(&tenant.setup) {
        return Ok(());
    }
    let mut changed: BTreeMap<UserId, Origin> = BTreeMap::new();
    for event in events {
        if let Some(user) = &event.user_id
            && may_change_roles(&event.event)
        {
            changed.insert(user.clone(), event.origin.clone());
        }
    }
    if changed.is_empty() {
        return Ok(());
    }

    // A long job, such as a directory's sync, holds a set-up that may be minutes old.
    let latest = tenant.core.last_known_tenant(tenant.id()).unwrap_or_else(|| tenant.clone());
    let setup = Box::pin(tenant.core.setup_at_commit(tx, &latest.setup)).await?;
    let now = tenant.now();
    let second_look = now + SECOND_LOOK;
    for (user, origin) in changed {
        let Some(account) = tx.lock_and_read_account(&user).await? else { continue };
        let mut present = present_roles(&setup, &account, now);
        present.recheck_at = Some(present.recheck_at.map_or(second_look, |expiry| expiry.min(second_look)));
        announce(tx, &user, &present, &origin).await?;
    }
    Ok(())
}

fn may_change_roles(event: &Event) -> bool {
    matches!(
        event,
        Event::UserCreated { .. }
            | Event::UserUpdated { .. }
            | Event::IdentityLinked { .. }
            | Event::IdentityUnlinked { .. }
            | Event::IdentityUpdated { .. }
            | Event::IdentityGone { .. }
            | Event::IdentityReturned { .. }
    )
}

fn present_roles(setup: &Setup, account: &Account, now: Timestamp) -> AnnouncedRoles {
    let expiries = account.memberships.iter().filter_map(|membership| membership.expires_at);
    let next_expiry = expiries.filter(|expiry| *expiry > now).min();
    AnnouncedRoles { roles: setup.rights_of(account).roles, recheck_at: next_expiry }
}

/// The first comparison of a user who is older than the listener only notes what they have.
async fn announce(tx: &mut Tx, user: &UserId, present: &AnnouncedRoles, origin: &Origin) -> Result<()> {
    if let Some(announced) = tx.announced_roles(user).await? {
        if announced == *present {
            return Ok(());
        }
        for role in announced.roles.difference(&present.roles) {
            tx.record(Event::RoleLost { role: role.clone() }.by(origin).about(user));
        }
        for role in present.roles.difference(&announced.roles) {
            tx.record(Event::RoleGained { role: role.clone() }.by(origin).about(user));
        }
    }
    Ok(tx.put_announced_roles(user, present).await?)
}

/// Call it after a change to a definition, with the sweep that was under way before. The events of a plugin's change
/// then name it, so that a listener is not told of its own.
///
/// A sweep cannot tell whose change has caused what. So one that is also for someone else's names nobody, or the
/// listener would miss an event.
pub async fn attribute_sweep(tx: &mut Tx, earlier: Option<RoleSweep>, origin: &Origin) -> Result<()> {
    let Some(Subject::Plugin(plugin)) = &origin.actor else { return Ok(()) };
    let mut chain = i64::from(origin.chain);
    if let Some(earlier) = earlier {
        if earlier.actor.as_ref() != Some(plugin) {
            return Ok(());
        }
        chain = chain.max(earlier.chain);
    }
    Ok(tx.attribute_role_sweep(plugin, chain).await?)
}

async fn origin_of_sweep(tx: &mut Tx) -> Result<Origin> {
    let Some(sweep) = tx.role_sweep().await? else { return Ok(Origin::server()) };
    let chain = u8::try_from(sweep.chain).unwrap_or(u8::MAX);
    Ok(Origin { actor: sweep.actor.map(Subject::Plugin), chain, ..Origin::server() })
}

/// One round of the background job. One tenant's failure does not stop the others.
pub(crate) async fn check_due(core: &Arc<Core>) -> Result<()> {
    let mut outcome = Ok(());
    for id in core.store().tenants_with_roles_to_check(core.now()).await? {
        if let Err(error) = Box::pin(check_tenant(core, &id)).await {
            outcome = Err(error);
        }
    }
    outcome
}

async fn check_tenant(core: &Arc<Core>, id: &TenantId) -> Result<()> {
    let Some(tenant) = core.tenant(id).await? else { return Ok(()) };
    for _ in 0..BATCHES_PER_ROUND {
        let began = core.now();
        if !check_batch(&tenant).await? {
            break;
        }
        core.store().let_others_write(began.until(core.now()).into()).await;
    }
    Ok(())
}

/// Returns whether more users may be waiting.
async fn check_batch(tenant: &Tenant) -> Result<bool> {
    let (mut tx, setup) = tenant.begin_management().await?;
    let now = tenant.now();
    let by_server = Origin::server();
    let of_sweep = origin_of_sweep(&mut tx).await?;
    let mut users = tx.users_due_for_role_check(now, BATCH_SIZE).await?;
    users.extend(tx.advance_role_sweep(BATCH_SIZE).await?);

    let wanted = is_wanted(&setup);
    for user in &users {
        if !wanted {
            tx.delete_announced_roles(user).await?;
        } else if let Some(account) = tx.lock_and_read_account(user).await? {
            // An expiry or an import is not the doing of whoever has caused the sweep.
            let is_of_sweep = of_sweep.actor.is_some() && !is_due(&mut tx, user, now).await?;
            let origin = if is_of_sweep { &of_sweep } else { &by_server };
            announce(&mut tx, user, &present_roles(&setup, &account, now), origin).await?;
        }
    }
    tx.commit().await?;
    Ok(users.len() as i64 >= BATCH_SIZE)
}

async fn is_due(tx: &mut Tx, user: &UserId, now: Timestamp) -> Result<bool> {
    let recheck_at = tx.announced_roles(user).await?.and_then(|announced| announced.recheck_at);
    Ok(recheck_at.is_some_and(|at| at <= now))
}

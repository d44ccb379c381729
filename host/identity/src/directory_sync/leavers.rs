//! The people whom a complete listing has missed, or has named as disabled.

use std::collections::HashSet;

use mortise_model::{DirectoryEntry, DirectoryOutcome, Event, Identity, IdentityId, Timestamp};

use super::run::Run;
use crate::directory::provisioning;
use crate::identities::{self, brake};
use crate::setup::ActiveInstance;
use crate::{Result, Tenant};

const PAGE_SIZE: i64 = 500;

#[derive(Default)]
struct Missing {
    people: Vec<IdentityId>,
    entries: Vec<DirectoryEntry>,
    /// How many others have been dropped under the present allowance, and are not back.
    dropped_before: usize,
}

pub(super) async fn after_listing(run: &mut Run, instance: &ActiveInstance) -> Result<()> {
    run.catch_up().await?;
    let history = brake::history(&run.tenant, &run.record).await?;
    let missing = find_missing(run, &instance.authority(), &history.dropped).await?;
    let present = run.tenant.read().count_present_identities(&instance.id).await?;
    let is_held = needs_approval(run, &missing, &history.held, present);

    if is_held {
        run.report.outcome = DirectoryOutcome::Held;
    }
    if is_held || run.is_dry {
        let tally = if is_held { &mut run.report.held } else { &mut run.report.disabled };
        for entry in missing.entries {
            tally.add(entry);
        }
    }
    if run.is_dry {
        return Ok(());
    }
    if is_held {
        return brake::hold_instead(&run.tenant, &run.record, missing.people).await;
    }

    let since = run.report.started_at;
    brake::spend(&run.tenant, &run.record, &missing.people).await?;
    disable(run, &missing.people, since).await?;
    brake::hold_instead(&run.tenant, &run.record, Vec::new()).await
}

fn needs_approval(run: &Run, missing: &Missing, held: &[IdentityId], present: usize) -> bool {
    if missing.people.is_empty() || run.record.max_leavers_percent == Some(100) {
        return false;
    }
    // Only an admin, or the return of some of them, ends a hold. Otherwise the next sync would do what this one may not.
    let missed: HashSet<&IdentityId> = missing.people.iter().collect();
    if !held.is_empty() && held.iter().all(|id| missed.contains(id)) {
        return true;
    }

    // Strangers whom a wrong search has brought in must not loosen the brake.
    let strangers = if run.is_dry { 0 } else { run.report.created.count };
    // A listing that knows none of our people is a mistake sooner than the end of a small company.
    if run.present.len() <= strangers && missed.len() > 1 && run.record.max_leavers_percent.is_none() {
        return true;
    }
    let people = present.saturating_sub(strangers) + missing.dropped_before;
    missed.len() + missing.dropped_before > run.record.allowed_leavers(people)
}

pub(super) async fn approve(run: &mut Run, hold: &str) -> Result<()> {
    let (people, since) = brake::held_people(&run.tenant, &run.record, hold).await?;
    disable(run, &people, since).await?;
    let event = Event::DirectoryHoldApproved { instance: run.record.id.clone(), disabled: run.report.disabled.count };
    brake::settle(&run.tenant, &run.record, hold, event, &run.origin).await
}

async fn find_missing(run: &mut Run, authority: &str, dropped: &HashSet<IdentityId>) -> Result<Missing> {
    let mut missing = Missing::default();
    let mut after = String::new();
    loop {
        run.keep_lease().await?;
        let page = run.tenant.read().identities_at(&run.record.id, &after, PAGE_SIZE).await?;
        let Some(last) = page.last() else { return Ok(missing) };
        after.clone_from(&last.subject);

        for identity in page {
            if identity.authority != authority || run.present.contains(&identity.subject) {
                continue;
            }
            if run.is_overtaken_at(Some(identity.created_at)) || run.is_overtaken_at(identity.last_used_at) {
                continue;
            }
            if has_something_to_lose(&run.tenant, &identity).await? {
                missing.entries.push(DirectoryEntry::user(&identity.user_id));
                missing.people.push(identity.id);
            } else if dropped.contains(&identity.id) {
                missing.dropped_before += 1;
            }
        }
    }
}

/// Only the identity that a user came from is marked as gone. Any other has been dealt with if nothing is left of it.
async fn has_something_to_lose(tenant: &Tenant, identity: &Identity) -> Result<bool> {
    if identity.is_gone() || identities::scim::is_waiting(identity) {
        return Ok(false);
    }
    if !identity.profile.groups.is_empty() {
        return Ok(true);
    }
    let Some(account) = tenant.read().account(&identity.user_id).await? else { return Ok(false) };
    if provisioning::source_of(tenant, &account).is_some_and(|(source, _)| source.id == identity.id) {
        return Ok(true);
    }

    let ends_all = identities::is_provisioned(tenant, identity);
    let sessions = tenant.read().live_sessions_of(&identity.user_id, tenant.now()).await?;
    Ok(sessions.iter().any(|session| ends_all || session.identity_id == identity.id))
}

/// Spares whoever has signed in at the provider after `since`, when they were found missing.
async fn disable(run: &mut Run, people: &[IdentityId], since: Timestamp) -> Result<()> {
    for id in people {
        run.keep_lease().await?;
        let Some(identity) = run.tenant.read().identity(id).await? else { continue };
        if identity.last_used_at.is_some_and(|at| at > since) {
            continue;
        }

        let entry = DirectoryEntry::user(&identity.user_id);
        let outcome = Box::pin(identities::drop_person(&run.tenant, &identity.instance, &identity.subject)).await;
        match outcome {
            Ok(true) => run.report.disabled.add(entry),
            Ok(false) => {}
            Err(error) => run.note_problem(entry, error)?,
        }
    }
    Ok(())
}

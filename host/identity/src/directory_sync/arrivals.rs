//! The people whom a listing names as present.

use mortise_model::{DirectoryEntry, Identity, Profile, User, UserId};
use mortise_sandbox::contract::Person;

use super::groups;
use super::newcomers::Newcomers;
use super::run::Run;
use super::ungrouped::Ungrouped;
use crate::directory::{self, bans, managed, provider_attributes};
use crate::identities::{self, Draft, Proof, password_stamp};
use crate::setup::ActiveInstance;
use crate::{Result, Tenant, plugins};

pub(super) async fn take_batch(run: &mut Run, instance: &ActiveInstance, people: Vec<Person>) -> Result<()> {
    run.catch_up().await?;
    run.report.listed += people.len();
    take_people(run, instance, people).await
}

pub(super) async fn take_people(run: &mut Run, instance: &ActiveInstance, people: Vec<Person>) -> Result<()> {
    let mut regrouped = Vec::new();
    let mut newcomers = Newcomers::default();
    for person in people {
        if person.disabled {
            continue;
        }
        run.keep_lease().await?;
        let entry = DirectoryEntry::named(person.profile.username.as_deref().unwrap_or(&person.subject));
        match Box::pin(take_person(run, instance, person, &entry, &mut newcomers)).await {
            Ok(user) => regrouped.extend(user),
            Err(error) => run.note_problem(entry, error)?,
        }
    }
    newcomers.store(run).await?;
    regrouped.append(&mut newcomers.with_groups);
    groups::store_memberships(&run.tenant, &instance.id, &regrouped).await
}

/// Returns a known user whose stored memberships have to change.
async fn take_person(
    run: &mut Run,
    instance: &ActiveInstance,
    person: Person,
    entry: &DirectoryEntry,
    newcomers: &mut Newcomers,
) -> Result<Option<UserId>> {
    let tenant = run.tenant.clone();
    let mut proof = identities::vouched_proof(&tenant, &instance.id, &person.subject).await?;
    let profile = plugins::checked_profile(instance, person.profile.clone());
    if let Ok(profile) = &profile {
        newcomers.make_room(run, &person.subject, profile).await?;
    }

    let known = tenant.read().identity_by_subject(&instance.id, &proof.subject).await?;
    if let Some(identity) = known {
        // Also with a bad profile, since they have not left.
        run.present.insert(person.subject.clone());
        let profile = profile?;
        return follow_known(run, instance, person, &profile, &identity).await;
    }
    proof.profile = profile?;
    take_newcomer(run, instance, proof, entry, newcomers).await?;
    Ok(None)
}

async fn take_newcomer(
    run: &mut Run,
    instance: &ActiveInstance,
    proof: Proof,
    entry: &DirectoryEntry,
    newcomers: &mut Newcomers,
) -> Result<()> {
    let tenant = run.tenant.clone();
    if bans::is_banned(&tenant, &mut tenant.read(), &instance.id, &proof.subject).await? {
        run.report.banned.add(entry.clone());
        return Ok(());
    }
    if !instance.switches().provision || Box::pin(identities::scim::is_awaited(&tenant, &proof)).await? {
        return Ok(());
    }

    if run.is_dry {
        run.report.created.add(entry.clone());
        groups::report_new(run, &proof.profile.groups);
    } else {
        newcomers.push(Box::pin(Draft::new(&tenant, proof)).await?);
    }
    Ok(())
}

async fn follow_known(
    run: &mut Run,
    instance: &ActiveInstance,
    person: Person,
    profile: &Profile,
    identity: &Identity,
) -> Result<Option<UserId>> {
    let tenant = run.tenant.clone();
    let stamp = password_stamp::stamp_in(instance, &person.profile)?;
    if run.is_overtaken_at(identity.last_used_at) {
        return Ok(None);
    }
    if let Some(waiting) = &mut run.ungrouped
        && profile.groups.is_empty()
        && !identity.profile.groups.is_empty()
    {
        waiting.push(Ungrouped { person, user: identity.user_id.clone(), groups: identity.profile.groups.clone() });
        return Ok(None);
    }
    let Some(account) = tenant.read().account(&identity.user_id).await? else { return Ok(None) };

    groups::report_new(run, &profile.groups);
    let is_regrouped = groups::are_outdated(&tenant.setup, &instance.id, &account, &profile.groups);
    let lacks_attributes = provider_attributes::has_unfilled(&tenant, &mut tenant.read(), identity).await?;
    let has_changed = *profile != identity.profile;
    if identity.is_gone() {
        run.report.returned.add(DirectoryEntry::user(&identity.user_id));
    } else if has_changed || is_regrouped || lacks_attributes {
        run.report.updated.add(DirectoryEntry::user(&identity.user_id));
    }
    if run.is_dry {
        return Ok(None);
    }

    if lacks_attributes && !has_changed {
        Box::pin(fill_attributes(&tenant, identity)).await?;
    }
    if has_changed || identity.is_gone() || may_lag(&tenant, &account.user, identity) {
        Box::pin(identities::bring_in_person(&tenant, instance, &person.subject, person.profile)).await?;
    }
    if let Some(stamp) = stamp
        && identity.last_used_at.is_some()
    {
        password_stamp::end_outdated_sessions(&tenant, identity, &stamp).await?;
    }
    Ok(is_regrouped.then(|| identity.user_id.clone()))
}

async fn fill_attributes(tenant: &Tenant, identity: &Identity) -> Result<()> {
    let mut tx = tenant.write().await?;
    directory::follow_provider_profile(tenant, &mut tx, identity, &identity.profile).await?;
    Ok(tx.commit().await?)
}

/// Whether a user may be due something of a profile that has not changed, such as a name that was taken.
fn may_lag(tenant: &Tenant, user: &User, identity: &Identity) -> bool {
    let lacks = |own: &Option<String>, given: &Option<String>| given.is_some() && own != given;
    let profile = &identity.profile;
    if lacks(&user.username, &profile.username) {
        return true;
    }
    managed::is_managing(tenant, &identity.instance)
        && (lacks(&user.email, &profile.email) || lacks(&user.display_name, &profile.display_name))
}

//! Creates a plan's users in short transactions, so that a running server can write between them.

use std::time::{Duration, Instant};

use mortise_identity::directory::passwords::temporary;
use mortise_identity::plugins::hooks::IdHooks;
use mortise_identity::setup::Setup;
use mortise_identity::{ErrorKind, Result};
use mortise_model::{Event, IdentityId, Membership, UserId};
use mortise_store::{ImportedUser, StoredCredential, Tx};

use super::resolve::Extras;
use super::{ImportPlan, Progress};
use crate::Admin;

const USERS_PER_BATCH: usize = 1000;
/// While hooks create each user elsewhere first, an import that is killed leaves at most so many behind there.
const USERS_PER_BATCH_WITH_HOOKS: usize = 20;

impl Admin {
    /// Each user is written whole or not at all. After a failure, a new plan for the same file finds those who were
    /// written to be present, and so has only the others.
    pub async fn import_users(&self, plan: ImportPlan<'_>, mut progress: impl FnMut(Progress)) -> Result<()> {
        self.caller().require_admin()?;
        let ImportPlan { resolver, mut entries, new_rows, updates, .. } = plan;
        let store = self.tenant().core.store();

        Box::pin(self.create_additions(&resolver.additions)).await?;

        let id_hooks = IdHooks::of(self.tenant()).await;
        let batch_size = if id_hooks.is_empty() { USERS_PER_BATCH } else { USERS_PER_BATCH_WITH_HOOKS };

        let mut written = 0;
        let mut analyze_at = USERS_PER_BATCH;
        for batch in new_rows.chunks(batch_size) {
            let mut users = Vec::new();
            let mut extras = Vec::new();
            let mut admins = 0;
            for row in batch {
                let mut resolved = resolver.resolve(entries.get(row.offset)?.record)??;
                let is_admin = resolver.gives_admin(&resolved.roles, &resolved.memberships);
                if !id_hooks.is_empty() {
                    let given = resolved.record.id.as_deref().map(UserId::from);
                    let chosen = Box::pin(id_hooks.choose_id(&mut resolved.user, given.as_ref(), is_admin)).await;
                    // Those before this one exist elsewhere by now, and a second import would create them again.
                    if chosen.is_err() && !users.is_empty() {
                        self.write_imported(&users, &extras, admins).await?;
                        progress(Progress::Written { users: written + users.len(), total: new_rows.len() });
                    }
                    chosen?;
                }
                admins += usize::from(is_admin);
                let (user, extra) = resolver.imported_user(resolved)?;
                users.push(user);
                extras.push(extra);
            }

            let held = self.write_imported(&users, &extras, admins).await?;
            written += users.len();
            progress(Progress::Written { users: written, total: new_rows.len() });

            if written >= analyze_at {
                analyze_at = 2 * written;
                if let Err(cause) = store.analyze_users().await {
                    tracing::warn!(%cause, "the database's statistics were not updated, which may slow the import");
                }
            }
            if written < new_rows.len() {
                store.let_others_write(held).await;
            }
        }

        for (id, offset) in updates {
            let resolved = resolver.resolve(entries.get(offset)?.record)??;
            Box::pin(self.update_imported(&resolver, &id, resolved)).await?;
        }
        Ok(())
    }

    /// Returns how long the transaction was open.
    async fn write_imported(&self, users: &[ImportedUser], extras: &[Extras], admins: usize) -> Result<Duration> {
        let (mut tx, setup) = self.tenant().begin_management().await?;
        if setup.created_at != self.tenant().setup.created_at {
            return Err(ErrorKind::Conflict.because("The tenant was deleted during the import."));
        }
        require_roles_and_instances(&setup, users)?;

        // Not from the `Clock`: this is how long another process has really had to wait.
        let begun = Instant::now();
        tx.insert_users(users).await?;
        for imported in users {
            mortise_identity::role_events::note_new_user(self.tenant(), &mut tx, &imported.user.id).await?;
        }
        for extra in extras {
            require_groups(&setup, &extra.memberships)?;
            for membership in &extra.memberships {
                tx.put_membership(&extra.user, membership).await?;
            }
            finish_credentials(&mut tx, extra).await?;
        }
        // With each batch, so that an import that is killed leaves no user whom the audit log does not count.
        tx.record(Event::UsersImported { users: users.len(), admins }.by(self.caller()));
        tx.commit().await?;
        Ok(begun.elapsed())
    }
}

/// Call it once the user's identities and their password are stored.
pub(super) async fn finish_credentials(tx: &mut Tx, extras: &Extras) -> Result<()> {
    if let Some((identity, credential)) = &extras.factor {
        store_credential(tx, identity, credential).await?;
    }
    if let Some((identity, until)) = &extras.temporary_password {
        temporary::mark_until(tx, identity, *until).await?;
    }
    Ok(())
}

pub(super) fn require_groups(setup: &Setup, memberships: &[Membership]) -> Result<()> {
    if memberships.iter().any(|membership| setup.group(&membership.group).is_none()) {
        return Err(ErrorKind::Conflict.because("A group was deleted during the import."));
    }
    Ok(())
}

pub(super) async fn store_credential(tx: &mut Tx, identity: &IdentityId, credential: &StoredCredential) -> Result<()> {
    if !tx.swap_credential(identity, credential).await? {
        return Err(mortise_store::Error::Conflict.into());
    }
    Ok(())
}

/// Otherwise a later role or instance with the same id would inherit these users.
pub(super) fn require_roles_and_instances(setup: &Setup, users: &[ImportedUser]) -> Result<()> {
    let deleted =
        |kind, id: &str| ErrorKind::Conflict.because(format!("The {kind} `{id}` was deleted during the import."));
    for user in users {
        for role in &user.roles {
            if !setup.roles.contains(role.as_str()) {
                return Err(deleted("role", role.as_str()));
            }
        }
        for (identity, _) in &user.identities {
            if !setup.instances.contains(identity.instance.as_str()) {
                return Err(deleted("instance", identity.instance.as_str()));
            }
        }
    }
    Ok(())
}

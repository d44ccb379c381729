//! Writes the plan of a move.

use mortise_identity::setup::{PluginRecord, Setup};
use mortise_identity::{Error, ErrorKind, Result, directory, plugins, role_events, vault};
use mortise_model::Event;

use super::MovePlan;
use crate::Admin;

const USERS_PER_STATEMENT: usize = 1000;

impl Admin {
    /// Writes all of the plan or nothing.
    pub async fn move_in(&self, plan: &MovePlan) -> Result<()> {
        self.require_plugin_editor()?;
        if plan.is_empty() {
            return Ok(());
        }
        let tenant = self.tenant();
        let (mut tx, setup) = tenant.begin_management().await?;
        tx.allow_long_statements().await?;
        plan.require_still_fitting(&tenant.setup, &setup)?;

        for marker in &plan.markers {
            tx.claim_subject(marker).await?;
        }
        for instance in &plan.instances {
            let record = &instance.record.value;
            plugins::forget_record(tenant, &mut tx, &record.scope()).await?;
            tenant.define(&mut tx, record).await?;
            tx.record(Event::InstanceCreated { instance: instance.id.clone() }.by(self.caller()));
        }

        for (id, username) in &plan.new_usernames {
            let before = tx.account(id).await?.ok_or_else(|| changed(&format!("The user `{id}` was deleted")))?;
            let mut after = before.clone();
            after.user.username = Some(username.clone());
            Box::pin(directory::update_user(tenant, &mut tx, &before, &after, &self.origin())).await?;
        }
        for batch in plan.users.chunks(USERS_PER_STATEMENT) {
            tx.insert_users(batch).await?;
        }
        for imported in &plan.users {
            role_events::note_new_user(tenant, &mut tx, &imported.user.id).await?;
        }
        for (identity, instance, tokens) in &plan.tokens {
            vault::store_imported(tenant, &mut tx, identity, instance, tokens.clone()).await?;
        }
        if !plan.users.is_empty() {
            let event = Event::UsersImported { users: plan.users.len(), admins: plan.report.admins.len() };
            tx.record(event.by(self.caller()));
        }

        for record in &plan.clients {
            if !tx.claim_subject(record.id.as_str()).await? {
                return Err(changed(&format!("The id `{}` was taken", record.id)));
            }
            tenant.define(&mut tx, record).await?;
            tx.allow_token_lifetime(record.longest_token()).await?;
            tx.record(Event::ClientCreated { client: record.id.clone() }.by(self.caller()));
        }
        Ok(tx.commit().await?)
    }
}

impl MovePlan {
    /// Whether there is nothing to write.
    pub fn is_empty(&self) -> bool {
        self.instances.is_empty() && self.users.is_empty() && self.clients.is_empty() && self.new_usernames.is_empty()
    }

    /// The plan was made before the management lock was taken.
    fn require_still_fitting(&self, planned: &Setup, present: &Setup) -> Result<()> {
        if present.created_at != planned.created_at {
            return Err(changed("The tenant was deleted"));
        }
        for instance in &self.instances {
            if present.instances.contains(instance.id.as_str()) {
                return Err(changed(&format!("The instance `{}` was created", instance.id)));
            }
        }
        for imported in &self.users {
            present.check_roles_exist("roles", &imported.roles)?;
            for (identity, _) in &imported.identities {
                let id = identity.instance.as_str();
                if planned.instances.contains(id) && !present.instances.contains(id) {
                    return Err(changed(&format!("The instance `{id}` was deleted")));
                }
            }
        }
        Ok(())
    }
}

fn changed(what: &str) -> Error {
    ErrorKind::Conflict.because(format!("{what} during the move."))
}

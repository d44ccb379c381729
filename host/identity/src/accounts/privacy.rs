//! Handing over, and erasing, all that is held on a user.

use mortise_model::{Event, Secret, UserId};
use mortise_store::{EventFilter, SessionsOf};
use serde_json::{Value, json};

use crate::{Caller, Result, Tenant};

const EVENTS_AT_ONCE: i64 = 1000;

impl Tenant {
    /// Secrets are left out: that there is a password, a factor or a provider token is said, never its value.
    pub async fn export_account(&self, caller: &Caller) -> Result<Value> {
        let account = caller.person()?.0;
        let (id, mut reader) = (&account.user.id, self.read());
        let mut events = Vec::new();
        loop {
            let after = events.last().map_or(0, |event: &Event| event.id);
            let page = reader.events(EventFilter { after, kind: "", user: Some(id), limit: EVENTS_AT_ONCE }).await?;
            if page.is_empty() {
                break;
            }
            events.extend(page);
        }
        // What an admin did to the user is theirs to know. Where that admin was at the time is not.
        for event in events.iter_mut().filter(|event| event.what.actor.as_deref().is_some_and(|actor| actor != &**id)) {
            event.what.address = None;
        }
        let mut networks = Vec::new();
        for identity in &account.identities {
            networks.extend(reader.known_networks(&identity.id).await?);
        }
        Ok(json!({
            "exported_at": self.now(),
            "user": self.view_user(id).await?,
            "identities": self.view_identities(id).await?,
            "sessions": self.view_sessions(caller, id).await?,
            "consents": self.view_consents(id).await?,
            "known_networks": networks,
            "events": events,
        }))
    }

    pub async fn erase_own_account(&self, caller: &Caller, password: Option<&Secret>) -> Result<()> {
        self.confirm_presence(caller, password).await?;
        self.erase_user(caller, &caller.person()?.0.user.id).await
    }

    pub(crate) async fn erase_user(&self, caller: &Caller, id: &UserId) -> Result<()> {
        let (mut tx, before) = if caller.subject == **id {
            self.lock_account(id).await?
        } else {
            self.begin_user_change(caller, id).await?
        };
        before.identities.iter().try_for_each(|identity| caller.require_say_over(identity))?;
        self.end_sessions(&mut tx, SessionsOf::User(id)).await?;
        tx.delete_user(id).await?;
        self.keep_an_admin(&mut tx, &before).await?;
        let mut event = self.act("user.deleted", caller).about(id);
        event.address.take_if(|_| caller.subject == **id);
        tx.record(event);
        Ok(tx.commit().await?)
    }
}

//! Finding, checking and ending sessions.

use std::sync::Arc;

use mortise_model::{NewEvent, Session, SessionId, Timestamp, UserId};

use mortise_store::{SessionsOf, Tx};

use crate::crypto::digest;

use crate::outbox::Message;

use crate::{Result, Tenant};

impl Tenant {
    /// A session that has not been ended. Its times of use may be out of date.
    pub(crate) async fn session(&self, id: &SessionId) -> Result<Option<Arc<Session>>> {
        let caches = &self.core.caches;
        let load = async { Ok(self.read().session(id).await?.map(Arc::new)) };
        caches.get(&caches.sessions, (self.id().clone(), id.clone()), load).await
    }

    /// The live session of a single-sign-on cookie.
    pub async fn session_of_cookie(&self, cookie: &str) -> Result<Option<Session>> {
        Ok(self.read().session_by_cookie(&digest(cookie)).await?.filter(|session| session.is_live(self.now())))
    }

    /// When a session that is used now ends, unless it is used again.
    pub(crate) fn idle_expiry(&self, expires_at: Timestamp) -> Timestamp {
        (self.now() + self.settings().sessions.idle).min(expires_at)
    }

    /// Ends sessions with all their grants, and tells the clients that asked to be told. Returns how many there were.
    pub(crate) async fn end_sessions(&self, tx: &mut Tx, which: SessionsOf<'_>) -> Result<usize> {
        for (session, user, client) in tx.clients_of_sessions(which).await? {
            self.enqueue(tx, &Message::Logout { client, user, session }, None).await?;
        }
        Ok(tx.delete_sessions(which).await?)
    }

    pub(crate) async fn end_other_sessions(&self, tx: &mut Tx, user: &UserId, keep: Option<&SessionId>) -> Result<()> {
        for session in tx.live_sessions_of(user, self.now()).await?.iter().filter(|session| Some(&session.id) != keep) {
            self.end_sessions(tx, SessionsOf::Id(&session.id)).await?;
        }
        Ok(())
    }

    /// Ends sessions in a transaction of their own, and records `event` if there were any.
    pub(crate) async fn revoke_sessions(&self, which: SessionsOf<'_>, event: NewEvent) -> Result<usize> {
        let mut tx = self.write().await?;
        let ended = self.end_sessions(&mut tx, which).await?;
        if ended > 0 {
            tx.record(event.with("sessions", ended));
        }
        tx.commit().await?;
        Ok(ended)
    }
}

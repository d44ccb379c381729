//! Telling a listener of an event.

use std::sync::Arc;

use crate::call::CallState;
use crate::contract::ListenerEvent;
use crate::contract::generated::mortise::events::types;
use crate::places::CallKind;
use crate::{CallError, Runner, Services, secrets};

impl Runner {
    /// After `Ok`, the listener has dealt with the event.
    pub async fn handle_event(
        self: &Arc<Self>,
        event: ListenerEvent,
        services: Arc<dyn Services>,
    ) -> Result<(), CallError> {
        let export = &self.linked.exports.handle_event;
        let kind = event.kind.clone();
        let personal = secrets::about_user(&event.data, &self.config);
        self.call(CallKind::Listener, export, (self.config.clone(), event), services, personal).await?;
        tracing::debug!(instance = %self.instance.id, kind, "event handled");
        Ok(())
    }
}

impl types::Host for CallState {}

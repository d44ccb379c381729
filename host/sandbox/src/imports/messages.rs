//! The capability `sms`, and who may queue a message at all.

use super::CallContext;
use crate::call::CallState;
use crate::contract::generated::mortise::messages::{sms, types};
use crate::contract::{Error, TextMessage};
use crate::places::CallKind;
use crate::{Capability, Fault};

/// About ten segments, each of which is billed.
const MAX_TEXT_BYTES: usize = 1600;

impl CallContext {
    /// A message that a sender queued would come back to it, and so on without end.
    pub(super) fn check_may_queue(&self) -> Result<(), Error> {
        if self.kind == CallKind::Delivery {
            return Err(Error::Refused("a sender cannot queue a message while it delivers one".to_owned()));
        }
        Ok(())
    }
}

impl types::Host for CallState {}

impl sms::Host for CallState {
    async fn send(&mut self, message: TextMessage) -> wasmtime::Result<Result<(), Error>> {
        let context = self.use_capability(Capability::Sms)?;
        if let Err(refusal) = context.check_may_queue() {
            return Ok(Err(refusal));
        }
        if message.text.len() > MAX_TEXT_BYTES {
            return Ok(Err(Error::Refused(format!("a text message may have at most {MAX_TEXT_BYTES} bytes"))));
        }
        Ok(context.services.send_text(message).await.map_err(Fault::from)?)
    }
}

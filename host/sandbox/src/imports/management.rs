//! The capability `users`.

use super::services::{MAX_KEY_BYTES, MAX_VALUE_BYTES, check_size};
use crate::call::CallState;
use crate::contract::Error;
use crate::contract::generated::mortise::management::operations;
use crate::{Capability, Fault};

/// What a plugin asks of the management of users and groups, with who asks.
pub struct ManagementRequest {
    /// The scope of the plugin's record.
    pub scope: String,
    /// What the operator has granted to that record.
    pub permissions: Vec<String>,
    /// Whether the host only asks what the plugin would answer, so that nothing may change.
    pub is_dry_run: bool,
    /// See [`Services::chain`](crate::Services::chain).
    pub chain: u8,
    pub operation: String,
    /// JSON, as the plugin gave it.
    pub arguments: String,
}

impl operations::Host for CallState {
    async fn perform(&mut self, operation: String, arguments: String) -> wasmtime::Result<Result<String, Error>> {
        check_size("name of an operation", operation.len(), MAX_KEY_BYTES)?;
        check_size("set of arguments", arguments.len(), MAX_VALUE_BYTES)?;
        let context = self.use_capability(Capability::Users)?;
        let request = ManagementRequest {
            scope: context.runner.instance.id.clone(),
            permissions: context.runner.permissions.clone(),
            is_dry_run: context.services.is_dry_run(),
            chain: context.services.chain(),
            operation,
            arguments,
        };
        Ok(context.services.manage(request).await.map_err(Fault::from)?)
    }
}

//! A user's export of their own data.

use mortise_identity::{Caller, Result, Tenant, account};
use serde_json::Value;

use crate::engine;
use crate::error::from_sync;

/// All that is stored about the caller, including their part in issues.
pub async fn export_account(tenant: &Tenant, caller: &Caller) -> Result<Value> {
    let mut export = account::export(tenant, caller).await?;
    let (own, _) = caller.person()?;
    export["issues"] = engine::issue_service(tenant).export_user(&own.user.id).await.map_err(from_sync)?;
    Ok(export)
}

//! An uploaded plugin, while the operator reads its review. It waits in the database, because the confirmation may
//! reach another node. Nothing loads it from there.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::{Span, UserId};
use serde::{Deserialize, Serialize};

use crate::crypto::digest;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Error, Result, Tenant};

const LIFETIME: Span = Span::minutes(30);
const PART_BYTES: usize = 256 * 1024;

/// A component, with the signature that came with it.
pub struct PluginPackage {
    pub wasm: Vec<u8>,
    pub signature: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Part {
    base64: String,
    is_last: bool,
    /// Only the last part has it.
    signature: Option<String>,
}

impl Ticketed for Part {
    const KIND: &'static str = "plugin_upload";
}

/// Replaces what the user has uploaded before, so that each holds the room of one file at most.
pub async fn keep(tenant: &Tenant, user: &UserId, sha256: &str, package: &PluginPackage) -> Result<()> {
    discard(tenant, user).await?;

    let expires_at = tenant.now() + LIFETIME;
    let count = package.wasm.len().div_ceil(PART_BYTES);
    for (index, bytes) in package.wasm.chunks(PART_BYTES).enumerate() {
        let is_last = index + 1 == count;
        let signature = if is_last { package.signature.clone() } else { None };
        let part = Part { base64: STANDARD.encode(bytes), is_last, signature };
        let mut ticket = Ticket::new(&name_of_part(user, sha256, index), part, expires_at);
        ticket.user_id = Some(user.clone());

        // One transaction for the whole file would keep sign-ins waiting on SQLite.
        let mut tx = tenant.write().await?;
        tickets::save(tenant, &mut tx, &mut ticket).await?;
        tx.commit().await?;
    }
    Ok(())
}

/// None if the upload has expired or been replaced, or is another user's.
pub async fn find(tenant: &Tenant, user: &UserId, sha256: &str) -> Result<Option<PluginPackage>> {
    let mut wasm = Vec::new();
    let mut index = 0;
    while let Some(ticket) = tickets::find::<Part>(tenant, &digest(&name_of_part(user, sha256, index))).await? {
        let Part { base64, is_last, signature } = ticket.value;
        STANDARD.decode_vec(base64, &mut wasm).map_err(Error::internal)?;
        if is_last {
            return Ok(Some(PluginPackage { wasm, signature }));
        }
        index += 1;
    }
    Ok(None)
}

pub async fn discard(tenant: &Tenant, user: &UserId) -> Result<()> {
    let mut tx = tenant.write().await?;
    tx.delete_tickets_of_kind(user, Part::KIND).await?;
    tx.commit().await?;
    Ok(())
}

fn name_of_part(user: &UserId, sha256: &str, index: usize) -> String {
    format!("{user}/{sha256}/{index}")
}

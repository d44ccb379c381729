//! Gives sync workers outside this server the tokens of IMS users.

use std::sync::Arc;

use mortise_identity::crypto::{constant_time_eq, digest};
use mortise_identity::vault::VaultTokens;
use mortise_identity::{ErrorKind, Result};
use mortise_issues::WorkerTokens;
use mortise_model::check_text;
use serde_json::{Value, json};

use super::acknowledgement;
use crate::http::guards::{Guard, missing_token};
use crate::http::reply::json;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get, put};

const MAX_IMS_USER_LENGTH: usize = 400;

/// A caller who presents `sync_api.secret`, which opens only the default tenant. If it is not set, nobody is admitted.
struct SyncWorker;

impl Guard for SyncWorker {
    const SCHEME: Option<&str> = Some("sync");

    async fn admit(call: &Call) -> Result<Self> {
        let given = call.authorization("Bearer").ok_or_else(missing_token)?;
        if let Some(secret) = &call.app.keys().sync_api.secret
            && constant_time_eq(&digest(secret.expose()).0, &digest(given).0)
            && call.tenant.id().is_default()
        {
            return Ok(Self);
        }
        Err(ErrorKind::InvalidToken.because("This needs the secret of the sync API."))
    }
}

pub fn door() -> Door {
    let routes = vec![
        get("/syncApi/getIMSToken", "Hand out an IMS user's vault token", read_token).query_of("imsUser"),
        put("/syncApi/linkIMSUser", "Link an IMS user to their identities", link).query_of("imsUser"),
    ];
    Door { name: "Sync API", errors: ErrorShape::Gropius, cors: Cors::None, routes }
}

fn ims_user_in_query(call: &Call) -> Result<String> {
    let id = call.query_parameters()?.require("imsUser")?.to_owned();
    check_text("imsUser", &id, MAX_IMS_USER_LENGTH)?;
    Ok(id)
}

async fn read_token(call: Arc<Call>, _: SyncWorker) -> Reply {
    let ims_user = ims_user_in_query(&call)?;
    let reply = match mortise_issues::tokens_for_sync_worker(&call.tenant, &ims_user, &call.visitor).await? {
        WorkerTokens::Found(found) => describe_tokens(&found),
        WorkerTokens::NoneWork => {
            json!({ "token": null, "isImsUserKnown": true, "message": "The IMS user has no token that works." })
        }
        WorkerTokens::UnknownUser => {
            json!({ "token": null, "isImsUserKnown": false, "message": "The IMS user is not known." })
        }
    };
    json(reply)
}

fn describe_tokens(VaultTokens { tokens, .. }: &VaultTokens) -> Value {
    let mut reply = json!({
        "token": tokens.access_token,
        "scheme": tokens.scheme,
        "isImsUserKnown": true,
        "message": null,
    });
    // A plugin's details may add fields, but not replace these.
    for (name, detail) in &tokens.details {
        if reply.get(name).is_none() {
            reply[name] = serde_json::from_str(detail).unwrap_or_default();
        }
    }
    reply
}

async fn link(call: Arc<Call>, _: SyncWorker) -> Reply {
    let ims_user = ims_user_in_query(&call)?;
    mortise_issues::link_for_sync_worker(&call.tenant, &ims_user, &call.visitor).await?;
    json(acknowledgement(&call, "linkIMSUser"))
}

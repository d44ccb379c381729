//! For sync workers outside this server, on the routes and in the shapes of the Gropius login service.

use std::sync::Arc;

use mortise_identity::crypto::{digest, same};
use mortise_identity::{ErrorKind, Result};
use mortise_model::check_text;
use serde_json::json;

use crate::http::guards::{Guard, missing_token};
use crate::http::reply::json;
use crate::http::{Call, Reply, Route, get, put};

/// Holds `sync_api.secret`, which opens the default tenant alone. Without one, nobody does.
struct SyncWorker;

impl Guard for SyncWorker {
    const SCHEME: Option<&str> = Some("sync");

    async fn admit(call: &Call) -> Result<Self> {
        let given = digest(call.authorization("Bearer").ok_or_else(missing_token)?);
        let secret = call.app.keys().sync_api.secret.as_ref().map(|secret| digest(secret.expose()));
        let is_right = secret.is_some_and(|secret| same(&secret.0, &given.0)) && call.tenant.id().is_default();
        ErrorKind::InvalidToken.unless(is_right, "This needs the secret of the sync API.")?;
        Ok(Self)
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        get("/syncApi/getIMSToken", "Hand out an IMS user's vault token", token).query_of("imsUser"),
        put("/syncApi/linkIMSUser", "Link an IMS user to their identities", link).query_of("imsUser"),
    ]
}

fn ims_user(call: &Call) -> Result<String> {
    let id = call.query_parameters()?.require("imsUser")?.to_owned();
    check_text("imsUser", &id, 400)?;
    Ok(id)
}

async fn token(call: Arc<Call>, _: SyncWorker) -> Reply {
    let (is_known, held) = call.tenant.tokens_for_sync_worker(&ims_user(&call)?, &call.visitor.device).await?;
    let Some(held) = held else {
        let message = if is_known { "The IMS user has no token that works." } else { "The IMS user is not known." };
        return json(json!({ "token": null, "isImsUserKnown": is_known, "message": message }));
    };
    let tokens = held.tokens;
    let mut reply =
        json!({ "token": tokens.access_token, "scheme": tokens.scheme, "isImsUserKnown": true, "message": null });
    for (name, detail) in &tokens.details {
        if reply.get(name).is_none() {
            reply[name] = serde_json::from_str(detail).unwrap_or_default();
        }
    }
    json(reply)
}

async fn link(call: Arc<Call>, _: SyncWorker) -> Reply {
    call.tenant.link_for_sync_worker(&ims_user(&call)?, &call.visitor.device).await?;
    json(json!({ "operation": "linkIMSUser", "result": "success", "time": call.tenant.now() }))
}

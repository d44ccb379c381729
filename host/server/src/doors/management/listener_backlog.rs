//! A listener's backlog.

use std::sync::Arc;

use mortise_admin::{Admin, ReplayRequest, SkipRequest};
use mortise_identity::listeners::Backlog;

use crate::http::reply::json;
use crate::http::{Call, Reply, Route, get, post};

pub fn routes() -> Vec<Route> {
    let path = "/v1/admin/listeners/{id}/backlog";
    vec![
        get(path, "Read a listener's backlog and last error", read).gives::<Backlog>(),
        post(&format!("{path}/retry"), "Try the failing event again now", retry).gives::<Backlog>(),
        post(&format!("{path}/skip"), "Give up the failing event", skip).takes::<SkipRequest>().gives::<Backlog>(),
        post(&format!("{path}/replay"), "Deliver earlier events again", replay)
            .takes::<ReplayRequest>()
            .gives::<Backlog>(),
    ]
}

async fn read(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.listener_backlog(call.at("id")).await?)
}

async fn retry(call: Arc<Call>, admin: Admin) -> Reply {
    admin.retry_listener(call.at("id")).await?;
    read(call, admin).await
}

async fn skip(call: Arc<Call>, admin: Admin) -> Reply {
    admin.caller().require_admin()?;
    let request: SkipRequest = call.json()?;
    admin.skip_listener_event(call.at("id"), request.event).await?;
    read(call, admin).await
}

async fn replay(call: Arc<Call>, admin: Admin) -> Reply {
    admin.caller().require_admin()?;
    let request: ReplayRequest = call.json()?;
    admin.replay_listener_events(call.at("id"), &request).await?;
    read(call, admin).await
}

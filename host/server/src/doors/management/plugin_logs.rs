//! The recent log lines and failures of configured plugins.

use std::sync::Arc;

use mortise_admin::{Admin, PluginKind};
use mortise_identity::setup::{HookRecord, ImsRecord, InstanceRecord, ListenerRecord, SenderRecord};
use mortise_model::PluginLog;

use crate::http::reply::json;
use crate::http::{Call, Reply, Route, get};

pub fn routes() -> Vec<Route> {
    vec![
        get("/v1/admin/strategies/{id}/log", "Read an instance's log", read::<InstanceRecord>).gives::<PluginLog>(),
        get("/v1/admin/hooks/{id}/log", "Read a hook's log", read::<HookRecord>).gives::<PluginLog>(),
        get("/v1/admin/listeners/{id}/log", "Read a listener's log", read::<ListenerRecord>).gives::<PluginLog>(),
        get("/v1/admin/senders/{id}/log", "Read a sender's log", read::<SenderRecord>).gives::<PluginLog>(),
        get("/v1/admin/ims/{id}/log", "Read an IMS's log", read::<ImsRecord>).gives::<PluginLog>(),
    ]
}

async fn read<K: PluginKind>(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.plugin_log::<K>(call.at("id")).await?)
}

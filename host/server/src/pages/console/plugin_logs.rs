//! The recent log lines and failures of a provider, a hook, a listener, a sender or a tracker.

use mortise_admin::PluginKind;
use mortise_identity::setup::{HookRecord, ImsRecord, InstanceRecord, ListenerRecord, SenderRecord};

use super::{Console, page};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/instances/{id}/log", "Read a provider's log", |console| show::<InstanceRecord>(console, "instances")),
        page("/hooks/{id}/log", "Read a hook's log", |console| show::<HookRecord>(console, "hooks")),
        page("/listeners/{id}/log", "Read a listener's log", |console| show::<ListenerRecord>(console, "listeners")),
        page("/senders/{id}/log", "Read a sender's log", |console| show::<SenderRecord>(console, "senders")),
        page("/trackers/{id}/log", "Read a tracker's log", |console| show::<ImsRecord>(console, "trackers")),
    ];
    pages.into_iter().flatten().collect()
}

async fn show<K: PluginKind>(console: Console, section: &'static str) -> Reply {
    let id = console.call.at("id");
    let log = console.admin.plugin_log::<K>(id).await?;

    let screen = console.screen("plugin-log.html", &format!("Log of {id}"));
    screen.with("section", section).with("record", id).with("log", &log).render()
}

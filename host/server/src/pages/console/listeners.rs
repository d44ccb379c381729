//! Listeners: plugins that are told of events after they have happened.

use mortise_admin::{ConnectionTest, ListenerView, PluginView};
use mortise_identity::Result;
use mortise_identity::setup::ListenerRecord;
use mortise_model::{JsonObject, Listener, ListenerId};
use serde_json::{Value, json};

use super::bindings::{self, BindingPages, Stored};
use super::form::{Field, Form};
use super::{Console, form_page, page, plugins};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/listeners", "List listeners", list),
        page("/new-listener", "Choose a listener's plugin", bindings::choose::<ListenerRecord>),
        form_page("/new-listener/{plugin}", "Add a listener", bindings::new::<ListenerRecord>),
        form_page("/listeners/{id}", "Manage a listener", bindings::show::<ListenerRecord>),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list::<ListenerRecord>(&console.listing()).await?;
    console
        .screen("listeners.html", "Listeners")
        .paged_list(&found)
        .with("may_add", console.may_edit_plugins())
        .render()
}

impl BindingPages for ListenerRecord {
    const TEMPLATE: &'static str = "listener.html";

    fn form(listener: Value, plugin: &PluginView, mut basics: Vec<Field>) -> Form {
        let hint = "Types such as `user.created`, patterns such as `user.*`, or `*` for all. \
                    The plugin sees their personal data.";
        basics.push(Field::lines("events", "Events").required().example("user.*").hint(hint));
        basics.push(Field::flag("enabled", "Enabled"));
        let form = Form::new(listener).section("Listener", "", basics).configuration(&plugin.config_schema);
        form.folded("Advanced", "The sandbox.", plugins::sandbox_fields())
    }

    fn blank(plugin: &str) -> Value {
        json!({ "id": plugin, "plugin": plugin, "enabled": true, "events": [] })
    }

    fn stored(view: &ListenerView) -> Stored<'_, Listener> {
        Stored { value: &view.listener, secret_keys: &view.secret_keys, declared: view.provenance.declared }
    }

    async fn test_new(console: &Console, listener: Listener) -> Result<ConnectionTest> {
        console.admin.test_new_listener(listener).await
    }

    async fn test(console: &Console, id: &str, patch: JsonObject) -> Result<ConnectionTest> {
        console.admin.test_listener(&ListenerId::from(id), patch).await
    }
}

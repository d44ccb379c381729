//! Senders: plugins that deliver mail and text messages.

use mortise_admin::{ConnectionTest, PluginView, SenderView};
use mortise_identity::Result;
use mortise_identity::setup::SenderRecord;
use mortise_model::{Channel, JsonObject, Sender, SenderId};
use serde_json::{Value, json};

use super::bindings::{self, BindingPages, Stored};
use super::form::{Field, Form, Kind};
use super::{Console, form_page, page, plugins};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/senders", "List senders", list),
        page("/new-sender", "Choose a sender's plugin", bindings::choose::<SenderRecord>),
        form_page("/new-sender/{plugin}", "Add a sender", bindings::new::<SenderRecord>),
        form_page("/senders/{id}", "Manage a sender", bindings::show::<SenderRecord>),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list::<SenderRecord>(&console.listing()).await?;
    console.screen("senders.html", "Senders").paged_list(&found).with("may_add", console.may_edit_plugins()).render()
}

impl BindingPages for SenderRecord {
    const TEMPLATE: &'static str = "sender.html";

    fn form(sender: Value, plugin: &PluginView, mut basics: Vec<Field>) -> Form {
        let channel = Field::new(Kind::Select, "channel", "Delivers").required();
        basics.push(channel.choice(Channel::Mail.as_str(), "Mail").choice(Channel::Sms.as_str(), "Text messages"));
        let hint = "It then gets every such message, reset links and codes too.";
        let if_off = "If it delivers text messages, nobody gets a code that way. Mail goes to the mail server.";
        basics.push(Field::flag("enabled", "Enabled").hint(hint).asks_if_unticked(if_off));
        let form = Form::new(sender).section("Sender", "", basics).configuration(&plugin.config_schema);
        form.folded("Advanced", "The sandbox.", plugins::sandbox_fields())
    }

    fn blank(plugin: &str) -> Value {
        json!({ "id": plugin, "plugin": plugin, "enabled": false, "channel": Channel::Mail })
    }

    fn stored(view: &SenderView) -> Stored<'_, Sender> {
        Stored { value: &view.sender, secret_keys: &view.secret_keys, declared: view.provenance.declared }
    }

    async fn test_new(console: &Console, sender: Sender) -> Result<ConnectionTest> {
        console.admin.test_new_sender(sender).await
    }

    async fn test(console: &Console, id: &str, patch: JsonObject) -> Result<ConnectionTest> {
        console.admin.test_sender(&SenderId::from(id), patch).await
    }
}

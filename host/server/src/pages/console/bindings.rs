//! The form that adds, tests and changes a hook, a listener or a sender.
//!
//! The paths follow from the kind's noun, as in `/hooks/{id}`.

use mortise_admin::{ConnectionTest, PluginKind, PluginView};
use mortise_identity::Result;
use mortise_model::{BindsPlugin, JsonObject};
use serde_json::{Value, json};

use super::form::{Field, Form};
use super::{Console, Notice, plugin_needs, plugins, unknown_action};
use crate::http::Reply;

/// Where the pages of the kinds differ.
pub(super) trait BindingPages: PluginKind {
    /// It extends `binding.html`.
    const TEMPLATE: &'static str;

    /// `basics` are the fields that come first.
    fn form(document: Value, plugin: &PluginView, basics: Vec<Field>) -> Form;

    /// What the form for a new one begins with.
    fn blank(plugin: &str) -> Value {
        json!({ "id": plugin, "plugin": plugin, "enabled": false })
    }

    fn stored(view: &Self::View) -> Stored<'_, Self::Value>;

    fn test_new(console: &Console, value: Self::Value) -> impl Future<Output = Result<ConnectionTest>> + Send;

    fn test(console: &Console, id: &str, patch: JsonObject) -> impl Future<Output = Result<ConnectionTest>> + Send;
}

/// What the form needs of a view.
pub(super) struct Stored<'a, V> {
    pub value: &'a V,
    pub secret_keys: &'a [String],
    pub declared: bool,
}

/// The kind's path in the navigation.
fn section<K: BindingPages>() -> String {
    format!("{}s", K::NOUN)
}

fn scope<K: BindingPages>(id: &str) -> String {
    format!("{}:{id}", K::NOUN)
}

pub(super) async fn choose<K: BindingPages>(console: Console) -> Reply {
    console.admin.require_plugin_editor()?;
    plugins::chooser(&console, K::KIND, &format!("Add a {}", K::NOUN))?.with("section", section::<K>()).render()
}

pub(super) async fn new<K: BindingPages>(mut console: Console) -> Reply {
    console.admin.require_plugin_editor()?;
    let plugin = plugins::chosen(&console, K::KIND)?;
    let name = console.call.at("plugin");
    let id = Field::text("id", "ID").required().hint("It cannot be changed.");
    let mut form = K::form(K::blank(name), &plugin, vec![id]);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_new::<K>(&console, &mut form).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match create::<K>(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    console
        .screen("new.html", &format!("Add a {}: {name}", K::NOUN))
        .with("section", section::<K>())
        .with("lead", &plugin.description)
        .with("needs", plugin_needs::of(console.tenant(), name, &scope::<K>(name)))
        .with("submit", format!("Create {}", K::NOUN))
        .with("tests_form", true)
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

async fn test_new<K: BindingPages>(console: &Console, form: &mut Form) -> Result<ConnectionTest> {
    let value: K::Value = form.parse(&console.parameters)?;
    K::test_new(console, value).await
}

async fn create<K: BindingPages>(console: &Console, form: &mut Form) -> Reply {
    let value: K::Value = form.parse(&console.parameters)?;
    let view = console.admin.create::<K>(value).await?;
    let path = format!("/{}/{}", section::<K>(), BindsPlugin::id(K::stored(&view).value));
    console.done_at(&path, Notice::CREATED)
}

pub(super) async fn show<K: BindingPages>(mut console: Console) -> Reply {
    let id = console.call.at("id");
    let view = console.admin.get::<K>(id).await?;
    let mut form = filled_form::<K>(&console, &view)?;
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_on_screen::<K>(&console, id, &mut form).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match submit::<K>(&console, id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let needs = plugin_needs::of(console.tenant(), K::stored(&view).value.binding().plugin, &scope::<K>(id));
    console
        .screen(K::TEMPLATE, id)
        .with("needs", needs)
        .with("section", section::<K>())
        .with("noun", K::NOUN)
        .with("binding", &view)
        .with("may_test", console.may_edit_plugins())
        .with("tests_form", true)
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

fn filled_form<K: BindingPages>(console: &Console, view: &K::View) -> Result<Form> {
    let Stored { value, secret_keys, declared } = K::stored(view);
    let plugin = plugins::named(console, value.binding().plugin)?;
    let form = K::form(json!(value), &plugin, Vec::new()).with_secrets("config", secret_keys);
    Ok(form.editable_if(console.may_edit_plugins() && !declared))
}

async fn test_on_screen<K: BindingPages>(console: &Console, id: &str, form: &mut Form) -> Result<ConnectionTest> {
    let patch = form.patch_to_test(&console.parameters)?;
    K::test(console, id, patch).await
}

async fn submit<K: BindingPages>(console: &Console, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.admin.change::<K>(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.admin.delete::<K>(id).await?;
            console.done_at(&format!("/{}", section::<K>()), Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

//! The page of `mortise plugin dev`: the last build, and each step, outbound call and log line since.

use std::collections::VecDeque;
use std::fmt::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_admin::plugin_views;
use mortise_identity::Tenant;
use mortise_model::Locale;
use mortise_sandbox::{Interface, Source};
use serde::Serialize;
use serde_json::json;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use super::templates::render;
use crate::http::guards::Anyone;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get};

const MAX_ENTRIES: usize = 200;
const REFRESH_SECONDS: u16 = 2;

#[derive(Clone, Default, Serialize)]
struct Entry {
    level: &'static str,
    message: String,
    details: String,
}

#[derive(Clone, Default, Serialize)]
struct Contents {
    build_failure: Option<String>,
    /// Newest first.
    entries: VecDeque<Entry>,
}

/// The outcome of the last build, and the latest log lines.
#[derive(Default)]
pub struct Journal(Mutex<Contents>);

struct Recorder(Arc<Journal>);

impl Journal {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Records a build, with the compiler's output if it failed.
    pub fn built(&self, failure: Option<String>) {
        self.lock().build_failure = failure;
    }

    /// A tracing layer that copies the server's log into the journal. The sandbox has masked the secrets in it.
    pub fn layer<S: Subscriber>(self: &Arc<Self>) -> impl Layer<S> + use<S> {
        Recorder(self.clone())
    }
}

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut entry = Entry { level: event.metadata().level().as_str(), ..Entry::default() };
        event.record(&mut entry);
        let entries = &mut self.0.lock().entries;
        entries.push_front(entry);
        entries.truncate(MAX_ENTRIES);
    }
}

impl Visit for Entry {
    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self.message, "{value:?}"),
            // Restore the line breaks that the log has escaped, so that a backtrace is readable.
            name => write!(self.details, "{name}={} ", format!("{value:?}").replace("\\n", "\n")),
        };
    }
}

pub fn door() -> Door {
    let routes = vec![get("/dev", "The plugin under development", show)];
    Door { name: "Pages", errors: ErrorShape::Page, cors: Cors::None, routes }
}

async fn show(call: Arc<Call>, _: Anyone) -> Reply {
    let journal = call.app.journal.as_ref().map(|journal| journal.lock().clone());
    let mut plugins = plugin_views(&call.app.core.plugins);
    plugins.retain(|plugin| plugin.source != Source::BuiltIn.to_string());

    let page =
        json!({ "title": "Plugin", "journal": journal, "plugins": plugins, "routes": route_paths(&call.tenant) });
    let mut response = render(&call, "workbench.html", Locale::En, page)?;
    response.headers_mut().insert("refresh", REFRESH_SECONDS.into());
    Ok(response)
}

/// The paths below which the configured plugins serve routes.
fn route_paths(tenant: &Tenant) -> Vec<String> {
    let setup = &tenant.setup;
    let mut paths = Vec::new();
    let mut add = |table: &str, id: &str, plugin: &str| {
        if tenant.core.plugins.get(plugin).is_some_and(|plugin| plugin.exports(Interface::Routes)) {
            paths.push(format!("/plugins/{table}/{id}/"));
        }
    };

    for record in setup.instances.values() {
        add("strategies", record.instance.id.as_str(), &record.instance.plugin);
    }
    for record in setup.hooks.values() {
        add("hooks", record.hook.id.as_str(), &record.hook.plugin);
    }
    for record in setup.listeners.values() {
        add("listeners", record.listener.id.as_str(), &record.listener.plugin);
    }
    for record in setup.senders.values() {
        add("senders", record.sender.id.as_str(), &record.sender.plugin);
    }
    paths
}

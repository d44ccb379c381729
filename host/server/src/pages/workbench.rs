//! The page of `mortise plugin dev`: the last build, and each step, outbound call and log line since.

use std::collections::VecDeque;
use std::fmt::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mortise_identity::management::plugin_views;
use mortise_identity::messages::Locale;
use serde::Serialize;
use serde_json::json;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use super::templates::render;
use crate::http::guards::Anyone;
use crate::http::{Call, Cors, Door, ErrorShape, get};

const ENTRIES: usize = 200;

#[derive(Clone, Default, Serialize)]
struct Entry {
    level: &'static str,
    message: String,
    details: String,
}

#[derive(Clone, Default, Serialize)]
struct Pages {
    build_failure: Option<String>,
    /// Newest first.
    entries: VecDeque<Entry>,
}

#[derive(Default)]
pub struct Journal(Mutex<Pages>);

struct Recorder(Arc<Journal>);

impl Journal {
    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn built(&self, failure: Option<String>) {
        self.pages().build_failure = failure;
    }

    /// Copies the server's log, in which the sandbox has masked the secrets.
    pub fn layer<S: Subscriber>(self: &Arc<Self>) -> impl Layer<S> + use<S> {
        Recorder(self.clone())
    }
}

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut entry = Entry { level: event.metadata().level().as_str(), ..Entry::default() };
        event.record(&mut entry);
        let entries = &mut self.0.pages().entries;
        entries.push_front(entry);
        entries.truncate(ENTRIES);
    }
}

impl Visit for Entry {
    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self.message, "{value:?}"),
            // A backtrace reads better on the lines that the log has escaped.
            name => write!(self.details, "{name}={} ", format!("{value:?}").replace("\\n", "\n")),
        };
    }
}

pub fn door() -> Door {
    let page = get("/dev", "The plugin under development", async |call: Arc<Call>, Anyone| {
        let journal = call.app.journal.as_ref().map(|journal| journal.pages().clone());
        let mut plugins = plugin_views(&call.app.core.plugins);
        plugins.retain(|plugin| plugin.source != mortise_sandbox::Source::BuiltIn.to_string());
        let mut response = render(
            &call,
            "workbench.html",
            Locale::En,
            json!({ "title": "Plugin", "journal": journal, "plugins": plugins }),
        )?;
        response.headers_mut().insert("refresh", 2.into());
        Ok(response)
    });
    Door { name: "Pages", errors: ErrorShape::Page, cors: Cors::None, routes: vec![page] }
}

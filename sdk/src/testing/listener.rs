//! A listener with a configuration, called through the same glue as in a component.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;

use serde_json::Value;

use super::Host;
use super::instance::accept_config;
use crate::bindings::describe::exports::mortise::plugin::describe::Guest as _;
use crate::bindings::listener::exports::mortise::events::listener::Guest as _;
use crate::glue::AsListener;
use crate::{Event, Listener, Problem, Result};

/// A listener with its configuration. It dereferences to its [`Host`].
pub struct ListenerInstance<P> {
    host: Host,
    config: String,
    events_made: Cell<u32>,
    plugin: PhantomData<P>,
}

impl<P: Listener> ListenerInstance<P> {
    /// Panics if the plugin rejects the configuration.
    #[track_caller]
    pub fn new(config: Value) -> Self {
        accept_config::<AsListener<P>>(&config);
        let host = Host::new(AsListener::<P>::get_manifest(), &config);
        Self { host, config: config.to_string(), events_made: Cell::new(0), plugin: PhantomData }
    }

    /// What the plugin finds wrong with a configuration.
    pub fn problems(config: Value) -> Vec<Problem> {
        AsListener::<P>::check_config(config.to_string()).err().unwrap_or_default()
    }

    /// A new event. The ids are `event-1`, `event-2` and so on.
    pub fn event(&self, kind: &str, data: Value) -> Event {
        self.events_made.set(self.events_made.get() + 1);
        Event {
            id: format!("event-{}", self.events_made.get()),
            kind: kind.to_owned(),
            timestamp: "2030-01-31T12:00:00.000Z".to_owned(),
            data: data.to_string(),
            extensions: Vec::new(),
        }
    }

    /// Tells the plugin of a new event.
    pub fn deliver(&self, kind: &str, data: Value) -> Result<()> {
        self.handle(&self.event(kind, data))
    }

    /// Tells the plugin of any event. Pass the same one twice to see how it takes a redelivery.
    pub fn handle(&self, event: &Event) -> Result<()> {
        self.host.call(|| AsListener::<P>::handle(self.config.clone(), event.clone()))
    }
}

impl<P> Deref for ListenerInstance<P> {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

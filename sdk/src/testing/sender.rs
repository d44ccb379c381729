//! A sender with a configuration, called through the same glue as in a component.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;

use serde_json::Value;

use super::Host;
use super::instance::accept_config;
use crate::bindings::describe::exports::mortise::plugin::describe::Guest as _;
use crate::bindings::sender::exports::mortise::messages::sender::Guest as _;
use crate::glue::AsSender;
use crate::{Outgoing, Problem, Result, Sender};

/// A sender with its configuration. It dereferences to its [`Host`].
pub struct SenderInstance<P> {
    host: Host,
    config: String,
    messages_made: Cell<u32>,
    plugin: PhantomData<P>,
}

impl<P: Sender> SenderInstance<P> {
    /// Panics if the plugin rejects the configuration.
    #[track_caller]
    pub fn new(config: Value) -> Self {
        accept_config::<AsSender<P>>(&config);
        let host = Host::new(AsSender::<P>::get_manifest(), &config);
        Self { host, config: config.to_string(), messages_made: Cell::new(0), plugin: PhantomData }
    }

    /// What the plugin finds wrong with a configuration.
    pub fn problems(config: Value) -> Vec<Problem> {
        AsSender::<P>::check_config(config.to_string()).err().unwrap_or_default()
    }

    /// Has any message delivered. Pass the same one twice to see how the plugin takes a second attempt.
    pub fn send(&self, message: Outgoing) -> Result<()> {
        self.host.call(|| AsSender::<P>::send(self.config.clone(), message))
    }

    /// Has a new text message delivered. The ids are `message-1`, `message-2` and so on.
    pub fn send_text(&self, to: &str, text: &str) -> Result<()> {
        self.send(self.text_message(to, text))
    }

    /// Has a new mail from `Mortise <id@example.org>` delivered.
    pub fn send_mail(&self, to: &str, subject: &str, text: &str) -> Result<()> {
        let escaped = text.replace('&', "&amp;").replace('<', "&lt;");
        self.send(Outgoing {
            channel: Outgoing::MAIL.to_owned(),
            from_address: Some("id@example.org".to_owned()),
            from_name: Some("Mortise".to_owned()),
            subject: Some(subject.to_owned()),
            html: Some(format!("<p>{escaped}</p>")),
            ..self.text_message(to, text)
        })
    }

    fn text_message(&self, to: &str, text: &str) -> Outgoing {
        self.messages_made.set(self.messages_made.get() + 1);
        Outgoing {
            id: format!("message-{}", self.messages_made.get()),
            channel: Outgoing::SMS.to_owned(),
            to: to.to_owned(),
            from_address: None,
            from_name: None,
            subject: None,
            text: text.to_owned(),
            html: None,
            extensions: Vec::new(),
        }
    }
}

impl<P> Deref for SenderInstance<P> {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

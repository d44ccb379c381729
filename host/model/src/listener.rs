//! A listener: a plugin that is told of events after they have happened.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::instance::check_plugin_use;
use crate::{Event, HostPattern, Invalid, JsonObject, ListenerId, yes};

/// A listener plugin with its configuration, and the events that it is told of.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Listener {
    /// By default the plugin's name.
    #[serde(default)]
    #[schema(value_type = String)]
    pub id: ListenerId,
    pub plugin: String,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// Types such as `user.created`, patterns such as `user.*`, or `*` for all.
    pub events: Vec<String>,
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    pub sha256: Option<String>,
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
    /// What the operator lets the plugin do beyond its own job.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
}

impl Listener {
    /// Whether `events` covers this type. It does not ask whether the listener is enabled.
    pub fn wants(&self, event_type: &str) -> bool {
        self.events.iter().any(|pattern| covers(pattern, event_type))
    }

    pub fn check(&self) -> Result<(), Invalid> {
        check_plugin_use(self.id.as_str(), &self.plugin, self.sha256.as_deref())?;
        Invalid::unless(!self.events.is_empty(), "events", "must name a type of event, a pattern, or `*`")?;

        // A misspelt type would otherwise leave the listener waiting for ever.
        for pattern in &self.events {
            if !Event::TYPES.iter().any(|event_type| covers(pattern, event_type)) {
                return Err(Invalid::new("events", format!("names {pattern:?}, which matches no type of event")));
            }
        }
        Ok(())
    }
}

/// A `*` stands only for whole parts of a type, so that `ims.*` does not cover `ims_project.created`.
fn covers(pattern: &str, event_type: &str) -> bool {
    match pattern.strip_suffix('*') {
        Some("") => true,
        Some(prefix) => prefix.ends_with('.') && event_type.starts_with(prefix),
        None => pattern == event_type,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn listening_to(events: &[&str]) -> Listener {
        serde_json::from_value(json!({ "id": "it", "plugin": "webhook", "events": events })).unwrap()
    }

    #[test]
    fn it_wants_what_its_types_and_patterns_cover() {
        let listener = listening_to(&["user.created", "ims.*"]);
        assert!(listener.wants("user.created"));
        assert!(listener.wants("ims.deleted"));
        assert!(!listener.wants("user.updated"));
        assert!(!listener.wants("ims_project.created"));
        assert!(listening_to(&["*"]).wants("user.updated"));
    }

    #[test]
    fn a_pattern_that_matches_nothing_is_refused() {
        assert_eq!(listening_to(&["*", "user.*", "user.created"]).check(), Ok(()));
        assert_eq!(listening_to(&[]).check().unwrap_err().field, "events");
        for pattern in ["", "user", "user.", "user*", "users.*", "*.created", "user.creatd", "User.created"] {
            let problem = listening_to(&["user.created", pattern]).check().unwrap_err().problem;
            assert_eq!(problem, format!("names {pattern:?}, which matches no type of event"));
        }
    }
}

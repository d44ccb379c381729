//! Events with a request, attributes and answers, and reading what a hook has made of them.

use serde_json::{Value, json};

use super::instance::event_at;
use crate::hook_forms::{read, write, write_member};
use crate::{Extension, HookEvent, HookRequest, Problem, Profile, Verdict};

/// Builds the events for [`HookInstance::run`](super::HookInstance::run).
impl HookEvent {
    /// An event at any point, about the user `user-1` where the server would name a user.
    pub fn at(point: &str, profile: Profile) -> Self {
        let event = event_at(point, profile);
        match point {
            Self::SIGN_UP_FORM | Self::SIGN_IN_FORM => Self { user_id: None, profile: None, ..event },
            Self::BEFORE_REGISTRATION => Self { user_id: None, ..event },
            _ => event,
        }
    }

    /// Adds the person's request. `describe` fills it in.
    #[must_use]
    pub fn with_request(mut self, describe: impl FnOnce(&mut HookRequest)) -> Self {
        let mut request = self.request().unwrap_or_default();
        describe(&mut request);
        write(&mut self.extensions, "request", &json!(request));
        self
    }

    /// Adds the answer to one of the hook's fields.
    #[must_use]
    pub fn with_answer(mut self, name: &str, answer: &str) -> Self {
        write_member(&mut self.extensions, "answers", name, answer.into());
        self
    }

    /// Gives the user an attribute that they cannot write themselves.
    #[must_use]
    pub fn with_attribute(mut self, name: &str, value: impl Into<Value>) -> Self {
        if self.point == Self::BEFORE_TOKEN {
            self.profile = self.profile.take().map(|profile| profile.with_attribute(name, value));
        } else {
            write_member(&mut self.extensions, "attributes", name, value.into());
        }
        self
    }

    /// Gives the user an attribute that they may write themselves.
    #[must_use]
    pub fn with_user_written_attribute(mut self, name: &str, value: impl Into<Value>) -> Self {
        write_member(&mut self.extensions, "user-written-attributes", name, value.into());
        self
    }
}

/// Reads a verdict in a test. Each panics if the hook has denied.
impl Verdict {
    /// The names of the fields that the hook asks for; none if it has no form.
    #[track_caller]
    pub fn asked_fields(&self) -> Vec<String> {
        self.list_in_form("fields").iter().map(|field| text_of(&field["name"])).collect()
    }

    /// The errors that the hook has marked in its form.
    #[track_caller]
    pub fn form_errors(&self) -> Vec<Problem> {
        let errors = self.list_in_form("errors");
        errors.iter().map(|error| Problem::new(text_of(&error["field"]), text_of(&error["message"]))).collect()
    }

    /// Whether the hook demands a second factor.
    #[track_caller]
    pub fn requires_second_factor(&self) -> bool {
        read(self.allowed_extensions(), "second-factor").unwrap_or(false)
    }

    /// The attributes that the hook sets, as a JSON object.
    #[track_caller]
    pub fn attributes(&self) -> Value {
        read(self.allowed_extensions(), "attributes").unwrap_or_else(|| json!({}))
    }

    /// The groups that the hook gives; none if it leaves them as they are.
    #[track_caller]
    pub fn groups(&self) -> Option<Vec<String>> {
        read(self.allowed_extensions(), "groups")
    }

    #[track_caller]
    fn list_in_form(&self, key: &str) -> Vec<Value> {
        let form: Value = read(self.allowed_extensions(), "form").unwrap_or_default();
        form[key].as_array().cloned().unwrap_or_default()
    }

    #[track_caller]
    fn allowed_extensions(&self) -> &[Extension] {
        match self {
            Self::Allow(effects) => &effects.extensions,
            Self::Deny(message) => panic!("the hook has denied: {message}"),
        }
    }
}

fn text_of(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Field, Form, HookEffects};

    #[test]
    fn an_event_gives_back_what_a_test_put_in() {
        for point in [HookEvent::BEFORE_SIGN_IN, HookEvent::BEFORE_TOKEN] {
            let event = HookEvent::at(point, Profile::default()).with_attribute("floor", 3);
            assert_eq!(event.attribute("floor"), Some(json!(3)));
        }

        let event = HookEvent::at(HookEvent::BEFORE_SIGN_IN, Profile::default())
            .with_request(|request| request.known_network = true)
            .with_user_written_attribute("nickname", "Sam")
            .with_answer("desk", "7");
        assert!(event.request().unwrap().known_network);
        assert_eq!(event.attribute("nickname"), None);
        assert_eq!(event.user_written_attribute("nickname"), Some(json!("Sam")));
        assert_eq!(event.answer("desk").as_deref(), Some("7"));
    }

    #[test]
    fn a_verdict_gives_back_what_a_hook_put_in() {
        let form = Form::new([Field::text("desk", "Desk")]).error("desk", "It is taken.");
        let effects = HookEffects::default().set_attribute("a", 1).set_attribute("b", 2).set_groups(["Staff"]);
        let verdict = Verdict::from(effects.require_second_factor().ask(&form));

        assert_eq!(verdict.asked_fields(), ["desk"]);
        assert_eq!(verdict.form_errors()[0].message, "It is taken.");
        assert_eq!(verdict.attributes(), json!({ "a": 1, "b": 2 }));
        assert_eq!(verdict.groups().unwrap(), ["Staff"]);
        assert!(verdict.requires_second_factor());
        assert!(!Verdict::allow().requires_second_factor());
    }
}

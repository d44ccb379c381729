//! The button that tests a provider or a hook. It is part of the form, and so tests what is on screen. A record that
//! cannot be edited has a button of its own, which sends no fields.

use mortise_identity::Result;
use mortise_model::JsonObject;

use super::Console;
use super::form::Form;

/// The name of the button in the form. The form's `action` is still `save`.
const TEST: &str = "!test";

impl Console {
    pub(super) fn asks_for_test(&self) -> bool {
        self.is_submitted() && (self.parameter("action") == "test" || !self.parameter(TEST).is_empty())
    }

    /// What was changed on screen. The form then shows it again.
    pub(super) fn patch_to_test(&self, form: &mut Form) -> Result<JsonObject> {
        if self.parameter(TEST).is_empty() {
            return Ok(JsonObject::new());
        }
        form.patch(&self.parameters)
    }
}

//! A hook's fields, and the answers to them. A hook is given the answers to its own fields and nothing else of a form.

use std::collections::{BTreeMap, BTreeSet};

use mortise_model::{HookId, check_text};
use mortise_sandbox::contract::{self, Field, Form, HookEvent};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::extensions::{extension, read};
use crate::messages::Text;
use crate::plugins::wait::{self, AskedWait};
use crate::{Error, ErrorKind, Result, text};

/// Begins the name of every hook's field, so that none can stand in for the host's or a strategy's.
pub const FIELD_PREFIX: &str = "mortise_hook.";

/// The answer that tells a hook which key its question waits for. It has a dot, so no field can stand in for it.
const AWAITED_KEY: &str = "mortise.wait";

/// No kind is masked, so that no browser or password manager fills a password in.
const INPUT_KINDS: [&str; 10] =
    ["text", "email", "number", "date", "url", "tel", "one-time-code", "checkbox", "select", "hidden"];
const DISPLAY_KINDS: [&str; 4] = ["note", "link", "list", "qr"];

const MAX_FIELDS: usize = 20;
const MAX_FORM_BYTES: usize = 64 * 1024;
const MAX_ANSWER_CHARS: usize = 4000;
/// Of one hook in one sign-in, however many questions it asks.
const MAX_ANSWERS: usize = 100;

/// What a person has answered, by hook and by the hook's own name for the field.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct HookAnswers(BTreeMap<HookId, BTreeMap<String, String>>);

impl HookAnswers {
    /// Later answers replace earlier ones to the same fields.
    pub fn merge(&mut self, later: Self) {
        for (hook, answers) in later.0 {
            let held = self.0.entry(hook).or_default();
            if held.len() + answers.len() > MAX_ANSWERS {
                held.clear();
            }
            held.extend(answers);
        }
    }

    pub(crate) fn of_awaited_key(hook: &HookId, key: &str) -> Self {
        Self(BTreeMap::from([(hook.clone(), BTreeMap::from([(AWAITED_KEY.to_owned(), key.to_owned())]))]))
    }

    /// The event as one hook gets it.
    pub(super) fn event_for(&self, hook: &HookId, event: &HookEvent) -> HookEvent {
        let mut event = event.clone();
        if let Some(answers) = self.0.get(hook) {
            event.extensions.push(extension("answers", &json!(answers)));
        }
        event
    }
}

/// A form as a hook gave it, once it has been checked.
#[derive(Clone, Serialize, Deserialize)]
pub struct HookForm {
    pub(crate) hook: HookId,
    form: Form,
}

fn is_input(field: &Field) -> bool {
    INPUT_KINDS.contains(&field.kind.as_str())
}

/// A hook's id may have dots. A field's name has none, so two hooks cannot arrive at the same full name.
fn is_valid_name(name: &str) -> bool {
    (1..=64).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-')
}

fn check_form(form: &Form) -> Result<(), String> {
    if form.fields.len() > MAX_FIELDS || json!(form).to_string().len() > MAX_FORM_BYTES {
        return Err("its form has more than 20 fields or 64 KiB".to_owned());
    }
    if !form.actions.is_empty() {
        return Err("its form has a button of its own".to_owned());
    }
    for extension in form.extensions.iter().filter(|extension| extension.name == wait::EXTENSION) {
        if serde_json::from_str::<AskedWait>(&extension.value).is_err() {
            return Err(wait::MALFORMED.to_owned());
        }
    }

    let mut names = BTreeSet::new();
    for field in &form.fields {
        if !is_valid_name(&field.name) || !names.insert(&field.name) {
            return Err("each field needs a name of its own, of 1 to 64 letters, digits, `_` or `-`".to_owned());
        }
        if !is_input(field) && !DISPLAY_KINDS.contains(&field.kind.as_str()) {
            return Err(format!("its field `{}` is of a kind that a hook cannot use", field.name));
        }
    }
    Ok(())
}

/// The answer as the hook gets it, or what is wrong with it.
fn checked_answer(field: &Field, typed: &str) -> Result<String, Text> {
    let is_checkbox = field.kind == "checkbox";
    let is_blank = if is_checkbox { typed != "true" } else { typed.is_empty() };
    if is_blank && field.required {
        return Err(Text::from("is required"));
    }
    if is_blank {
        return Ok(if is_checkbox { "false".to_owned() } else { String::new() });
    }

    if field.kind == "select" && field.options.iter().all(|(value, _)| value != typed) {
        return Err(text!("Choose one of the options."));
    }
    check_text(&field.name, typed, MAX_ANSWER_CHARS).map_err(|invalid| Text::from(invalid.problem))?;
    Ok(typed.to_owned())
}

/// Fails if there are problems. One whose field has no name is about the whole form.
pub(super) fn refuse_problems(mut fields: Vec<(String, Text)>) -> Result<()> {
    if fields.is_empty() {
        return Ok(());
    }
    let summary = match fields.iter().position(|(name, _)| name.is_empty()) {
        Some(at) if fields.len() == 1 => fields.remove(at).1,
        Some(at) => fields[at].1.clone(),
        None => text!("Check your answers."),
    };
    Err(Error { fields, ..ErrorKind::InvalidRequest.because(summary) })
}

impl HookForm {
    pub(super) fn read(hook: &HookId, added: &contract::HookEffects) -> Result<Option<Self>, String> {
        let Some(form) = read::<Form>(added, "form")? else { return Ok(None) };
        check_form(&form)?;
        Ok(Some(Self { hook: hook.clone(), form }))
    }

    /// Empty for an empty name, which stands for the whole form.
    fn full_name(&self, name: &str) -> String {
        if name.is_empty() {
            return String::new();
        }
        format!("{FIELD_PREFIX}{}.{name}", self.hook)
    }

    pub(crate) fn asked_wait(&self) -> Option<AskedWait> {
        let extension = self.form.extensions.iter().find(|extension| extension.name == wait::EXTENSION)?;
        serde_json::from_str(&extension.value).ok()
    }

    pub fn has_required_field(&self) -> bool {
        self.form.fields.iter().any(|field| field.required && is_input(field))
    }

    /// The form as the person gets it: with full names, and with what they have answered before.
    pub fn shown(&self, earlier: &HookAnswers) -> Form {
        let earlier = earlier.0.get(&self.hook);
        let mut form = Form { extensions: Vec::new(), ..self.form.clone() };
        for field in &mut form.fields {
            let is_kept = is_input(field) && field.kind != "one-time-code" && field.kind != "hidden";
            if is_kept && let Some(answer) = earlier.and_then(|answers| answers.get(&field.name)) {
                field.value = Some(answer.clone());
            }
            field.name = self.full_name(&field.name);
        }
        for problem in &mut form.errors {
            problem.field = self.full_name(&problem.field);
        }
        form
    }

    /// Why a hook that has seen the answers gives this form again. To ask again for a required field is to refuse,
    /// even without a word. An optional one may only have been left blank.
    pub(super) fn objections(&self) -> Vec<(String, Text)> {
        if self.form.errors.is_empty() && self.has_required_field() {
            return vec![(String::new(), text!("Check your answers."))];
        }
        let errors = self.form.errors.iter();
        errors.map(|problem| (self.full_name(&problem.field), Text::from(problem.message.clone()))).collect()
    }

    /// Picks this form's answers out of what was submitted.
    pub fn answers(&self, submitted: &[(String, String)]) -> Result<HookAnswers> {
        let mut answers = BTreeMap::new();
        let mut problems = Vec::new();
        for field in self.form.fields.iter().filter(|field| is_input(field)) {
            let full_name = self.full_name(&field.name);
            let typed = submitted.iter().find(|(name, _)| *name == full_name).map_or("", |(_, value)| value.trim());
            match checked_answer(field, typed) {
                Ok(answer) => {
                    answers.insert(field.name.clone(), answer);
                }
                Err(problem) => problems.push((full_name, problem)),
            }
        }
        refuse_problems(problems)?;
        Ok(HookAnswers(BTreeMap::from([(self.hook.clone(), answers)])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn form_with(name: &str, kind: &str) -> Result<Option<HookForm>, String> {
        let field =
            json!({ "name": name, "kind": kind, "label": "", "required": true, "options": [], "extensions": [] });
        let form = json!({ "fields": [field], "actions": [], "errors": [], "extensions": [] });
        let extensions = vec![extension("form", &form)];
        let added = contract::HookEffects { user_id: None, roles: Vec::new(), claims: Vec::new(), extensions };
        HookForm::read(&HookId::from("desk"), &added)
    }

    #[test]
    fn a_field_named_like_the_hosts_gets_only_its_own_answer() {
        let form = form_with("password", "text").unwrap().unwrap();
        assert_eq!(form.shown(&HookAnswers::default()).fields[0].name, "mortise_hook.desk.password");

        let submitted = [("password", "secret"), ("mortise_hook.desk.password", "own"), ("mortise_hook.desk.x", "y")];
        let submitted = submitted.map(|(name, value)| (name.to_owned(), value.to_owned()));
        assert_eq!(json!(form.answers(&submitted).unwrap()), json!({ "desk": { "password": "own" } }));
    }

    #[test]
    fn a_field_cannot_take_a_credential_or_reach_into_another_hooks_names() {
        for kind in ["password", "new-password", "secret", "username", "webauthn-get"] {
            assert!(form_with("pin", kind).err().unwrap().contains("a kind that a hook cannot use"), "{kind}");
        }
        assert!(form_with("other.pin", "text").err().unwrap().contains("a name of its own"));
    }
}

//! The one-card page: a title, perhaps a form, and ways onward.

use mortise_identity::messages::{Locale, Text};
use mortise_identity::{Error, text};
use mortise_sandbox::contract::{self, Form};
use qrcode::{Color, EcLevel, QrCode};
use serde::Serialize;

use super::templates::render;
use crate::http::{Call, Reply, status_of, with_headers};

/// What was typed into these is put back when the form is shown again.
const KEPT_KINDS: [&str; 5] = ["text", "username", "email", "select", "checkbox"];

#[derive(Default, Serialize)]
pub struct FieldView {
    name: String,
    kind: String,
    label: String,
    required: bool,
    value: String,
    hint: Option<String>,
    options: Vec<(String, String)>,
    errors: Vec<String>,
    /// For a QR code: its width in modules, and an SVG path.
    drawing: Option<(usize, String)>,
}

#[derive(Default, Serialize)]
pub struct FormView {
    action: String,
    hidden: Vec<(String, String)>,
    fields: Vec<FieldView>,
    submit: Option<String>,
    /// Names and labels.
    actions: Vec<(String, String)>,
    /// Whether a script sends it without waiting for the button.
    sends_itself: bool,
    disabled: bool,
}

#[derive(Serialize)]
pub struct Dialog<'a> {
    #[serde(skip)]
    call: &'a Call,
    #[serde(skip)]
    locale: Locale,
    #[serde(skip)]
    error: Option<Error>,
    pub title: String,
    pub message: Option<String>,
    alerts: Vec<String>,
    pub form: Option<FormView>,
    /// Each is a button.
    pub choices: Vec<FormView>,
    links: Vec<(String, String)>,
}

impl From<contract::Field> for FieldView {
    fn from(field: contract::Field) -> Self {
        let contract::Field { name, kind, label, required, value, hint, options, .. } = field;
        let value = value.unwrap_or_default();
        // A link that is not to a web page could run a script.
        let kind = if kind == "link" && mortise_model::settings::check_web_url("", &value).is_err() {
            "note".to_owned()
        } else {
            kind
        };
        let drawing = (kind == "qr").then(|| draw_qr_code(&value)).flatten();
        Self { name, kind, label, required, value, hint, options, errors: Vec::new(), drawing }
    }
}

fn draw_qr_code(text: &str) -> Option<(usize, String)> {
    const QUIET_ZONE: usize = 4;
    let code = QrCode::with_error_correction_level(text, EcLevel::M).ok()?;
    let (width, modules) = (code.width(), code.to_colors().into_iter().enumerate());
    let dark = modules
        .filter(|(_, color)| *color == Color::Dark)
        .map(|(at, _)| (at % width + QUIET_ZONE, at / width + QUIET_ZONE));
    Some((width + 2 * QUIET_ZONE, dark.map(|(x, y)| format!("M{x} {y}h1v1h-1z")).collect()))
}

impl FormView {
    pub fn to(action: String) -> Self {
        Self { action, ..Self::default() }
    }

    pub fn hidden<K: Into<String>, V: Into<String>>(mut self, pairs: impl IntoIterator<Item = (K, V)>) -> Self {
        self.hidden.extend(pairs.into_iter().map(|(name, value)| (name.into(), value.into())));
        self
    }

    pub fn button(self, label: String, disabled: bool) -> Self {
        Self { submit: Some(label), disabled, ..self }
    }

    /// Takes a form's fields and buttons. Returns the errors that belong to no field.
    pub fn fill(&mut self, form: Form) -> Vec<String> {
        self.fields = form.fields.into_iter().map(FieldView::from).collect();
        self.actions = form.actions.into_iter().map(|action| (action.name, action.label)).collect();
        self.submit = form.submit_label;
        form.errors.into_iter().filter_map(|problem| self.blame(&problem.field, problem.message)).collect()
    }

    /// Gives a message back if there is no such field to show it at.
    fn blame(&mut self, name: &str, message: String) -> Option<String> {
        let is_visible = |field: &&mut FieldView| {
            field.name == name && field.kind != "hidden" && !field.kind.starts_with("webauthn")
        };
        let Some(field) = self.fields.iter_mut().find(is_visible) else { return Some(message) };
        field.errors.push(message);
        None
    }

    /// Fills the fields that are for a name or an address, and are still empty.
    pub fn suggest_login(&mut self, login: &str) {
        let fits = |field: &&mut FieldView| {
            field.value.is_empty() && field.required && ["username", "email"].contains(&field.kind.as_str())
        };
        self.fields.iter_mut().filter(fits).for_each(|field| login.clone_into(&mut field.value));
    }
}

impl<'a> Dialog<'a> {
    pub fn new(call: &'a Call, title: Text) -> Self {
        Self::in_language(call, call.visitor.locale, call.tenant.say(call.visitor.locale, &title))
    }

    pub fn in_language(call: &'a Call, locale: Locale, title: String) -> Self {
        Self {
            call,
            locale,
            error: None,
            title,
            message: None,
            alerts: Vec::new(),
            form: None,
            choices: Vec::new(),
            links: Vec::new(),
        }
    }

    /// A page that posts fields to another site at once, or at the press of a button where scripts are off.
    pub fn posting(call: &'a Call, url: String, fields: Vec<(String, String)>) -> Self {
        let mut dialog = Self::new(call, text!("One moment"));
        dialog.form = Some(FormView {
            sends_itself: true,
            ..FormView::to(url).hidden(fields).button(dialog.say(&text!("Continue")), false)
        });
        dialog
    }

    pub fn say(&self, text: &Text) -> String {
        self.call.tenant.say(self.locale, text)
    }

    pub fn path(&self, path: &str) -> String {
        format!("{}{path}", self.call.tenant.base_path())
    }

    pub fn message(self, message: Text) -> Self {
        Self { message: Some(self.say(&message)), ..self }
    }

    pub fn alert(mut self, alert: &Text) -> Self {
        self.alerts.push(self.say(alert));
        self
    }

    pub fn link(mut self, path: &str, label: Text) -> Self {
        self.links.push((self.path(path), self.say(&label)));
        self
    }

    /// A form that posts to one of the tenant's own paths.
    pub fn form(self, path: &str, hidden: &[(&str, &str)], submit: Text) -> Self {
        Self {
            form: Some(FormView::to(self.path(path)).hidden(hidden.iter().copied()).button(self.say(&submit), false)),
            ..self
        }
    }

    pub fn field(mut self, (name, kind): (&str, &str), label: Text, value: Option<&str>) -> Self {
        let (name, kind, label, value) =
            (name.to_owned(), kind.to_owned(), self.say(&label), value.unwrap_or_default().to_owned());
        self.form.get_or_insert_default().fields.push(FieldView {
            name,
            kind,
            label,
            value,
            required: true,
            ..FieldView::default()
        });
        self
    }

    /// Lets the field that was added last stay empty.
    pub fn optional(mut self) -> Self {
        self.form.iter_mut().filter_map(|form| form.fields.last_mut()).for_each(|field| field.required = false);
        self
    }

    /// Shows an error beside the fields that it names, or else above the form.
    pub fn error(mut self, error: Option<Error>) -> Self {
        let Some(error) = error else { return self };
        let blamed: Vec<_> = error.fields.iter().map(|(name, problem)| (name, self.say(problem))).collect();
        let form = self.form.get_or_insert_default();
        let homeless = blamed.into_iter().filter_map(|(name, problem)| form.blame(name, sentence(&problem))).count();
        let dialog = if homeless > 0 || error.fields.is_empty() { self.alert(&error.text) } else { self };
        Self { error: Some(error), ..dialog }
    }

    pub fn render(mut self) -> Reply {
        let typed = self.call.form().unwrap_or_default();
        for field in self
            .form
            .iter_mut()
            .flat_map(|form| &mut form.fields)
            .filter(|field| KEPT_KINDS.contains(&field.kind.as_str()))
        {
            typed.get(&field.name).into_iter().for_each(|value| value.clone_into(&mut field.value));
        }
        let mut response = render(self.call, "dialog.html", self.locale, &self)?;
        let Some(error) = &self.error else { return Ok(response) };
        *response.status_mut() = status_of(error.kind);
        Ok(with_headers(response, error))
    }
}

/// A rule such as "must not be empty", made to stand alone.
fn sentence(problem: &str) -> String {
    let mut characters = problem.chars().filter(|c| *c != '`');
    let sentence: String = characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect();
    if sentence.ends_with('.') { sentence } else { sentence + "." }
}

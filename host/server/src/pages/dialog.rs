//! The page with a single card: a title, perhaps a form, and buttons and links that lead on.

use mortise_identity::hashing::rules_in_advance;
use mortise_identity::messages::Text;
use mortise_identity::oauth::Parameters;
use mortise_identity::{Error, Tenant, text};
use mortise_model::Locale;
use mortise_model::settings::check_web_url;
use mortise_sandbox::contract::{self, Form};
use qrcode::{Color, EcLevel, QrCode};
use serde::Serialize;

use super::filters::capitalized;
use super::{templates, with_error_status};
use crate::http::{Call, Reply};

/// The kinds of field that keep what was typed when the form is shown again.
const KEPT_KINDS: [&str; 9] = ["text", "username", "email", "number", "date", "url", "tel", "select", "checkbox"];

/// An input of one of Mortise's own forms. It is required unless it is made optional.
pub struct Field {
    name: &'static str,
    kind: &'static str,
    label: Text,
    value: String,
    required: bool,
}

#[derive(Default, Serialize)]
struct FieldView {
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
    /// Whether a script submits the form without waiting for the button.
    sends_itself: bool,
    /// Whether it waits for an approval, at which a script submits it.
    waits: bool,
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
    /// The name of what a question is about.
    pub object: Option<String>,
    pub message: Option<String>,
    /// A long text, which keeps its line breaks.
    pub document: Option<String>,
    notices: Vec<String>,
    alerts: Vec<String>,
    pub form: Option<FormView>,
    /// Further forms, each shown as one button.
    pub choices: Vec<FormView>,
    /// Paths and labels.
    links: Vec<(String, String)>,
    /// What the browser's history keeps in place of the POST that this page answers.
    address: Option<String>,
}

impl Field {
    /// `kind` is one of the plugin contract's kinds of field.
    pub fn new(name: &'static str, kind: &'static str, label: Text) -> Self {
        Self { name, kind, label, value: String::new(), required: true }
    }

    pub fn value(self, value: Option<&str>) -> Self {
        Self { value: value.unwrap_or_default().to_owned(), ..self }
    }

    pub fn optional(self) -> Self {
        Self { required: false, ..self }
    }
}

impl From<contract::Field> for FieldView {
    fn from(field: contract::Field) -> Self {
        let contract::Field { name, mut kind, label, required, value, hint, options, .. } = field;
        let value = value.unwrap_or_default();

        // A link to anything but a web page could run a script, so it is shown as text.
        if kind == "link" && check_web_url("", &value).is_err() {
            kind = "note".to_owned();
        }

        let drawing = if kind == "qr" { draw_qr_code(&value) } else { None };
        Self { name, kind, label, required, value, hint, options, errors: Vec::new(), drawing }
    }
}

impl FieldView {
    fn is_visible(&self) -> bool {
        self.kind != "hidden" && !self.kind.starts_with("webauthn")
    }
}

fn draw_qr_code(text: &str) -> Option<(usize, String)> {
    const QUIET_ZONE: usize = 4;
    let code = QrCode::with_error_correction_level(text, EcLevel::M).ok()?;
    let width = code.width();

    let mut path = String::new();
    for (index, color) in code.to_colors().into_iter().enumerate() {
        if color == Color::Dark {
            let x = index % width + QUIET_ZONE;
            let y = index / width + QUIET_ZONE;
            path.push_str(&format!("M{x} {y}h1v1h-1z"));
        }
    }
    Some((width + 2 * QUIET_ZONE, path))
}

impl FormView {
    pub fn to(action: String) -> Self {
        Self { action, ..Self::default() }
    }

    pub fn hidden(mut self, name: &str, value: &str) -> Self {
        self.hidden.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn button(self, label: String) -> Self {
        Self { submit: Some(label), ..self }
    }

    pub fn disabled(self) -> Self {
        Self { disabled: true, ..self }
    }

    /// Takes a form's fields and buttons. Returns the errors that belong to no visible field.
    pub fn fill(&mut self, form: Form) -> Vec<String> {
        self.waits = mortise_identity::signin::form_waits(&form);
        self.fields = form.fields.into_iter().map(FieldView::from).collect();
        self.actions = form.actions.into_iter().map(|action| (action.name, action.label)).collect();
        self.submit = form.submit_label;

        let mut unplaced = Vec::new();
        for error in form.errors {
            match self.visible_field(&error.field) {
                Some(field) => field.errors.push(error.message),
                None => unplaced.push(error.message),
            }
        }
        unplaced
    }

    /// Fills the required fields for a username or an email address that are still empty.
    pub fn suggest_login(&mut self, login: &str) {
        for field in &mut self.fields {
            let takes_login = field.kind == "username" || field.kind == "email";
            if takes_login && field.required && field.value.is_empty() {
                field.value = login.to_owned();
            }
        }
    }

    fn visible_field(&mut self, name: &str) -> Option<&mut FieldView> {
        self.fields.iter_mut().find(|field| field.name == name && field.is_visible())
    }

    fn restore_typed_values(&mut self, submitted: &Parameters) {
        for field in &mut self.fields {
            if KEPT_KINDS.contains(&field.kind.as_str())
                && let Some(typed) = submitted.get(&field.name)
            {
                field.value = typed.to_owned();
            }
        }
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
            object: None,
            message: None,
            document: None,
            notices: Vec::new(),
            alerts: Vec::new(),
            form: None,
            choices: Vec::new(),
            links: Vec::new(),
            address: None,
        }
    }

    /// A page that posts fields to another site at once, or at the press of a button where scripts are off.
    pub fn auto_submitting(call: &'a Call, url: String, fields: Vec<(String, String)>) -> Self {
        let dialog = Self::new(call, text!("One moment"));
        let form = FormView { hidden: fields, sends_itself: true, ..FormView::to(url) };
        Self { form: Some(form.button(dialog.say(&text!("Continue")))), ..dialog }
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

    /// News that is no error.
    pub fn notice(mut self, notice: &Text) -> Self {
        self.notices.push(self.say(notice));
        self
    }

    pub fn alert(mut self, alert: &Text) -> Self {
        self.alerts.push(self.say(alert));
        self
    }

    pub fn link(mut self, path: &str, label: Text) -> Self {
        self.links.push((self.path(path), self.say(&label)));
        self
    }

    /// A link to a URL outside the tenant.
    pub fn link_to_site(mut self, url: String, label: Text) -> Self {
        self.links.push((url, self.say(&label)));
        self
    }

    /// Names the tenant's path that a reload or the Back button opens, if this page answers a POST.
    pub fn address(self, path: String) -> Self {
        Self { address: Some(path), ..self }
    }

    /// A form that posts to one of the tenant's own paths.
    pub fn form(self, path: &str, hidden: &[(&str, &str)], submit: Text) -> Self {
        let mut form = FormView::to(self.path(path)).button(self.say(&submit));
        for (name, value) in hidden {
            form = form.hidden(name, value);
        }
        Self { form: Some(form), ..self }
    }

    pub fn field(mut self, field: Field) -> Self {
        let view = FieldView {
            name: field.name.to_owned(),
            kind: field.kind.to_owned(),
            label: self.say(&field.label),
            value: field.value,
            required: field.required,
            ..FieldView::default()
        };
        self.form.get_or_insert_default().fields.push(view);
        self
    }

    /// Adds the tenant's rules to the hint of each field for a new password.
    pub fn with_password_rules(mut self) -> Self {
        let rules = password_rules(&self.call.tenant, self.locale);
        let Some(form) = &mut self.form else { return self };
        for field in form.fields.iter_mut().filter(|field| field.kind == "new-password") {
            field.hint = Some(match &field.hint {
                Some(hint) => format!("{rules} {hint}"),
                None => rules.clone(),
            });
        }
        self
    }

    /// Shows an error beside the fields that it names, or else above the form.
    pub fn error(mut self, error: Error) -> Self {
        let mut form = self.form.take().unwrap_or_default();
        let mut needs_alert = error.fields.is_empty();
        for (name, problem) in &error.fields {
            match form.visible_field(name) {
                Some(field) => field.errors.push(sentence(&self.say(problem))),
                None => needs_alert = true,
            }
        }

        if needs_alert {
            self = self.alert(&error.text);
        }
        Self { form: Some(form), error: Some(error), ..self }
    }

    pub fn render(mut self) -> Reply {
        if let Some(form) = &mut self.form {
            form.restore_typed_values(&self.call.form().unwrap_or_default());
        }
        if let Some(links) = self.call.footer_links.get() {
            self.links.extend_from_slice(links);
        }

        let response = templates::render(self.call, "dialog.html", self.locale, &self)?;
        match &self.error {
            Some(error) => Ok(with_error_status(response, error)),
            None => Ok(response),
        }
    }
}

/// What a new password must be like, to be shown before one is typed.
pub fn password_rules(tenant: &Tenant, locale: Locale) -> String {
    let rules = rules_in_advance(&tenant.settings().password_policy);
    let sentences: Vec<String> = rules.iter().map(|rule| tenant.say(locale, rule)).collect();
    sentences.join(" ")
}

/// Turns a rule such as "must not be empty" into a sentence.
fn sentence(problem: &str) -> String {
    let mut sentence = capitalized(&problem.replace('`', ""));
    if !sentence.ends_with('.') {
        sentence.push('.');
    }
    sentence
}

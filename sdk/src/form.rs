use serde_json::Value;

use crate::{Action, Extension, Field, Form, Problem};

impl Form {
    /// A form with these fields and the host's own title and button.
    pub fn new(fields: impl IntoIterator<Item = Field>) -> Self {
        Self {
            title: None,
            message: None,
            fields: fields.into_iter().collect(),
            submit_label: None,
            actions: Vec::new(),
            errors: Vec::new(),
            extensions: Vec::new(),
        }
    }

    /// Marks an enrolment's last form as one that only shows something, such as recovery codes. The host submits it,
    /// empty, before it shows it, so the enrolment is kept even if the person leaves. That step must authenticate.
    #[must_use]
    pub fn closing(mut self) -> Self {
        self.extensions.push(Extension { name: "closing".to_owned(), value: "true".to_owned() });
        self
    }

    /// Sets the heading.
    #[must_use]
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: Some(title.into()), ..self }
    }

    /// Sets the text above the fields.
    #[must_use]
    pub fn message(self, message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..self }
    }

    /// Sets the label of the main button.
    #[must_use]
    pub fn submit_label(self, label: impl Into<String>) -> Self {
        Self { submit_label: Some(label.into()), ..self }
    }

    /// Adds a further button. [`Step::action`](crate::Step::action) tells when it was pressed.
    #[must_use]
    pub fn action(mut self, name: impl Into<String>, label: impl Into<String>) -> Self {
        self.actions.push(Action { name: name.into(), label: label.into(), extensions: Vec::new() });
        self
    }

    /// Shows an error beside a field or, if `field` is empty, above the form.
    #[must_use]
    pub fn error(mut self, field: impl Into<String>, message: impl Into<String>) -> Self {
        self.errors.push(Problem::new(field, message));
        self
    }
}

impl Field {
    /// A required field of any kind.
    pub fn new(kind: &str, name: &str, label: impl Into<String>) -> Self {
        Self {
            name: name.to_owned(),
            kind: kind.to_owned(),
            label: label.into(),
            required: true,
            value: None,
            hint: None,
            options: Vec::new(),
            extensions: Vec::new(),
        }
    }

    /// A line of text.
    pub fn text(name: &str, label: impl Into<String>) -> Self {
        Self::new("text", name, label)
    }

    /// An account's name, which a password manager fills in.
    pub fn username(name: &str, label: impl Into<String>) -> Self {
        Self::new("username", name, label)
    }

    /// An email address.
    pub fn email(name: &str, label: impl Into<String>) -> Self {
        Self::new("email", name, label)
    }

    /// A telephone number.
    pub fn phone(name: &str, label: impl Into<String>) -> Self {
        Self::new("tel", name, label)
    }

    /// A password that the person already has.
    pub fn password(name: &str, label: impl Into<String>) -> Self {
        Self::new("password", name, label)
    }

    /// A password that the person is choosing.
    pub fn new_password(name: &str, label: impl Into<String>) -> Self {
        Self::new("new-password", name, label)
    }

    /// A masked value that is not the person's password, such as a pasted token.
    pub fn secret(name: &str, label: impl Into<String>) -> Self {
        Self::new("secret", name, label)
    }

    /// A code from an app, a mail or a text message.
    pub fn one_time_code(name: &str, label: impl Into<String>) -> Self {
        Self::new("one-time-code", name, label)
    }

    /// A QR code of a text. Nothing is submitted for it.
    pub fn qr(name: &str, label: impl Into<String>, text: impl Into<String>) -> Self {
        Self::new("qr", name, label).optional().value(text)
    }

    /// Lines in monospace, for the person to copy. Nothing is submitted for them.
    pub fn code_list(name: &str, label: impl Into<String>, lines: &[String]) -> Self {
        Self::new("code-list", name, label).optional().value(lines.join("\n"))
    }

    /// Has the browser make a passkey from a `PublicKeyCredentialCreationOptionsJSON`, and submit it as JSON.
    pub fn webauthn_create(name: &str, label: impl Into<String>, options: &Value) -> Self {
        Self::new("webauthn-create", name, label).value(options.to_string())
    }

    /// Has the browser sign a `PublicKeyCredentialRequestOptionsJSON` with a passkey, and submit the result as JSON.
    pub fn webauthn_get(name: &str, label: impl Into<String>, options: &Value) -> Self {
        Self::new("webauthn-get", name, label).value(options.to_string())
    }

    /// Lets the field stay empty.
    #[must_use]
    pub fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    /// Sets the initial value.
    #[must_use]
    pub fn value(self, value: impl Into<String>) -> Self {
        Self { value: Some(value.into()), ..self }
    }

    /// Sets a line of help below the field.
    #[must_use]
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }
}

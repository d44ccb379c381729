//! A sign-in challenge, as the JSON doors return it.

use mortise_identity::oauth::Challenge;
use mortise_identity::signin::{Stage, form_waits};
use mortise_identity::{Error, ErrorKind, text};
use mortise_sandbox::contract::{Field, Form};
use serde::Serialize;
use utoipa::ToSchema;

const POLL_INTERVAL_SECONDS: u32 = 2;

/// Answer it by sending the `continuation_token` back with the fields, an `action`, or another `instance`.
#[derive(Serialize, ToSchema)]
pub struct Continuation {
    continuation_token: String,
    challenge: Question,
}

#[derive(Serialize, ToSchema)]
struct Question {
    stage: Stage,
    /// The instance that asks; none if the server itself does.
    instance: Option<String>,
    title: Option<String>,
    message: Option<String>,
    fields: Vec<QuestionField>,
    actions: Vec<Named>,
    /// The other instances that would do.
    alternatives: Vec<Named>,
    /// Set if the challenge waits for an approval: the seconds between requests to `/v1/auth/wait`.
    #[serde(skip_serializing_if = "Option::is_none")]
    poll_interval: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct QuestionField {
    name: String,
    kind: String,
    label: String,
    required: bool,
    value: Option<String>,
    hint: Option<String>,
    options: Vec<Named>,
    errors: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Named {
    name: String,
    label: String,
}

/// The error that goes with a challenge, so that a client that knows no challenges takes it for a failure.
pub fn challenge_required() -> Error {
    ErrorKind::ChallengeRequired.because(text!("The sign-in needs a further step."))
}

impl From<Challenge> for Continuation {
    fn from(challenge: Challenge) -> Self {
        let Challenge { token, stage, instance, form, choices, error, .. } = challenge;
        let message = match error {
            Some(error) => Some(error.to_string()),
            // An error without a field name is about the whole form.
            None => errors_of(&form, "").pop().or_else(|| form.message.clone()),
        };
        let poll_interval = form_waits(&form).then_some(POLL_INTERVAL_SECONDS);
        let fields = form.fields.iter().map(|field| QuestionField::new(field.clone(), &form)).collect();
        let actions = form.actions.into_iter().map(|action| Named { name: action.name, label: action.label });
        let alternatives = choices.into_iter().map(|choice| Named { name: choice.id.into(), label: choice.name });

        let question = Question {
            stage,
            instance: instance.map(String::from),
            title: form.title,
            message,
            fields,
            actions: actions.collect(),
            alternatives: alternatives.collect(),
            poll_interval,
        };
        Self { continuation_token: token, challenge: question }
    }
}

impl QuestionField {
    fn new(field: Field, form: &Form) -> Self {
        Self {
            errors: errors_of(form, &field.name),
            options: field.options.into_iter().map(|(name, label)| Named { name, label }).collect(),
            name: field.name,
            kind: field.kind,
            label: field.label,
            required: field.required,
            value: field.value,
            hint: field.hint,
        }
    }
}

fn errors_of(form: &Form, field: &str) -> Vec<String> {
    form.errors.iter().filter(|error| error.field == field).map(|error| error.message.clone()).collect()
}

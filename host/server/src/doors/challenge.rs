//! A question of the sign-in, as the JSON doors return it.

use mortise_identity::signin::{Challenge, Stage};
use mortise_identity::{Error, ErrorKind, text};
use mortise_sandbox::contract::Form;
use serde::Serialize;
use utoipa::ToSchema;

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
        let Form { title, message, fields, actions, errors, .. } = form;
        let errors_of = |name: &str| {
            errors
                .iter()
                .filter(|problem| problem.field == name)
                .map(|problem| problem.message.clone())
                .collect::<Vec<_>>()
        };
        let message = error.map(|error| error.to_string()).or_else(|| errors_of("").pop()).or(message);
        let fields = fields.into_iter().map(|field| QuestionField {
            errors: errors_of(&field.name),
            options: field.options.into_iter().map(|(name, label)| Named { name, label }).collect(),
            name: field.name,
            kind: field.kind,
            label: field.label,
            required: field.required,
            value: field.value,
            hint: field.hint,
        });
        let challenge = Question {
            stage,
            instance,
            title,
            message,
            fields: fields.collect(),
            actions: actions.into_iter().map(|action| Named { name: action.name, label: action.label }).collect(),
            alternatives: choices.into_iter().map(|choice| Named { name: choice.id, label: choice.name }).collect(),
        };
        Self { continuation_token: token, challenge }
    }
}

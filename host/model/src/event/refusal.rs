//! The details of `signin.failed`.

use serde::Serialize;

use crate::{ClientId, HookId, InstanceId};

/// A sign-in or a registration that was refused. The entry's `user_id` says whose, if they have an account.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Refusal {
    pub reason: SignInFailure,
    /// None if the person had not got as far as choosing one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instance: Option<InstanceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hook: Option<HookId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client: Option<ClientId>,
    /// Why, in the words of whatever refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// Whether the hook or the instance failed, and so could not decide.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub fault: bool,
    /// Whether the person was about to get an account.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub registration: bool,
    /// For someone without an account: who they are according to their provider.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// Only as a provider has given it. One that was typed may be a password in the wrong field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// For someone without an account: the address at their provider, or the one that they sign up with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    /// How many repeats of an earlier entry this one stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u32>,
}

/// What refused a sign-in or a registration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SignInFailure {
    /// The user is disabled or is not the one expected, or the identity is blocked.
    Disabled,
    /// A hook denied it, or failed.
    Hook,
    WrongCredentials,
    /// The instance or its provider denied it, or failed.
    Instance,
    /// The client demands a role or a group that the user lacks.
    Client,
    /// The user is no member of the organization that was asked for.
    Organization,
    /// A rule or a demand of forward-auth.
    ForwardAuth,
    /// A lockout, or a limit on guesses.
    TooManyAttempts,
    RegistrationClosed,
    /// Another of the server's rules, which the message names.
    #[default]
    Rule,
}

impl Refusal {
    const MAX_MESSAGE_CHARS: usize = 500;

    pub fn new(reason: SignInFailure) -> Self {
        Self { reason, ..Self::default() }
    }

    /// Sets the message, as one line of bounded length.
    #[must_use]
    pub fn saying(self, message: &str) -> Self {
        Self { message: Some(Self::one_line(message)), ..self }
    }

    /// A plugin's words, made fit for storing and showing.
    pub fn one_line(text: &str) -> String {
        text.chars().take(Self::MAX_MESSAGE_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }

    /// Only what refused, with nothing that tells one person from another.
    #[must_use]
    pub fn anonymous(self) -> Self {
        let Self { reason, instance, hook, fault, registration, .. } = self;
        Self { reason, instance, hook, fault, registration, ..Self::default() }
    }
}

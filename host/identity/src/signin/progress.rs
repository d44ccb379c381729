//! What a door gets back from the state machine.

use mortise_model::{InstanceId, Locale, SessionId, Span};
use mortise_sandbox::contract::{Form, Redirect};
use serde::{Deserialize, Serialize};

use super::{Completion, Mode, Plan};
use crate::Error;

/// What is being asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    FirstFactor,
    /// A new user's name and address.
    Details,
    VerifyEmail,
    SecondFactor,
    /// The helpdesk's code, in place of a lost second factor.
    EnrolmentCode,
    /// A new factor or identity for a known user.
    Enrol,
    /// A password in place of a temporary or an expired one.
    NewPassword,
    Terms,
    Consent,
    /// What a hook wants to know.
    Question,
    /// For which of their organizations the person signs in.
    Organization,
}

impl Stage {
    /// Whether the person has yet to say who they are, by signing in or by signing up.
    pub(super) fn identifies_user(self) -> bool {
        matches!(self, Self::FirstFactor | Self::Details)
    }
}

/// Another instance that the person may use instead.
pub struct Choice {
    pub id: InstanceId,
    pub name: String,
    pub is_available: bool,
    /// Its first form, if it has been started.
    pub form: Option<Form>,
}

/// A question to the person, in their language.
pub struct Challenge<C> {
    /// Continues the sign-in.
    pub token: String,
    pub stage: Stage,
    pub plan: Plan<C>,
    pub locale: Locale,
    /// The instance whose form this is; none for the host's own.
    pub instance: Option<InstanceId>,
    pub form: Form,
    pub choices: Vec<Choice>,
    /// The mode to which the person may switch.
    pub other_mode: Option<Mode>,
    /// What was wrong with their last input.
    pub error: Option<Error>,
}

/// Where a sign-in stands after a request.
pub enum Progress<C: Completion> {
    Challenge(Box<Challenge<C>>),
    /// The browser has to visit a provider.
    Redirect(Redirect),
    Done {
        outcome: Box<C::Outcome>,
        /// The session in which the person is now signed in, if they are.
        session: Option<SessionId>,
        /// A new single-sign-on cookie and its lifetime.
        session_cookie: Option<(String, Span)>,
    },
}

impl<C: Completion> Progress<C> {
    /// An end with no sign-in, which sets no cookie.
    pub(crate) fn done(outcome: C::Outcome) -> Self {
        Self::Done { outcome: Box::new(outcome), session: None, session_cookie: None }
    }
}

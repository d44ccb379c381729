//! What a door asks of the state machine, and what it gets back.

use mortise_model::{Digest, GrantId, Invalid, Scopes, Session, Span, User, UserId, check_username};
use mortise_sandbox::contract::{Callback, Form, Redirect, Submission};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::messages::Locale;
use crate::oauth::{Authorization, AuthorizationResponse};
use crate::tokens::Tokens;

/// How the person is reached. It changes how things are asked, never which rules apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Door {
    /// The hosted pages, which keep a single-sign-on cookie.
    Pages,
    /// A strategy's redirect flow. Whatever else must be asked is asked on the hosted pages.
    Redirect,
    /// A token route, which returns challenges as JSON.
    Token,
    FirstParty,
    /// A door that cannot carry a challenge, and so refuses whoever would need one.
    Direct,
}

impl Door {
    pub(super) fn has_browser(self) -> bool {
        matches!(self, Self::Pages | Self::Redirect)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Login,
    Register,
    /// As `Register`, and the provider's tokens go into the vault.
    RegisterSync,
}

/// What a client is to be granted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GrantRequest {
    pub client: String,
    pub scopes: Scopes,
    pub resources: Vec<String>,
    pub scopes_as_audience: bool,
}

/// Where a sign-in ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Destination {
    Code(Authorization),
    Tokens {
        refresh_in_cookie: bool,
    },
    AccessCookie {
        return_to: String,
    },
    Device {
        request: Digest,
        user_code: String,
    },
    Session {
        return_to: Option<String>,
    },
    /// As soon as the account is made or changed. Nobody is signed in.
    Account {
        return_to: Option<String>,
    },
}

/// What a new user says about themselves.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SignUp {
    pub username: Option<String>,
    pub email: Option<String>,
    pub display_name: Option<String>,
}

impl SignUp {
    pub(crate) fn user(&self, blank: User) -> Result<User, Invalid> {
        let trimmed =
            |text: &Option<String>| text.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned);
        let user = User {
            username: trimmed(&self.username),
            email: trimmed(&self.email),
            display_name: trimmed(&self.display_name),
            ..blank
        };
        Invalid::unless(user.username.is_some() || user.email.is_some(), "email", "or `username` is required")?;
        user.username.as_deref().map(check_username).transpose()?;
        user.check().map(|()| user)
    }
}

/// What a relying party may ask of a sign-in (OIDC Core §3.1.2.1).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wishes {
    /// Fail rather than ask anything.
    pub silent: bool,
    /// An existing session serves only if its sign-in is younger than this.
    pub max_age: Option<Span>,
    /// An existing session serves only if it is this user's.
    pub hinted_user: Option<UserId>,
    pub login_hint: Option<String>,
    pub consent: bool,
    pub second_factor: bool,
    pub locale: Option<Locale>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub door: Door,
    pub destination: Destination,
    pub grant: Option<GrantRequest>,
    pub mode: Mode,
    /// The one instance to go through; otherwise the person chooses.
    pub instance: Option<String>,
    pub sign_up: Option<SignUp>,
    pub accepts_terms: bool,
    pub device_id: Option<String>,
    pub wishes: Wishes,
    /// Set if the door has already found out who is signing in.
    pub(crate) only_user: Option<UserId>,
    /// The grant of the registration that this completes, and the refresh token that comes next in it.
    pub(crate) registration: Option<(GrantId, Option<String>)>,
}

impl Plan {
    pub fn new(door: Door, destination: Destination, grant: Option<GrantRequest>) -> Self {
        Self {
            door,
            destination,
            grant,
            mode: Mode::Login,
            instance: None,
            sign_up: None,
            accepts_terms: false,
            device_id: None,
            wishes: Wishes::default(),
            only_user: None,
            registration: None,
        }
    }

    #[must_use]
    pub fn through(self, instance: &str, mode: Mode) -> Self {
        Self { instance: Some(instance.to_owned()), mode, ..self }
    }

    pub fn client(&self) -> Option<&str> {
        self.grant.as_ref().map(|grant| grant.client.as_str())
    }
}

/// What the person does next.
pub enum Move {
    /// Nothing: show where things stand.
    Look,
    Choose(String),
    /// To the instance named, or else to whatever asked last.
    Submit(Option<String>, Submission),
    Return(Callback),
    /// From signing in to signing up, or back.
    Switch(Mode),
}

impl Move {
    /// A field by which a form that has no other is an answer, and not the choice of its instance.
    pub const ANSWER: &str = "mortise_answer";

    pub fn submit<K: Into<String>, V: Into<String>>(fields: impl IntoIterator<Item = (K, V)>) -> Self {
        let fields = fields.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        Self::Submit(None, Submission { fields, action: None, extensions: Vec::new() })
    }

    /// Reads a form or a JSON body, in which `instance` and `action` are the host's. An instance alone is a choice.
    pub fn of_fields(mut fields: Vec<(String, String)>) -> Self {
        let mut take = |name: &str| fields.iter().position(|(key, _)| key == name).map(|at| fields.remove(at).1);
        match (take("instance"), take("action")) {
            (Some(instance), None) if fields.is_empty() => Self::Choose(instance),
            (instance, action) => {
                fields.retain(|(name, _)| name != Self::ANSWER);
                Self::Submit(instance, Submission { fields, action, extensions: Vec::new() })
            }
        }
    }
}

/// What is being asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    FirstFactor,
    /// A new user's name and address.
    Details,
    VerifyEmail,
    SecondFactor,
    /// A new factor or identity for a known user.
    Enrol,
    Terms,
    Consent,
}

/// Another instance that the person may use instead.
pub struct Choice {
    pub id: String,
    pub name: String,
    pub is_available: bool,
    /// Its first form, if it has been started.
    pub form: Option<Form>,
}

/// A question to the person, in their language.
pub struct Challenge {
    /// Continues the sign-in.
    pub token: String,
    pub stage: Stage,
    pub plan: Plan,
    pub locale: Locale,
    /// The instance whose form this is; none for the host's own.
    pub instance: Option<String>,
    pub form: Form,
    pub choices: Vec<Choice>,
    /// The mode to which the person may switch.
    pub other_mode: Option<Mode>,
    /// What was wrong with their last move.
    pub error: Option<Error>,
}

pub enum Outcome {
    /// A code, or an error, for the client.
    Response(AuthorizationResponse),
    Tokens {
        tokens: Tokens,
        refresh_in_cookie: bool,
    },
    AccessCookie {
        tokens: Tokens,
        return_to: String,
    },
    Device {
        approved: bool,
    },
    Session {
        session: Session,
        return_to: Option<String>,
    },
    Account {
        return_to: Option<String>,
    },
}

pub enum Progress {
    Challenge(Box<Challenge>),
    Redirect(Redirect),
    Done {
        outcome: Box<Outcome>,
        /// A new single-sign-on cookie and its lifetime.
        session_cookie: Option<(String, Span)>,
    },
}

impl Progress {
    pub(crate) fn done(outcome: Outcome) -> Self {
        Self::Done { outcome: Box::new(outcome), session_cookie: None }
    }

    pub(crate) fn tokens(tokens: Tokens) -> Self {
        Self::done(Outcome::Tokens { tokens, refresh_in_cookie: false })
    }
}

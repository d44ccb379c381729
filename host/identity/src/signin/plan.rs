//! What a door asks of the state machine when it begins a sign-in.

use mortise_model::{ClientId, Digest, InstanceId, Invalid, JsonObject, Locale, Span, User, UserId, check_username};
use serde::{Deserialize, Serialize};

use super::Completion;
use crate::Tenant;
use crate::crypto::digest;
use crate::directory::invitations;

/// How the person is reached. It changes how things are asked, never which rules apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Channel {
    /// The hosted pages, which keep a single-sign-on cookie.
    Pages,
    /// A strategy's redirect flow. Whatever else must be asked is asked on the hosted pages.
    Redirect,
    /// A token route, which returns challenges as JSON.
    Token,
    /// The first-party API, which returns challenges as JSON.
    FirstParty,
    /// A single request. It cannot carry a challenge, so whoever would need one is refused.
    Direct,
}

impl Channel {
    pub(super) fn has_browser(self) -> bool {
        matches!(self, Self::Pages | Self::Redirect)
    }

    /// Whether the app, and not this server, has the screens for registering or linking a new identity.
    pub(super) fn app_registers_newcomers(self) -> bool {
        matches!(self, Self::Redirect | Self::Token)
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

/// What a new user says about themselves.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SignUp {
    pub username: Option<String>,
    pub email: Option<String>,
    pub display_name: Option<String>,
    /// The declared attributes that sign-up asks for.
    #[serde(default, skip_serializing_if = "JsonObject::is_empty")]
    pub attributes: JsonObject,
}

impl SignUp {
    /// Fills a blank user with these details, and validates the result.
    pub fn user(&self, blank: User) -> Result<User, Invalid> {
        let user = User {
            username: trimmed(self.username.as_deref()),
            email: trimmed(self.email.as_deref()),
            display_name: trimmed(self.display_name.as_deref()),
            attributes: self.attributes.clone(),
            ..blank
        };

        Invalid::unless(user.username.is_some() || user.email.is_some(), "email", "or `username` is required")?;
        if let Some(username) = &user.username {
            check_username(username)?;
        }
        user.check()?;
        Ok(user)
    }
}

fn trimmed(text: Option<&str>) -> Option<String> {
    text.map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned)
}

/// What a relying party may ask of a sign-in (OIDC Core §3.1.2.1).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AuthRequestOptions {
    /// Fail rather than ask anything.
    pub silent: bool,
    /// An existing session serves only if its sign-in is younger than this.
    pub max_age: Option<Span>,
    /// The app has sent `prompt=login`, so `max_age` is zero.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub prompt_login: bool,
    /// The person is to choose an account. That needs no new proof at a provider.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub select_account: bool,
    /// The instance to go to at once, if it is on offer. Unlike a plan's own, it leaves the others open.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hinted_instance: Option<InstanceId>,
    /// The organization whose providers are on offer too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hinted_organization: Option<mortise_model::OrganizationId>,
    /// Only this user may sign in, and an existing session serves only if it is theirs.
    pub hinted_user: Option<UserId>,
    pub login_hint: Option<String>,
    /// Ask for consent even if it has been given before.
    pub consent: bool,
    /// Require a second factor even if no policy does.
    pub second_factor: bool,
    /// Ask for the user's second factor, if they have one, even in a remembered browser.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub every_factor: bool,
    pub locale: Option<Locale>,
}

impl AuthRequestOptions {
    /// How old a session here may be. The pages have no list of accounts, so choosing one means signing in.
    pub(super) fn max_session_age(&self) -> Option<Span> {
        if self.select_account { Some(Span::ZERO) } else { self.max_age }
    }
}

/// An invitation to an organization. It opens sign-up for its address, which its link has confirmed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Invited {
    pub(super) token: Digest,
    pub(super) email: String,
}

impl Invited {
    pub async fn by_link(tenant: &Tenant, token: &str) -> crate::Result<Self> {
        let token = digest(token);
        let (invitation, _) = invitations::find(tenant, &token).await?;
        Ok(Self { token, email: invitation.email })
    }
}

/// A sign-in as a door describes it. It is stored with the attempt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan<C> {
    #[serde(rename = "door")]
    pub channel: Channel,
    #[serde(flatten)]
    pub completion: C,
    pub mode: Mode,
    /// The one instance to go through; otherwise the person chooses.
    pub instance: Option<InstanceId>,
    /// Whether that instance is only the door's default, so that a password goes on to where its user lives.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub routes_password: bool,
    pub sign_up: Option<SignUp>,
    pub accepts_terms: bool,
    pub device_id: Option<String>,
    #[serde(rename = "wishes")]
    pub options: AuthRequestOptions,
    /// Set if the door has already found out who is signing in.
    pub only_user: Option<UserId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub invited: Option<Invited>,
}

impl<C: Completion> Plan<C> {
    pub fn new(channel: Channel, completion: C) -> Self {
        Self {
            channel,
            completion,
            mode: Mode::Login,
            instance: None,
            routes_password: false,
            sign_up: None,
            accepts_terms: false,
            device_id: None,
            options: AuthRequestOptions::default(),
            only_user: None,
            invited: None,
        }
    }

    #[must_use]
    pub fn through(self, instance: &InstanceId, mode: Mode) -> Self {
        Self { instance: Some(instance.clone()), mode, ..self }
    }

    pub fn client(&self) -> Option<&ClientId> {
        self.completion.app().map(|app| app.client)
    }

    /// False if the attempt only makes or changes an account.
    pub(super) fn signs_in(&self) -> bool {
        self.completion.outcome_without_sign_in().is_none()
    }
}

//! Reading a step and building its reply.

#[cfg(test)]
mod tests;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{
    Authenticated, Callback, CredentialChange, Denial, Error, Form, HookEffects, HookEvent, ImsSite, Input, Outcome,
    Problem, Profile, ProviderTokens, Redirect, Reply, Result, Step, Verdict, random,
};

/// The values of a submitted field that mean yes.
const YES_VALUES: [&str; 4] = ["true", "on", "yes", "1"];

impl Step {
    /// A field of the submitted form. An empty field counts as absent.
    ///
    /// If the name was submitted more than once, only its first value counts, even if that one is empty. The host
    /// also reads the first value, so the two cannot take different values from one submission.
    pub fn field(&self, name: &str) -> Option<&str> {
        let Input::Form(form) = &self.input else { return None };
        let (_, value) = form.fields.iter().find(|(key, _)| key == name)?;
        if value.is_empty() { None } else { Some(value.as_str()) }
    }

    /// Whether a yes/no field of the submitted form, such as a checkbox, says yes.
    ///
    /// Only `true`, `on`, `yes` and `1` mean yes, in any ASCII case and with any whitespace around them. Any other
    /// value does not, and neither does an absent field. Do not test [`Step::field`] for presence instead: a program
    /// may submit `false`, `no` or `off`.
    pub fn is_checked(&self, name: &str) -> bool {
        let Some(value) = self.field(name) else { return false };
        let value = value.trim();
        YES_VALUES.iter().any(|yes| value.eq_ignore_ascii_case(yes))
    }

    /// The name of the extra button that was pressed.
    pub fn action(&self) -> Option<&str> {
        let Input::Form(form) = &self.input else { return None };
        form.action.as_deref()
    }

    /// The provider's request, if the person has just come back from it.
    pub fn callback(&self) -> Option<&Callback> {
        let Input::Callback(callback) = &self.input else { return None };
        Some(callback)
    }

    /// The host name of the server's pages, without a scheme or a port.
    pub fn host_name(&self) -> &str {
        let authority = self.origin.split_once("://").map_or(self.origin.as_str(), |(_, authority)| authority);
        authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map_or(authority, |(name, _)| name)
    }

    /// How many seconds old the person's proof may be, if an app has set a limit; 0 asks for a new one. It matters
    /// to a strategy whose provider may answer from a session of its own.
    pub fn max_age(&self) -> Option<u64> {
        self.extensions.iter().find(|extension| extension.name == "max-age")?.value.parse().ok()
    }

    /// The subject that the user already has at this instance, or else a new, random one.
    pub fn subject_or_new(&self) -> Result<String> {
        self.expected_subject.clone().map_or_else(random::token, Ok)
    }

    /// Shows a form. After a submission, it points out the required fields that were left empty.
    pub fn ask(&self, mut form: Form) -> Reply {
        if matches!(self.input, Input::Form(_)) {
            let missing = form.fields.iter().filter(|field| field.required && self.field(&field.name).is_none());
            form.errors.extend(missing.map(|field| Problem::new(&field.name, "This is required.")));
        }
        form.into()
    }

    /// What the previous step passed to [`Reply::remember`].
    pub fn recall<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(self.state.as_deref()?).ok()
    }
}

impl Callback {
    /// A parameter of the query or of a form-encoded body.
    pub fn param(&self, name: &str) -> Option<String> {
        let mut params = form_urlencoded::parse(self.query.as_bytes()).chain(form_urlencoded::parse(&self.body));
        params.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }
}

impl Reply {
    fn new(outcome: Outcome) -> Self {
        Self { outcome, state: None, wrong_guess: None, extensions: Vec::new() }
    }

    fn denied(reason: &str, message: impl Into<String>) -> Self {
        Self::new(Outcome::Denied(Denial { reason: reason.to_owned(), message: message.into(), extensions: vec![] }))
    }

    /// Refuses because the proof is wrong. If it could have been a guess, add [`Reply::wrong_guess`].
    pub fn wrong_credentials(message: impl Into<String>) -> Self {
        Self::denied("wrong-credentials", message)
    }

    /// Refuses because the person turned back at the provider.
    pub fn cancelled(message: impl Into<String>) -> Self {
        Self::denied("cancelled", message)
    }

    /// Refuses someone who is not let in, whoever they have proved to be.
    pub fn not_allowed(message: impl Into<String>) -> Self {
        Self::denied("not-allowed", message)
    }

    /// Counts towards the lockout of a subject or, if there is no such account, of the name typed.
    #[must_use]
    pub fn wrong_guess(self, account: impl Into<String>) -> Self {
        Self { wrong_guess: Some(account.into()), ..self }
    }

    /// Leaves a value on the server for the next step's [`Step::recall`].
    pub fn remember(self, state: &impl Serialize) -> Result<Self> {
        let state = serde_json::to_vec(state).map_err(|error| Error::unavailable(format!("step state: {error}")))?;
        Ok(Self { state: Some(state), ..self })
    }
}

impl From<Authenticated> for Reply {
    fn from(authenticated: Authenticated) -> Self {
        Self::new(Outcome::Authenticated(authenticated))
    }
}

impl From<Form> for Reply {
    fn from(form: Form) -> Self {
        Self::new(Outcome::Challenge(form))
    }
}

impl From<Redirect> for Reply {
    fn from(redirect: Redirect) -> Self {
        Self::new(Outcome::Redirect(redirect))
    }
}

impl Redirect {
    /// Sends the browser to a URL.
    pub fn to(url: impl Into<String>) -> Self {
        Self { url: url.into(), post: None, extensions: Vec::new() }
    }

    /// Has the browser post fields to a URL.
    pub fn post(url: impl Into<String>, fields: impl IntoIterator<Item = (String, String)>) -> Self {
        Self { post: Some(fields.into_iter().collect()), ..Self::to(url) }
    }
}

impl Authenticated {
    /// The person is `subject`: an id that names them within this instance for good.
    pub fn new(subject: impl Into<String>) -> Self {
        Self {
            subject: subject.into(),
            profile: Profile::default(),
            amr: Vec::new(),
            credential_changes: Vec::new(),
            provider_tokens: None,
            extensions: Vec::new(),
        }
    }

    /// Says what is known about them.
    #[must_use]
    pub fn profile(self, profile: Profile) -> Self {
        Self { profile, ..self }
    }

    /// Says how they proved it, in a word of RFC 8176 such as `pwd` or `otp`.
    #[must_use]
    pub fn amr(mut self, method: impl Into<String>) -> Self {
        self.amr.push(method.into());
        self
    }

    /// Changes a credential together with the sign-in.
    #[must_use]
    pub fn change(mut self, change: CredentialChange) -> Self {
        self.credential_changes.push(change);
        self
    }

    /// Hands over tokens for the vault, which keeps them only if the step asked for sync.
    #[must_use]
    pub fn provider_tokens(self, tokens: ProviderTokens) -> Self {
        Self { provider_tokens: Some(tokens), ..self }
    }
}

#[allow(clippy::derivable_impls, reason = "the type is generated")]
impl Default for Profile {
    fn default() -> Self {
        Self {
            username: None,
            display_name: None,
            email: None,
            email_verified: false,
            picture: None,
            groups: Vec::new(),
            attributes: Vec::new(),
            extensions: Vec::new(),
        }
    }
}

impl ProviderTokens {
    /// A Bearer token that does not expire.
    pub fn bearer(access_token: impl Into<String>) -> Self {
        Self {
            access_token: access_token.into(),
            scheme: "Bearer".to_owned(),
            refresh_token: None,
            expires_in: None,
            scopes: Vec::new(),
            details: Vec::new(),
            extensions: Vec::new(),
        }
    }

    /// Adds a text to the details that a connector gets.
    #[must_use]
    pub fn with_detail(mut self, name: &str, text: &str) -> Self {
        self.details.push((name.to_owned(), serde_json::Value::from(text).to_string()));
        self
    }

    /// A text that [`ProviderTokens::with_detail`] added.
    pub fn detail(&self, name: &str) -> Option<String> {
        let (_, json) = self.details.iter().find(|(key, _)| key == name)?;
        serde_json::from_str(json).ok()
    }
}

impl ImsSite {
    /// A site of a kind such as `github` or `jira`, at a base URL.
    pub fn new(kind: &str, url: impl Into<String>) -> Self {
        Self { kind: kind.to_owned(), url: url.into(), extensions: Vec::new() }
    }
}

#[allow(clippy::derivable_impls, reason = "the type is generated")]
impl Default for HookEffects {
    fn default() -> Self {
        Self { user_id: None, roles: Vec::new(), claims: Vec::new(), extensions: Vec::new() }
    }
}

impl HookEvent {
    /// The point before a user is created.
    pub const BEFORE_REGISTRATION: &str = "before-registration";
    /// The point after someone has proved who they are, and before their session begins.
    pub const BEFORE_SIGN_IN: &str = "before-sign-in";
    /// The point before a token is signed.
    pub const BEFORE_TOKEN: &str = "before-token";
}

impl Verdict {
    /// Allows, and adds nothing.
    pub fn allow() -> Self {
        Self::Allow(HookEffects::default())
    }
}

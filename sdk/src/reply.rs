//! Building the reply to a step.

use serde::Serialize;

use crate::{
    Authenticated, CredentialChange, Denial, Error, Extension, Form, Outcome, Profile, ProviderTokens, Redirect, Reply,
    Result,
};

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

    /// Refuses because the person cancelled at the provider.
    pub fn cancelled(message: impl Into<String>) -> Self {
        Self::denied("cancelled", message)
    }

    /// Refuses someone who may not sign in, even if their credentials are right.
    pub fn not_allowed(message: impl Into<String>) -> Self {
        Self::denied("not-allowed", message)
    }

    /// Answers an [unsolicited](crate::Step::is_unsolicited) callback: the host begins a sign-in with this instance.
    pub fn begin_sign_in() -> Self {
        Redirect::to("").into()
    }

    /// Counts towards the lockout of a subject or, if there is no such account, of the name typed.
    #[must_use]
    pub fn wrong_guess(self, account: impl Into<String>) -> Self {
        Self { wrong_guess: Some(account.into()), ..self }
    }

    /// Marks a form as the one that replaces the subject's password, which was right but has expired or was reset. The
    /// host asks for their second factor before it shows the form. A host that is too old counts a wrong guess.
    #[must_use]
    pub fn password_expired(mut self, subject: &str) -> Self {
        self.extensions.push(Extension { name: "password-expired".to_owned(), value: subject.to_owned() });
        self.wrong_guess(subject)
    }

    /// Leaves a value on the server for the next step's [`Step::recall`](crate::Step::recall).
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
    /// The person is `subject`: a permanent id, unique within this instance.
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

    /// Sets what is known about the person.
    #[must_use]
    pub fn profile(self, profile: Profile) -> Self {
        Self { profile, ..self }
    }

    /// Adds an authentication method reference of RFC 8176, such as `pwd` or `otp`.
    #[must_use]
    pub fn amr(mut self, method: impl Into<String>) -> Self {
        self.amr.push(method.into());
        self
    }

    /// Names the credential that was proved. If its owner removes it, the session ends. It must be stored already,
    /// or be stored by this reply.
    #[must_use]
    pub fn with_credential(mut self, id: impl Into<String>) -> Self {
        self.extensions.push(Extension { name: "credential".to_owned(), value: id.into() });
        self
    }

    /// Says when the person authenticated at the provider, in seconds since 1970, if that may be earlier than now. It
    /// becomes the session's `auth_time`.
    #[must_use]
    pub fn with_auth_time(mut self, seconds: u64) -> Self {
        self.extensions.push(Extension { name: "auth-time".to_owned(), value: seconds.to_string() });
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

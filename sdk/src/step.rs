//! Reading a step.

#[cfg(test)]
mod tests;

use serde::de::DeserializeOwned;

use crate::{Callback, Form, Input, Problem, Reply, Result, Step, random};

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

    /// Whether the input is a callback that no flow began, which takes [`Ability::Unsolicited`](crate::Ability).
    /// It can sign nobody in: answer with [`Reply::begin_sign_in`] or a refusal.
    pub fn is_unsolicited(&self) -> bool {
        self.extension("unsolicited").is_some()
    }

    /// The host name of the server's pages, without a scheme or a port.
    pub fn host_name(&self) -> &str {
        let authority = self.origin.split_once("://").map_or(self.origin.as_str(), |(_, authority)| authority);
        match authority.rsplit_once(':') {
            // In an IPv6 address without a port, such as `[::1]`, the last colon is part of the address.
            Some((host, port)) if !port.ends_with(']') => host,
            _ => authority,
        }
    }

    /// The most seconds that may have passed since the person authenticated, if an app has set a limit; 0 asks them
    /// to authenticate again. It matters to a strategy whose provider may answer from a session of its own.
    ///
    /// It is also 0 if they are to choose an account. If the provider can ask that by itself, use
    /// [`Step::selects_account`] and [`Step::required_max_age`] instead.
    pub fn max_age(&self) -> Option<u64> {
        self.extension("max-age")?.parse().ok()
    }

    /// As [`Step::max_age`], but only what `max_age` or `prompt=login` demands, and not a choice of account.
    pub fn required_max_age(&self) -> Option<u64> {
        if !self.selects_account() {
            return self.max_age();
        }
        self.extension("required-max-age")?.parse().ok()
    }

    /// Whether the app has sent `prompt=login`.
    pub fn prompts_login(&self) -> bool {
        self.extension("prompt-login").is_some()
    }

    /// Whether the person is to choose among their accounts, as for `prompt=select_account`.
    pub fn selects_account(&self) -> bool {
        self.extension("select-account").is_some()
    }

    /// Who the app expects to sign in. Anyone can write it, so it proves nothing.
    pub fn login_hint(&self) -> Option<&str> {
        self.extension("login-hint")
    }

    /// The id of the user, if they have an account and are known. Unlike their names it never changes, so count limits
    /// by it.
    pub fn user_id(&self) -> Option<&str> {
        self.extension("user-id")
    }

    fn extension(&self, name: &str) -> Option<&str> {
        self.extensions.iter().find(|extension| extension.name == name).map(|extension| extension.value.as_str())
    }

    /// Whether the vault holds anyone's tokens from this instance. It is told at the first step only, and matters where
    /// a provider lets a new grant replace the scopes of an earlier one.
    pub fn is_sync_in_use(&self) -> bool {
        self.extensions.iter().any(|extension| extension.name == "sync-in-use" && extension.value == "true")
    }

    /// The subject that the user already has at this instance, or else a new, random one.
    pub fn subject_or_new(&self) -> Result<String> {
        match &self.expected_subject {
            Some(subject) => Ok(subject.clone()),
            None => random::token(),
        }
    }

    /// Shows a form. After a submission, it points out the required fields that were left empty.
    pub fn ask(&self, mut form: Form) -> Reply {
        if matches!(self.input, Input::Form(_)) {
            for field in &form.fields {
                if field.required && self.field(&field.name).is_none() {
                    form.errors.push(Problem::new(&field.name, "This is required."));
                }
            }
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

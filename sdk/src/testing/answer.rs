use crate::{Authenticated, Error, Form, Outcome, Redirect, Reply, Result};

/// How a step ended. A method that expects one ending panics at any other, and shows it.
///
/// An outcome that the server would not store, for a version conflict or an unexpected subject, is [`Error::Refused`].
#[derive(Clone, Debug, PartialEq)]
pub struct Answer(
    /// The reply as it is.
    pub Result<Reply>,
);

impl Answer {
    /// The proof, if the person is signed in.
    #[track_caller]
    pub fn authenticated(&self) -> Authenticated {
        let Some(Outcome::Authenticated(proof)) = self.outcome() else { self.panic_expected("a sign-in") };
        proof.clone()
    }

    /// The form of a challenge.
    #[track_caller]
    pub fn form(&self) -> Form {
        let Some(Outcome::Challenge(form)) = self.outcome() else { self.panic_expected("a challenge") };
        form.clone()
    }

    /// The names of a challenge's fields.
    #[track_caller]
    pub fn fields(&self) -> Vec<String> {
        self.form().fields.into_iter().map(|field| field.name).collect()
    }

    /// The value of a challenge's field.
    #[track_caller]
    pub fn value(&self, name: &str) -> String {
        let value = self.form().fields.into_iter().find(|field| field.name == name).and_then(|field| field.value);
        let Some(value) = value else { self.panic_expected(&format!("a form with a value for `{name}`")) };
        value
    }

    /// The redirect to the provider.
    #[track_caller]
    pub fn redirect(&self) -> Redirect {
        let Some(Outcome::Redirect(redirect)) = self.outcome() else { self.panic_expected("a redirect") };
        redirect.clone()
    }

    /// A parameter in the query of a redirect.
    #[track_caller]
    pub fn param(&self, name: &str) -> Option<String> {
        let url = self.redirect().url;
        let (_, query) = url.split_once('?')?;
        form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// The reason of a denial: `wrong-credentials`, `cancelled` or `not-allowed`.
    #[track_caller]
    pub fn denied(&self) -> &str {
        let Some(Outcome::Denied(denial)) = self.outcome() else { self.panic_expected("a denial") };
        &denial.reason
    }

    /// The error of a step that gave no reply.
    #[track_caller]
    pub fn error(&self) -> Error {
        let Err(error) = &self.0 else { self.panic_expected("an error") };
        error.clone()
    }

    /// The account that the step charges with a wrong guess.
    pub fn wrong_guess(&self) -> Option<&str> {
        self.0.as_ref().ok()?.wrong_guess.as_deref()
    }

    /// All that the person gets to see; none after an error.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.0.as_ref().ok().map(|reply| &reply.outcome)
    }

    #[track_caller]
    fn panic_expected(&self, expected: &str) -> ! {
        panic!("expected {expected}, but the step ended in {:#?}", self.0)
    }
}

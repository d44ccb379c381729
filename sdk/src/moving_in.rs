//! Moving users in from an old system, each at their first sign-in.

use crate::bindings::person_lookup::exports::mortise::directory::lookup::Guest;
use crate::config::parse;
use crate::glue::AsStrategy;
use crate::{Authenticated, CredentialChange, Extension, Person, Profile, Result, Strategy};

/// Lets someone who has not moved in yet reset their password. The strategy needs
/// [`Capability::Passwords`](crate::Capability), and its instance `provision`.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{Instance, json};
/// # struct Staff;
/// # impl Strategy for Staff {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::form_strategy("staff", "1.0.0") }
/// #     fn step(_: &NoConfig, _: &Step) -> Result<Reply> { Ok(Reply::not_allowed("Not today.")) }
/// # }
/// use mortise_sdk::{Person, PersonLookup};
///
/// impl PersonLookup for Staff {
///     fn find_person(_: &NoConfig, login: &str) -> Result<Option<Person>> {
///         if login != "ada@example.org" {
///             return Ok(None);
///         }
///         Ok(Some(Person::new("42", Profile { email: Some(login.into()), ..Profile::default() })))
///     }
/// }
///
/// let staff = Instance::<Staff>::new(json!({}));
/// assert_eq!(staff.find_person("ada@example.org").unwrap().unwrap().subject, "42");
/// ```
pub trait PersonLookup: Strategy {
    /// The person with this email address, which anyone may have typed. Whoever reads that mailbox gets the account.
    /// It must change nothing at the provider.
    fn find_person(config: &Self::Config, login: &str) -> Result<Option<Person>>;
}

impl<P: PersonLookup> Guest for AsStrategy<P> {
    fn find_person(config: String, login: String) -> Result<Option<Person>> {
        P::find_person(&parse(&config)?, &login)
    }
}

impl Authenticated {
    /// Hands over the password that the old system has just accepted. If it breaks the password policy, the server
    /// takes it all the same, and has the person replace it before the sign-in ends.
    #[must_use]
    pub fn with_old_password(mut self, password: &str) -> Self {
        self.extensions.push(Extension { name: "old-password".to_owned(), value: "true".to_owned() });
        self.change(CredentialChange::SetPassword(password.to_owned()))
    }
}

impl Profile {
    /// Asks that a new user get this id, which is the `sub` of their tokens. The sign-in fails unless the instance has
    /// `keep_user_ids`, and if a user or a client has ever had the id.
    #[must_use]
    pub fn with_user_id(mut self, id: &str) -> Self {
        let value = serde_json::Value::from(id).to_string();
        self.extensions.push(Extension { name: "user-id".to_owned(), value });
        self
    }
}

//! Tests a client's registration without a person, by offering the token endpoint a code that it never issued.

use super::Client;
use crate::{Check, Error, Result, Secret, random};

const NAME: &str = "Client ID and secret";

impl Client {
    /// Finds out whether the provider accepts the client, for a [`ConnectionTest`](crate::ConnectionTest).
    ///
    /// RFC 6749 §5.2 has one error for a wrong client and another for a wrong code, but does not say which is looked
    /// at first. So the secret counts as right only if a made-up one is answered differently.
    pub fn test_credentials(&self, callback_url: &str) -> Result<Check> {
        if let Err(error) = self.offer_made_up_code(callback_url) {
            return Ok(Check::failed(NAME, &error));
        }
        if self.secret.is_none() {
            return Ok(Check::not_tried(NAME, "The token endpoint answers, but a public client has nothing to prove."));
        }

        let made_up_secret = Secret::from(random::token()?.as_str());
        let impostor = Self { secret: Some(made_up_secret), ..self.clone() };
        Ok(match impostor.offer_made_up_code(callback_url) {
            Err(Error::BadConfiguration(problem)) if problem.field == "client_secret" => {
                Check::passed(NAME, "The token endpoint accepts them, and rejects a made-up secret.")
            }
            _ => Check::not_tried(NAME, "The token endpoint answers, but without a real code it does not judge them."),
        })
    }
}

use std::collections::BTreeMap;

use mortise_sdk::http::{Request, Response};
use mortise_sdk::{Authenticated, Error, Profile, ProviderTokens, Result};
use serde::Deserialize;

use crate::{Edition, Site};

/// The reply of `GET /myself`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Myself {
    account_id: Option<String>,
    key: Option<String>,
    name: Option<String>,
    display_name: Option<String>,
    email_address: Option<String>,
    avatar_urls: Option<BTreeMap<String, String>>,
    active: Option<bool>,
}

impl Site<'_> {
    /// Looks up the user who owns the tokens. Returns `None` if Jira rejects them or the account is deactivated.
    pub fn myself(&self, tokens: &ProviderTokens) -> Result<Option<Authenticated>> {
        let request = Request::get(format!("{}/rest/api/2/myself", self.base_for(tokens)))
            .header("authorization", format!("{} {}", tokens.scheme, tokens.access_token))
            .header("accept", "application/json");
        parse_myself(request.send()?, self.edition)
    }
}

fn parse_myself(response: Response, edition: Edition) -> Result<Option<Authenticated>> {
    // Jira may serve a request with bad credentials as an anonymous one, and say so only in this header.
    let login_reason = response.header("x-seraph-loginreason").unwrap_or_default();
    if response.status == 401 || login_reason.contains("AUTHENTICATED_FAILED") {
        return Ok(None);
    }

    let myself: Myself = response.success()?.json()?;
    if myself.active == Some(false) {
        return Ok(None);
    }

    // Unlike `name`, these ids stay the same when a user is renamed.
    let id = match edition {
        Edition::Cloud => myself.account_id,
        Edition::DataCenter => myself.key,
    };
    let Some(id) = id.filter(|id| !id.is_empty()) else {
        return Err(Error::bad_configuration(
            "edition",
            "does not match the site: Jira sent no user id of this edition",
        ));
    };

    let profile = Profile {
        username: myself.name,
        display_name: myself.display_name,
        email: myself.email_address.filter(|email| !email.is_empty()),
        picture: myself.avatar_urls.and_then(|mut sizes| sizes.remove("48x48")),
        ..Profile::default()
    };
    Ok(Some(Authenticated::new(id).profile(profile)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn subject(status: u16, reason: &str, body: &str, edition: Edition) -> Result<Option<String>> {
        let headers = vec![("x-seraph-loginreason".to_owned(), reason.to_owned())];
        let response = Response { status, headers, body: body.into(), url: String::new(), extensions: vec![] };
        Ok(parse_myself(response, edition)?.map(|person| person.subject))
    }

    #[test]
    fn each_edition_has_its_stable_id() {
        let body = r#"{"key": "JIRAUSER1", "name": "ada"}"#;
        assert_eq!(subject(200, "OK", body, Edition::DataCenter), Ok(Some("JIRAUSER1".to_owned())));
        assert!(subject(200, "OK", body, Edition::Cloud).is_err());
        assert_eq!(subject(200, "OK", r#"{"accountId": "5b:1"}"#, Edition::Cloud), Ok(Some("5b:1".to_owned())));
    }

    #[test]
    fn a_rejection_is_told_from_an_outage() {
        assert_eq!(subject(401, "", "Client must be authenticated", Edition::Cloud), Ok(None));
        assert_eq!(subject(200, "AUTHENTICATED_FAILED", r#"{"accountId": "x"}"#, Edition::Cloud), Ok(None));
        assert!(subject(503, "", "", Edition::Cloud).is_err());
    }
}

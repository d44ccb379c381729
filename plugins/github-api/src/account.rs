use mortise_sdk::http::{self, Request, Response};
use mortise_sdk::{Authenticated, Error, Profile, ProviderTokens, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::Site;

/// At 100 items a page.
const PAGE_LIMIT: usize = 30;

/// The account behind a token.
pub struct Account<'a> {
    site: &'a Site,
    token: &'a str,
    user: User,
    /// The token's scopes. A fine-grained token has none.
    pub scopes: Vec<String>,
}

#[derive(Deserialize)]
struct User {
    id: u64,
    login: String,
    name: Option<String>,
    avatar_url: Option<String>,
}

#[derive(Deserialize)]
struct Email {
    email: String,
    primary: bool,
    verified: bool,
}

#[derive(Deserialize)]
struct Organization {
    login: String,
}

#[derive(Deserialize)]
struct Team {
    slug: String,
    organization: Organization,
}

impl<'a> Account<'a> {
    /// Asks GitHub whose token this is; none if GitHub rejects it.
    pub fn of(site: &'a Site, token: &'a str) -> Result<Option<Self>> {
        let response = get(site, token, "/user").send()?;
        if response.status == 401 {
            return Ok(None);
        }
        let scopes = response.header("x-oauth-scopes").unwrap_or_default().split([',', ' ']);
        let scopes = scopes.filter(|scope| !scope.is_empty()).map(str::to_owned).collect();
        Ok(Some(Self { site, token, user: read(response)?, scopes }))
    }

    /// The person, named by their numeric id, since a login can pass to someone else.
    pub fn authenticated(&self, groups: Vec<String>) -> Result<Authenticated> {
        let email = self.verified_email()?;
        Ok(Authenticated::new(self.user.id.to_string()).profile(Profile {
            username: Some(self.user.login.clone()),
            display_name: self.user.name.clone().filter(|name| !name.is_empty()),
            email_verified: email.is_some(),
            email,
            picture: self.user.avatar_url.clone(),
            groups,
            ..Profile::default()
        }))
    }

    /// Each organization as `org`, and each team as `org/team`.
    pub fn groups(&self) -> Result<Vec<String>> {
        let organizations: Vec<Organization> = items(self.pages("/user/orgs")?)?;
        let teams: Vec<Team> = items(self.pages("/user/teams")?)?;
        let mut groups: Vec<String> = organizations.into_iter().map(|organization| organization.login).collect();
        for team in teams {
            groups.push(format!("{}/{}", team.organization.login, team.slug));
            groups.push(team.organization.login);
        }
        groups.sort();
        groups.dedup();
        Ok(groups)
    }

    fn verified_email(&self) -> Result<Option<String>> {
        let pages = self.pages("/user/emails")?;
        // A token that may not read addresses still proves who its owner is.
        if pages.first().is_some_and(|page| matches!(page.status, 403 | 404) && !is_rate_limit(page)) {
            return Ok(None);
        }
        let emails: Vec<Email> = items(pages)?;
        Ok(emails.into_iter().find(|email| email.primary && email.verified).map(|email| email.email))
    }

    fn pages(&self, path: &str) -> Result<Vec<Response>> {
        http::pages(get(self.site, self.token, &format!("{path}?per_page=100")), PAGE_LIMIT)
    }
}

impl Site {
    /// Stands in for the refresh of a token that cannot be renewed: it is good until GitHub rejects it.
    pub fn recheck(&self, tokens: ProviderTokens) -> Result<ProviderTokens> {
        if Account::of(self, &tokens.access_token)?.is_none() {
            return Err(Error::CredentialsDead("GitHub no longer accepts the token".to_owned()));
        }
        Ok(tokens)
    }
}

fn get(site: &Site, token: &str, path: &str) -> Request {
    Request::get(format!("{}{path}", site.api)).bearer(token).header("accept", "application/vnd.github+json")
}

/// GitHub answers 403 to a caller over its limit, as it does to one without permission.
fn is_rate_limit(response: &Response) -> bool {
    let is_spent = response.header("x-ratelimit-remaining") == Some("0");
    response.status == 403 && (is_spent || response.header("retry-after").is_some())
}

fn read<T: DeserializeOwned>(response: Response) -> Result<T> {
    let status = if is_rate_limit(&response) { 429 } else { response.status };
    Response { status, ..response }.success()?.json()
}

fn items<T: DeserializeOwned>(pages: Vec<Response>) -> Result<Vec<T>> {
    let mut items = Vec::new();
    for page in pages {
        items.extend(read::<Vec<T>>(page)?);
    }
    Ok(items)
}

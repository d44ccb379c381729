use mortise_sdk::http::{self, Request, Response};
use mortise_sdk::log::{self, Level};
use mortise_sdk::{Authenticated, Error, Profile, ProviderTokens, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::Site;

/// The most pages of one list that are read. A page has 100 items.
const MAX_PAGES: usize = 30;

/// The account that owns a token.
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
    /// Its id in the GraphQL API.
    node_id: Option<String>,
    login: String,
    name: Option<String>,
    avatar_url: Option<String>,
    html_url: Option<String>,
    blog: Option<String>,
    company: Option<String>,
    location: Option<String>,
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
struct Membership {
    /// `pending` for an invitation.
    state: String,
    organization: Organization,
}

#[derive(Deserialize)]
struct Team {
    slug: String,
    organization: Organization,
}

impl<'a> Account<'a> {
    /// Fetches the account that owns the token, or returns `None` if GitHub rejects the token.
    pub fn fetch(site: &'a Site, token: &'a str) -> Result<Option<Self>> {
        let response = api_request(site, token, "/user").send()?;
        if response.status == 401 {
            return Ok(None);
        }

        let scopes = granted_scopes(&response);
        let user = parse_response(response)?;
        Ok(Some(Self { site, token, user, scopes }))
    }

    /// The subject is the account's numeric id, because a login can pass to someone else.
    pub fn authenticated(&self, groups: Vec<String>) -> Result<Authenticated> {
        let email = self.verified_email()?;
        let mut profile = Profile {
            username: Some(self.user.login.clone()),
            display_name: self.user.name.clone().filter(|name| !name.is_empty()),
            email_verified: email.is_some(),
            email,
            picture: self.user.avatar_url.clone(),
            groups,
            ..Profile::default()
        };

        let User { html_url, blog, company, location, .. } = &self.user;
        for (name, value) in [("profile", html_url), ("website", blog), ("company", company), ("location", location)] {
            if let Some(value) = value
                && !value.is_empty()
            {
                profile = profile.with_attribute(name, value.as_str());
            }
        }
        if let Some(node_id) = &self.user.node_id {
            profile = profile.with_attribute("node_id", node_id.as_str());
        }
        Ok(Authenticated::new(self.user.id.to_string()).profile(profile))
    }

    /// Each organization as `org`, and each team as `org/team`.
    pub fn groups(&self) -> Result<Vec<String>> {
        // `/user/orgs` is always empty for a GitHub App's token.
        let memberships: Vec<Membership> = parse_pages(self.fetch_pages("/user/memberships/orgs")?)?;
        let teams: Vec<Team> = parse_pages(self.fetch_pages("/user/teams")?)?;

        let active = memberships.into_iter().filter(|membership| membership.state == "active");
        let mut groups: Vec<String> = active.map(|membership| membership.organization.login).collect();
        for team in teams {
            groups.push(format!("{}/{}", team.organization.login, team.slug));
            groups.push(team.organization.login);
        }

        groups.sort();
        groups.dedup();
        Ok(groups)
    }

    fn verified_email(&self) -> Result<Option<String>> {
        let pages = self.fetch_pages("/user/emails")?;
        // A token that may not read addresses still proves who its owner is.
        if pages.first().is_some_and(|page| matches!(page.status, 403 | 404) && !is_rate_limited(page)) {
            let advice = "GitHub does not show this token the person's addresses, so they have none here. A GitHub App \
                          or a fine-grained token needs the permission \"Email addresses\", any other the scope \
                          `user:email`.";
            log::write(Level::Warn, advice);
            return Ok(None);
        }

        let emails: Vec<Email> = parse_pages(pages)?;
        Ok(emails.into_iter().find(|email| email.primary && email.verified).map(|email| email.email))
    }

    fn fetch_pages(&self, path: &str) -> Result<Vec<Response>> {
        let request = api_request(self.site, self.token, &format!("{path}?per_page=100"));
        http::pages(request, MAX_PAGES)
    }
}

impl Site {
    /// Takes the place of a refresh for a token that cannot be renewed. The token is kept until GitHub rejects it.
    pub fn check_token(&self, tokens: ProviderTokens) -> Result<ProviderTokens> {
        if Account::fetch(self, &tokens.access_token)?.is_none() {
            return Err(Error::CredentialsDead("GitHub no longer accepts the token".to_owned()));
        }
        Ok(tokens)
    }
}

fn api_request(site: &Site, token: &str, path: &str) -> Request {
    Request::get(format!("{}{path}", site.api)).bearer(token).header("accept", "application/vnd.github+json")
}

fn granted_scopes(response: &Response) -> Vec<String> {
    let header = response.header("x-oauth-scopes").unwrap_or_default();
    header.split([',', ' ']).filter(|scope| !scope.is_empty()).map(str::to_owned).collect()
}

/// GitHub answers 403 both for a rate limit and for a missing permission. Only the headers tell them apart.
fn is_rate_limited(response: &Response) -> bool {
    let is_quota_exhausted = response.header("x-ratelimit-remaining") == Some("0");
    response.status == 403 && (is_quota_exhausted || response.header("retry-after").is_some())
}

fn parse_response<T: DeserializeOwned>(mut response: Response) -> Result<T> {
    // `success` turns a 429 into `Error::RetryAfter`.
    if is_rate_limited(&response) {
        response.status = 429;
    }
    response.success()?.json()
}

fn parse_pages<T: DeserializeOwned>(pages: Vec<Response>) -> Result<Vec<T>> {
    let mut items = Vec::new();
    for page in pages {
        items.extend(parse_response::<Vec<T>>(page)?);
    }
    Ok(items)
}

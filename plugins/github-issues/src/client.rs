//! Sends requests to one repository.

use std::cell::Cell;

use github_api::Site;
use mortise_sdk::http::{self, Request, Response};
use mortise_sdk::ims::Context;
use mortise_sdk::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Config;
use crate::response::{Entries, error_for_status, error_message, optional, parse_entries};

/// The newest version that every supported Enterprise Server knows.
const API_VERSION: &str = "2022-11-28";
/// The most pages that [`Client::get_all`] reads.
const MAX_PAGES: usize = 30;

pub struct Client {
    pub site: Site,
    /// As `owner/name`.
    pub repository: String,
    pub lag_seconds: u32,
    authorization: String,
    retry_after: Cell<Option<u32>>,
}

impl Client {
    /// Runs `call` with a client for the context's repository.
    ///
    /// GitHub also answers 404 to hide a repository, so `NotFound` is passed on only if the repository is visible.
    pub fn run<T>(config: &Config, context: &Context, call: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let client = Self::new(config, context)?;
        let result = call(&client);
        if matches!(result, Err(Error::NotFound(_))) {
            client.require_repository()?;
        }
        result
    }

    fn new(config: &Config, context: &Context) -> Result<Self> {
        if !is_repository_name(&context.project) {
            return Err(Error::bad_configuration("remote", "must be a repository, as `owner/name`"));
        }

        let authorization = match (&context.authorization, &config.token) {
            (Some(authorization), _) => authorization.clone(),
            (None, Some(token)) => format!("Bearer {}", token.expose()),
            (None, None) => return Err(Error::bad_configuration("token", "is needed, or a read_user")),
        };

        Ok(Self {
            site: config.site(),
            repository: context.project.clone(),
            lag_seconds: config.lag_seconds.into(),
            authorization,
            retry_after: Cell::new(None),
        })
    }

    /// Fetches the repository. Success proves that the credentials work and can see its issues.
    pub fn require_repository(&self) -> Result<Value> {
        let Some(repository) = optional(self.get_json::<Value>(&self.url("")))? else {
            let message = format!("{} does not exist, or the token cannot see it", self.repository);
            return Err(Error::bad_configuration("remote", message));
        };
        if repository["has_issues"] == false {
            let message = format!("{} has its issues switched off", self.repository);
            return Err(Error::bad_configuration("remote", message));
        }
        Ok(repository)
    }

    /// The URL of a path below the repository.
    pub fn url(&self, path: &str) -> String {
        format!("{}/repos/{}{path}", self.site.api, self.repository)
    }

    /// An issue's id is `owner/name#7`. The REST API finds an issue only by its number, and a number is unique only
    /// within its repository.
    pub fn issue_id(&self, number: u64) -> String {
        format!("{}#{number}", self.repository.to_ascii_lowercase())
    }

    /// The number in `7`, `#7` or `owner/name#7`, if the repository is this one.
    pub fn issue_number(&self, issue: &str) -> Result<u64> {
        let (repository, number) = issue.split_once('#').unwrap_or(("", issue));
        let is_this_repository = repository.is_empty() || repository.eq_ignore_ascii_case(&self.repository);
        match number.parse::<u64>() {
            Ok(number) if is_this_repository => Ok(number),
            _ => Err(Error::refused(format!("`{issue}` names no issue of {}", self.repository))),
        }
    }

    /// The seconds to wait, if a request of this call has hit a rate limit.
    pub fn retry_after(&self) -> Option<u32> {
        self.retry_after.get()
    }

    pub fn get(&self, url: &str) -> Result<Response> {
        self.read("GET", url)
    }

    pub fn head(&self, url: &str) -> Result<Response> {
        self.read("HEAD", url)
    }

    pub fn get_json<T: DeserializeOwned>(&self, url: &str) -> Result<T> {
        self.get(url)?.json()
    }

    /// Reads every page of a list.
    pub fn get_all(&self, url: &str) -> Result<Entries> {
        let mut entries = Vec::new();
        for page in http::pages(self.request("GET", url), MAX_PAGES)? {
            let page = error_for_status(page)?;
            entries.extend(parse_entries(&page)?);
        }
        Ok(entries)
    }

    pub fn post(&self, url: &str, body: &Value) -> Result<Response> {
        self.write(self.request("POST", url).json(body))
    }

    pub fn patch(&self, url: &str, body: &Value) -> Result<Response> {
        self.write(self.request("PATCH", url).json(body))
    }

    pub fn delete(&self, url: &str) -> Result<Response> {
        self.write(self.request("DELETE", url))
    }

    pub fn delete_with_body(&self, url: &str, body: &Value) -> Result<Response> {
        self.write(self.request("DELETE", url).json(body))
    }

    fn read(&self, method: &str, url: &str) -> Result<Response> {
        self.unless_rate_limited(|| error_for_status(self.request(method, url).send()?))
    }

    fn write(&self, request: Request) -> Result<Response> {
        self.unless_rate_limited(|| self.send_write(request))
    }

    fn send_write(&self, mut request: Request) -> Result<Response> {
        let mut response = request.send()?;

        // A renamed repository redirects without applying the write, so it is safe to send it again.
        if let Some(location) = self.redirect_within_api(&response) {
            request.url = location;
            response = request.send()?;
        }

        // After a 5xx the write may have been applied, even if the response has a `Retry-After`.
        if response.status >= 500 {
            return Err(Error::OutcomeUnknown(error_message(&response)));
        }
        error_for_status(response)
    }

    /// The target of a redirect, if it is below the API's base URL.
    fn redirect_within_api(&self, response: &Response) -> Option<String> {
        if !matches!(response.status, 301 | 307 | 308) {
            return None;
        }
        let location = response.header("location")?;
        if !location.starts_with(&format!("{}/", self.site.api)) {
            return None;
        }
        Some(location.to_owned())
    }

    /// Sends a request, unless an earlier request of this call has hit a rate limit.
    fn unless_rate_limited(&self, send: impl FnOnce() -> Result<Response>) -> Result<Response> {
        if let Some(seconds) = self.retry_after.get() {
            return Err(Error::RetryAfter(seconds));
        }

        let result = send();
        if let Err(Error::RetryAfter(seconds)) = &result {
            self.retry_after.set(Some(*seconds));
        }
        result
    }

    fn request(&self, method: &str, url: &str) -> Request {
        Request::new(method, url)
            .header("authorization", self.authorization.as_str())
            .header("accept", "application/vnd.github+json")
            .header("x-github-api-version", API_VERSION)
    }
}

/// Whether the text has the form `owner/name` and is safe to use in a URL's path.
pub fn is_repository_name(text: &str) -> bool {
    text.split_once('/').is_some_and(|(owner, name)| is_path_segment(owner) && is_path_segment(name))
}

fn is_path_segment(text: &str) -> bool {
    !matches!(text, "" | "." | "..") && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

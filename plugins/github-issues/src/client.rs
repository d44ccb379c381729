//! Requests to one repository, and what GitHub's answers mean.

use std::cell::Cell;

use github_api::Site;
use mortise_sdk::http::{self, Request, Response};
use mortise_sdk::ims::{Context, Receipt};
use mortise_sdk::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::{Config, time};

/// The newest that every supported Enterprise Server knows.
const API_VERSION: &str = "2022-11-28";
/// What GitHub's guide asks for when a reply names no time.
const DEFAULT_PAUSE_SECONDS: u32 = 60;
/// For a list that one call reads to its end.
const PAGE_LIMIT: usize = 30;
pub const TOO_LARGE: &str = "it is larger than the sandbox can receive";

/// The entries of a list, still unparsed, so that one bad entry spoils no other.
pub type Entries = Vec<Box<RawValue>>;

pub struct Client {
    pub site: Site,
    /// As `owner/name`.
    pub repository: String,
    pub lag_seconds: u32,
    authorization: String,
    /// The seconds that a reply has asked to wait.
    pause: Cell<Option<u32>>,
}

impl Client {
    /// Runs a call. GitHub also answers 404 to hide a repository, so `NotFound` stands only if that can be seen.
    pub fn with<T>(config: &Config, context: &Context, call: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        if !is_repository(&context.project) {
            return Err(Error::bad_configuration("remote", "must be a repository, as `owner/name`"));
        }
        let configured = || config.token.as_ref().map(|token| format!("Bearer {}", token.expose()));
        let authorization = context.authorization.clone().or_else(configured);
        let client = Self {
            site: config.site(),
            repository: context.project.clone(),
            lag_seconds: config.lag_seconds.into(),
            authorization: authorization
                .ok_or_else(|| Error::bad_configuration("token", "is needed, or a read_user"))?,
            pause: Cell::new(None),
        };
        let result = call(&client);
        if matches!(result, Err(Error::NotFound(_))) {
            client.visible_repository()?;
        }
        result
    }

    /// The repository, as proof that the credentials work and can see its issues.
    pub fn visible_repository(&self) -> Result<Value> {
        let fault = |why: &str| Error::bad_configuration("remote", format!("{} {why}", self.repository));
        match optional(self.get::<Value>(&self.url("")))? {
            None => Err(fault("does not exist, or the token cannot see it")),
            Some(repository) if repository["has_issues"] == false => Err(fault("has its issues switched off")),
            Some(repository) => Ok(repository),
        }
    }

    /// The URL of a path below the repository.
    pub fn url(&self, path: &str) -> String {
        format!("{}/repos/{}{path}", self.site.api, self.repository)
    }

    /// Only a number leads to an issue in the REST API, and only with its repository is a number unique.
    pub fn issue_id(&self, number: u64) -> String {
        format!("{}#{number}", self.repository.to_ascii_lowercase())
    }

    /// The number in `7`, `#7` or `owner/name#7`, if the repository is this one.
    pub fn number_of(&self, issue: &str) -> Result<u64> {
        let (repository, number) = issue.split_once('#').unwrap_or(("", issue));
        let is_here = repository.is_empty() || repository.eq_ignore_ascii_case(&self.repository);
        let number = number.parse::<u64>().ok().filter(|_| is_here);
        number.ok_or_else(|| Error::refused(format!("`{issue}` names no issue of {}", self.repository)))
    }

    pub fn fetch(&self, url: &str) -> Result<Response> {
        self.unless_paused(|| judge(self.request("GET", url).send()?))
    }

    /// The headers of a reply, without its body.
    pub fn head(&self, url: &str) -> Result<Response> {
        self.unless_paused(|| judge(self.request("HEAD", url).send()?))
    }

    pub fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T> {
        self.fetch(url)?.json()
    }

    /// A whole list.
    pub fn get_all(&self, url: &str) -> Result<Entries> {
        let mut all = Vec::new();
        for page in http::pages(self.request("GET", url), PAGE_LIMIT)? {
            all.extend(entries(&judge(page)?)?);
        }
        Ok(all)
    }

    /// Sends a change. A null body is none.
    pub fn write(&self, method: &str, url: &str, body: &Value) -> Result<Response> {
        self.unless_paused(|| self.send_change(method, url, body))
    }

    fn send_change(&self, method: &str, url: &str, body: &Value) -> Result<Response> {
        let send = |url: &str| {
            let request = self.request(method, url);
            if body.is_null() { request.send() } else { request.json(body).send() }
        };
        let response = send(url)?;
        // A renamed repository redirects, and has then changed nothing.
        let is_redirect = matches!(response.status, 301 | 307 | 308);
        let below_api = format!("{}/", self.site.api);
        let moved_to = response.header("location").filter(|to| is_redirect && to.starts_with(&below_api));
        let response = match moved_to.map(str::to_owned) {
            Some(url) => send(&url)?,
            None => response,
        };
        // Even with a `Retry-After`, a gateway's error does not say that nothing was changed.
        if response.status >= 500 { Err(Error::OutcomeUnknown(reason(&response))) } else { judge(response) }
    }

    /// Makes a request, unless an earlier one of this call has met a rate limit.
    fn unless_paused(&self, request: impl FnOnce() -> Result<Response>) -> Result<Response> {
        if let Some(seconds) = self.pause.get() {
            return Err(Error::RetryAfter(seconds));
        }
        let outcome = request();
        if let Err(Error::RetryAfter(seconds)) = &outcome {
            self.pause.set(Some(*seconds));
        }
        outcome
    }

    /// Passes on a rate limit that was met after the change had been made.
    pub fn hand_over(&self, receipt: Receipt) -> Receipt {
        receipt.with_pause(self.pause.get())
    }

    fn request(&self, method: &str, url: &str) -> Request {
        Request::new(method, url)
            .header("authorization", self.authorization.as_str())
            .header("accept", "application/vnd.github+json")
            .header("x-github-api-version", API_VERSION)
    }
}

pub fn is_repository(name: &str) -> bool {
    let is_part = |part: &str| {
        !matches!(part, "" | "." | "..")
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    name.split_once('/').is_some_and(|(owner, name)| is_part(owner) && is_part(name))
}

pub fn entries(response: &Response) -> Result<Entries> {
    serde_json::from_slice(&response.body).map_err(|_| Error::unavailable("GitHub did not answer with a list"))
}

/// None for something that is not there.
pub fn optional<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NotFound(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// The body of the reply to a write. If it cannot be read, the write may still have happened.
pub fn written<T: DeserializeOwned>(response: &Response) -> Result<T> {
    response.json().map_err(|_| Error::OutcomeUnknown("GitHub's reply to a write cannot be read".to_owned()))
}

fn judge(response: Response) -> Result<Response> {
    if (200..300).contains(&response.status) {
        return Ok(response);
    }
    let reason = reason(&response);
    Err(match (response.status, pause(&response, &reason)) {
        (403 | 429 | 503, Some(seconds)) => Error::RetryAfter(seconds),
        (401, _) => Error::CredentialsDead("GitHub does not accept the token".to_owned()),
        (404 | 410, _) => Error::NotFound(reason),
        (408 | 409, _) => Error::Unavailable(reason),
        (400..500, _) => Error::Refused(reason),
        _ => Error::Unavailable(reason),
    })
}

/// Both of GitHub's rate limits may answer 403, as a lack of permission does.
fn pause(response: &Response, reason: &str) -> Option<u32> {
    if let Some(seconds) = response.header("retry-after").and_then(|seconds| seconds.parse::<u32>().ok()) {
        return Some(seconds);
    }
    if response.status >= 500 {
        return None;
    }
    let is_spent = response.header("x-ratelimit-remaining") == Some("0");
    let reset = response.header("x-ratelimit-reset").and_then(|reset| reset.parse::<i64>().ok()).filter(|_| is_spent);
    let until_reset = reset.and_then(|reset| u32::try_from((reset - time::of_reply(response) / 1000).max(1)).ok());
    let is_limited = is_spent || response.status == 429 || reason.contains("rate limit");
    until_reset.or(is_limited.then_some(DEFAULT_PAUSE_SECONDS))
}

fn reason(response: &Response) -> String {
    let body: Value = response.json().unwrap_or_default();
    let details = body["errors"].as_array().into_iter().flatten();
    let details = details.flat_map(|error| [&error["field"], &error["code"], &error["message"]]);
    let parts: Vec<&str> = [&body["message"]].into_iter().chain(details).filter_map(Value::as_str).collect();
    format!("GitHub answered {}: {}", response.status, mortise_sdk::ims::shorten(&parts.join(", "), 500))
}

//! Requests about one project, and what Jira's answers mean.

use std::cell::Cell;

use mortise_sdk::http::{self, Request, Response};
use mortise_sdk::ims::{Context, ImsUser, Receipt, shorten};
use mortise_sdk::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Config, fields, time};

const DEFAULT_PAUSE_SECONDS: u32 = 60;

pub struct Client<'a> {
    pub config: &'a Config,
    /// Its key, which is safe in a path and in JQL.
    pub project: &'a str,
    /// The base of the REST API.
    api: String,
    authorization: String,
    /// The seconds that a reply has asked to wait.
    pause: Cell<Option<u32>>,
}

impl<'a> Client<'a> {
    /// Runs a call. Jira also answers 404 to hide things, so `NotFound` stands only if the project can be seen.
    pub fn with<T>(config: &'a Config, context: &'a Context, call: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let project =
            segment(&context.project).map_err(|_| Error::bad_configuration("remote", "must be a project's key"))?;
        let (authorization, cloud_id) = match &context.authorization {
            Some(own) => (Some(own.clone()), context.token_detail("cloud_id")),
            None => (config.authorization(), config.cloud_id.clone()),
        };
        let client = Self {
            config,
            project,
            api: format!("{}/rest/api/{}", config.site().base(cloud_id.as_deref())?, config.api_version()),
            authorization: authorization
                .ok_or_else(|| Error::bad_configuration("token", "is needed, or a read_user"))?,
            pause: Cell::new(None),
        };
        let result = call(&client);
        if matches!(result, Err(Error::NotFound(_))) {
            client.check_access()?;
        }
        result
    }

    /// Whom the credentials stand for. This is the one route that refuses dead ones for sure.
    pub fn myself(&self) -> Result<ImsUser> {
        let response = self.request("GET", "/myself").send()?;
        if response.status == 401 || is_anonymous(&response) {
            return Err(dead());
        }
        if !is_success(&response) {
            return Err(pause(&response).map_or_else(|| Error::Unavailable(reason(&response)), Error::RetryAfter));
        }
        let user = fields::user(&response.json::<Value>()?);
        user.ok_or_else(|| Error::unavailable("Jira does not say whom the token stands for"))
    }

    pub fn visible_project(&self) -> Result<Value> {
        let hidden = || {
            Error::bad_configuration("remote", format!("{} does not exist, or the token cannot see it", self.project))
        };
        optional(self.get::<Value>(&format!("/project/{}", self.project)))?.ok_or_else(hidden)
    }

    /// What must hold before anything is taken to be gone.
    pub fn check_access(&self) -> Result<()> {
        self.myself()?;
        self.visible_project().map(drop)
    }

    /// What must hold before an empty list is believed. Jira usually names the caller in a header.
    pub fn check_caller(&self, response: &Response) -> Result<()> {
        let is_named = ["x-aaccountid", "x-ausername"].into_iter().any(|name| response.header(name).is_some());
        if is_named { Ok(()) } else { self.myself().map(drop) }
    }

    pub fn fetch(&self, path: &str, params: &[(&str, &str)]) -> Result<Response> {
        let path = if params.is_empty() { path.to_owned() } else { http::with_query(path, params.iter().copied()) };
        self.unless_paused(|| self.judge_read(self.request("GET", &path).send()?))
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.fetch(path, &[])?.json()
    }

    /// A read that Jira offers only as a POST.
    pub fn ask(&self, path: &str, body: &Value) -> Result<Response> {
        match self.request("POST", path).json(body).send() {
            Err(Error::OutcomeUnknown(why)) => Err(Error::Unavailable(why)),
            sent => self.judge_read(sent?),
        }
    }

    /// Sends a change. A null body is none.
    pub fn write(&self, method: &str, path: &str, body: &Value) -> Result<Response> {
        self.unless_paused(|| self.send_change(method, path, body))
    }

    fn send_change(&self, method: &str, path: &str, body: &Value) -> Result<Response> {
        let request = self.request(method, path);
        let response = if body.is_null() { request.send()? } else { request.json(body).send()? };
        match response.status {
            200..300 => Ok(response),
            // Even with a `Retry-After`, a gateway's error does not say that nothing was changed.
            500.. => Err(Error::OutcomeUnknown(reason(&response))),
            _ => Err(self.failure(&response)),
        }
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

    fn request(&self, method: &str, path: &str) -> Request {
        Request::new(method, format!("{}{path}", self.api))
            .header("authorization", self.authorization.as_str())
            .header("accept", "application/json")
    }

    fn judge_read(&self, response: Response) -> Result<Response> {
        if is_success(&response) && !is_anonymous(&response) { Ok(response) } else { Err(self.failure(&response)) }
    }

    fn failure(&self, response: &Response) -> Error {
        match (response.status, pause(response)) {
            (_, Some(seconds)) => Error::RetryAfter(seconds),
            (500.., _) => Error::Unavailable(reason(response)),
            _ if is_anonymous(response) => dead(),
            (404, _) => Error::NotFound(reason(response)),
            (300..400 | 408 | 409 | 410, _) => Error::Unavailable(reason(response)),
            // Dead credentials can cause any of these, and a token that lacks a scope gets 401 though it is alive.
            _ => self.myself().err().unwrap_or_else(|| Error::Refused(reason(response))),
        }
    }
}

/// An id or a key, if it is safe in a path and in JQL.
pub fn segment(name: &str) -> Result<&str> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    if is_plain && !name.is_empty() {
        Ok(name)
    } else {
        Err(Error::refused(format!("`{name}` is not an id or key of Jira's")))
    }
}

/// None for something that is not there.
pub fn optional<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NotFound(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// The id in the reply to a creation, and the reply. If there is none, the write may still have happened.
pub fn created(response: &Response) -> Result<(String, Value)> {
    let reply: Value = response.json().unwrap_or_default();
    let id = fields::id(&reply["id"])
        .ok_or_else(|| Error::OutcomeUnknown("Jira's reply to a write names no id".to_owned()))?;
    Ok((id, reply))
}

fn dead() -> Error {
    Error::CredentialsDead("Jira does not accept the token".to_owned())
}

fn is_success(response: &Response) -> bool {
    (200..300).contains(&response.status)
}

/// Jira serves a request with bad credentials as an anonymous one, and says so only in a header.
fn is_anonymous(response: &Response) -> bool {
    let login = response.header("x-seraph-loginreason").unwrap_or_default();
    let has_failed = login.contains("AUTHENTICATED_FAILED") || login.contains("AUTHENTICATION_DENIED");
    has_failed || response.header("x-ausername") == Some("anonymous")
}

fn pause(response: &Response) -> Option<u32> {
    let asked = response.header("retry-after").and_then(|seconds| seconds.parse::<u32>().ok());
    let until_reset = || {
        let reset = time::parse(response.header("x-ratelimit-reset")?)?;
        u32::try_from((reset - time::of_reply(response)) / 1000 + 1).ok()
    };
    match response.status {
        429 => Some(asked.or_else(until_reset).unwrap_or(DEFAULT_PAUSE_SECONDS).max(1)),
        503 => asked,
        _ => None,
    }
}

fn reason(response: &Response) -> String {
    let body: Value = response.json().unwrap_or_default();
    let messages = body["errorMessages"].as_array().into_iter().flatten().filter_map(Value::as_str).map(str::to_owned);
    let by_field = body["errors"].as_object().into_iter().flatten();
    let by_field = by_field.map(|(field, message)| format!("{field}: {}", message.as_str().unwrap_or_default()));
    let complaints: Vec<String> = messages.chain(by_field).collect();
    format!("Jira answered {}: {}", response.status, shorten(&complaints.join("; "), 500))
}

//! Requests to the app.
//!
//! `Refused` and `NotFound` concern one user or group, so the others go on. Every other error concerns the whole app.

use mortise_sdk::http::{Request, Response};
use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::{Error, Result, storage};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::budget::Budget;
use crate::{Config, fingerprint};

pub const USERS: &str = "Users";
pub const GROUPS: &str = "Groups";

const MEDIA_TYPE: &str = "application/scim+json";
/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const MAX_ID_BYTES: usize = 255;
/// How often one request may crash an app that otherwise works, before it is given up.
const MAX_CRASHES: i64 = 3;
const CRASH_MEMORY_SECONDS: u32 = 3600;

pub struct App<'a> {
    pub config: &'a Config,
    pub budget: &'a Budget,
    pub is_dry_run: bool,
}

/// A filter's value is a JSON string (RFC 7644, section 3.4.2.2), so no text can end it early.
pub fn equals(attribute: &str, value: &str) -> String {
    format!("{attribute} eq {}", Value::from(value))
}

pub fn id_of(resource: &Value) -> Result<String> {
    let id = match &resource["id"] {
        Value::String(id) => id.clone(),
        Value::Number(id) => id.to_string(),
        _ => String::new(),
    };
    // Dots would lead out of the path, even if they were escaped.
    if matches!(id.as_str(), "" | "." | "..") || id.len() > MAX_ID_BYTES {
        return Err(Error::refused("the app gave no usable id"));
    }
    Ok(id)
}

pub fn is_same_name(value: &Value, name: &str) -> bool {
    value.as_str().is_some_and(|value| value.to_lowercase() == name.to_lowercase())
}

impl App<'_> {
    /// Shows that the address and the token are right.
    pub fn probe(&self) -> Result<()> {
        let url = self.search_url(USERS, &equals("userName", "mortise-connection-test"));
        let response = self.exchange(&self.request("GET", url))?.success()?;
        resources_of(&response.json()?).map(|_| ())
    }

    /// The resources with this value. They are compared again, since some apps ignore a filter that they do not know.
    pub fn find(&self, kind: &str, attribute: &str, value: &str) -> Result<Vec<Value>> {
        let mut found = resources_of(&self.search(kind, &equals(attribute, value))?)?;
        found.retain(|resource| is_same_name(&resource[attribute], value));
        Ok(found)
    }

    /// The ids of a user's groups, if the app tells them in one page.
    pub fn groups_of(&self, user: &str) -> Result<Option<Vec<String>>> {
        let request = self.request("GET", self.search_url(GROUPS, &equals("members.value", user)));
        let response = self.exchange(&request)?;
        if matches!(response.status, 400 | 403 | 404 | 422 | 500 | 501) {
            return Ok(None);
        }
        let list: Value = response.success()?.json()?;
        let ids: Vec<String> = resources_of(&list)?.iter().filter_map(|group| id_of(group).ok()).collect();
        let is_whole = list["totalResults"] == ids.len();
        Ok(is_whole.then_some(ids))
    }

    pub fn get(&self, kind: &str, id: &str) -> Result<Option<Value>> {
        let query = if kind == GROUPS { "?excludedAttributes=members" } else { "" };
        match self.send(&self.request("GET", self.url_of(kind, id) + query)) {
            Ok(response) => response.json().map(Some),
            Err(Error::NotFound(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Returns the new id. In a dry run that is a made-up one.
    pub fn create(&self, kind: &str, resource: &Value) -> Result<String> {
        if self.is_dry_run {
            return Ok(format!("planned-{}", fingerprint(resource.to_string())));
        }
        let response = self.write("POST", format!("{}/{kind}", self.config.url), resource)?;
        id_of(&response.json()?)
    }

    pub fn patch(&self, kind: &str, id: &str, operations: &[Value]) -> Result<()> {
        if self.is_dry_run {
            return Ok(());
        }
        let body = json!({ "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": operations });
        self.write("PATCH", self.url_of(kind, id), &body).map(|_| ())
    }

    pub fn delete(&self, kind: &str, id: &str) -> Result<()> {
        if self.is_dry_run {
            return Ok(());
        }
        match self.send(&self.request("DELETE", self.url_of(kind, id))) {
            Ok(_) | Err(Error::NotFound(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn search(&self, kind: &str, filter: &str) -> Result<Value> {
        match self.send(&self.request("GET", self.search_url(kind, filter))) {
            Ok(response) => response.json(),
            Err(Error::NotFound(_)) if kind == GROUPS => Err(Error::refused("the app has no groups; set `users_only`")),
            Err(Error::NotFound(_)) => Err(Error::bad_configuration("url", "has no `/Users` below it")),
            Err(error) => Err(error),
        }
    }

    fn search_url(&self, kind: &str, filter: &str) -> String {
        let rest = if kind == GROUPS { "&excludedAttributes=members" } else { "" };
        format!("{}/{kind}?filter={}{rest}", self.config.url, utf8_percent_encode(filter, ESCAPED))
    }

    fn url_of(&self, kind: &str, id: &str) -> String {
        format!("{}/{kind}/{}", self.config.url, utf8_percent_encode(id, ESCAPED))
    }

    fn request(&self, method: &str, url: String) -> Request {
        Request::new(method, url).bearer(self.config.token.expose()).header("accept", MEDIA_TYPE)
    }

    fn write(&self, method: &str, url: String, body: &Value) -> Result<Response> {
        let mut request = self.request(method, url).header("content-type", MEDIA_TYPE);
        request.body = body.to_string().into_bytes();
        self.send(&request)
    }

    fn exchange(&self, request: &Request) -> Result<Response> {
        self.budget.count_request();
        let response = match request.send() {
            Ok(response) => response,
            Err(Error::Refused(cause) | Error::NotFound(cause)) => return Err(Error::Unavailable(cause)),
            Err(error) => return Err(error),
        };
        if response.status == 401 {
            return Err(Error::bad_configuration("token", "is refused by the app"));
        }
        Ok(response)
    }

    fn send(&self, request: &Request) -> Result<Response> {
        let response = self.exchange(request)?;
        if response.header("retry-after").is_some() {
            return response.success();
        }
        match response.status {
            404 | 410 => {
                // A proxy may answer so while the app is away, which must not pass for a removal that is done.
                if request.method != "GET" {
                    self.probe()?;
                }
                Err(Error::NotFound(refusal(&response)))
            }
            400 | 405 | 409 | 412 | 413 | 414 | 422 | 501 => Err(Error::Refused(refusal(&response))),
            // Either may mean one user or all. The probe tells which.
            403 | 500 => {
                self.probe()?;
                if response.status == 403 || self.has_crashed_often(request) {
                    return Err(Error::Refused(refusal(&response)));
                }
                response.success()
            }
            _ => response.success(),
        }
    }

    fn has_crashed_often(&self, request: &Request) -> bool {
        let key = self.config.key(&format!("crashes/{}/{}", request.url, fingerprint(&request.body)));
        self.budget.count_use();
        storage::increment(&key, 1, CRASH_MEMORY_SECONDS) >= MAX_CRASHES
    }
}

/// Anything but a list must not pass for "nobody has this name".
fn resources_of(list: &Value) -> Result<Vec<Value>> {
    match list["Resources"].as_array() {
        Some(resources) => Ok(resources.clone()),
        None if list["totalResults"] == 0 => Ok(Vec::new()),
        None => Err(Error::unavailable("the app did not answer with a SCIM list")),
    }
}

/// Leaves out the app's `detail`, which tends to quote a person's name.
fn refusal(response: &Response) -> String {
    let body: Value = response.json().unwrap_or_default();
    let kind = body["scimType"].as_str().unwrap_or_default();
    let kind: String = kind.chars().take_while(char::is_ascii_alphabetic).take(30).collect();
    if kind.is_empty() {
        return format!("the app answered with status {}", response.status);
    }
    format!("the app answered with status {} ({kind})", response.status)
}

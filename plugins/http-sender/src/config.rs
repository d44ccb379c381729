use std::collections::BTreeMap;

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Map, Value};
use mortise_sdk::{Outgoing, http};

use crate::template;

/// A sender's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// Where each message is posted.
    pub url: String,
    /// How the body is encoded.
    #[serde(default)]
    pub format: Format,
    /// The request's fields. Strings may hold {{to}}, {{text}}, {{html}}, {{subject}}, {{from}}, {{from_name}}, {{id}}
    /// and {{secret}}.
    pub body: Map<String, Value>,
    /// Further headers. A value may hold {{id}}.
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
    /// A Bearer token.
    pub token: Option<Secret>,
    /// The user of HTTP Basic authentication.
    pub username: Option<String>,
    /// The password of HTTP Basic authentication.
    pub password: Option<Secret>,
    /// The value of {{secret}}, for a service that wants its key in the body.
    pub secret: Option<Secret>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Json,
    Form,
}

impl Config {
    pub fn check(&self) -> Result<(), Problem> {
        let address = self.url.split_once('?').map_or(self.url.as_str(), |(address, _)| address);
        BaseUrl::parse(address).map_err(|rule| Problem::new("url", rule))?;
        if self.url.contains("{{") {
            return Err(Problem::new("url", "cannot have placeholders; put them into `body`"));
        }
        self.check_authentication()?;
        self.check_headers()?;
        self.check_body()
    }

    fn check_authentication(&self) -> Result<(), Problem> {
        if self.token.as_ref().is_some_and(|token| !http::is_token(token.expose())) {
            return Err(Problem::new("token", "must be printable ASCII without spaces"));
        }
        if self.token.is_some() && self.username.is_some() {
            return Err(Problem::new("token", "cannot be used together with `username`"));
        }
        if self.password.is_some() && self.username.is_none() {
            return Err(Problem::new("username", "is required with `password`"));
        }
        if self.username.as_ref().is_some_and(|name| name.contains(':')) {
            return Err(Problem::new("username", "must have no colon"));
        }
        Ok(())
    }

    fn check_headers(&self) -> Result<(), Problem> {
        for (name, value) in &self.headers {
            let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
            if !is_name || value.expose().contains(char::is_control) {
                return Err(Problem::new("headers", "must be names of headers, each with one line of text"));
            }
        }
        Ok(())
    }

    fn check_body(&self) -> Result<(), Problem> {
        if self.format == Format::Form && !self.body.values().all(Value::is_string) {
            return Err(Problem::new("body", "must have only strings in the format `form`"));
        }

        let blank = blank_message();
        let mut used = Vec::new();
        self.fill_body(&blank, |name| used.push(name.to_owned()))?;
        let uses = |placeholder: &str| used.iter().any(|name| name == placeholder);
        if !uses("to") {
            return Err(Problem::new("body", "must use {{to}}"));
        }
        if !uses("text") && !uses("html") {
            return Err(Problem::new("body", "must use {{text}} or {{html}}"));
        }
        Ok(())
    }

    /// The body for a message. `on_use` is told of each placeholder.
    pub fn fill_body(&self, message: &Outgoing, mut on_use: impl FnMut(&str)) -> Result<Value, Problem> {
        let filled = template::fill(&Value::Object(self.body.clone()), &mut |name| {
            on_use(name);
            self.value_of(name, message)
        });
        filled.map_err(|name| Problem::new("body", format!("has the placeholder `{name}`, which has no value")))
    }

    fn value_of<'a>(&'a self, placeholder: &str, message: &'a Outgoing) -> Option<&'a str> {
        match placeholder {
            "id" => Some(message.id.as_str()),
            "to" => Some(message.to.as_str()),
            "text" => Some(message.text.as_str()),
            "html" => Some(message.html.as_deref().unwrap_or_default()),
            "subject" => Some(message.subject.as_deref().unwrap_or_default()),
            "from" => Some(message.from_address.as_deref().unwrap_or_default()),
            "from_name" => Some(message.from_name.as_deref().unwrap_or_default()),
            "secret" => self.secret.as_ref().map(Secret::expose),
            _ => None,
        }
    }
}

fn blank_message() -> Outgoing {
    Outgoing {
        id: String::new(),
        channel: String::new(),
        to: String::new(),
        from_address: None,
        from_name: None,
        subject: None,
        text: String::new(),
        html: None,
        extensions: Vec::new(),
    }
}

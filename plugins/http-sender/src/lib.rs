//! Posts each mail or text message to a web API, in a body made from the operator's template.

mod config;
mod template;
#[cfg(test)]
mod tests;

use config::{Config, Format};
use mortise_sdk::http::{self, Request, Response};
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;
use mortise_sdk::{Outgoing, Sender};

/// Where the usual services explain an error, as JSON pointers.
const EXPLANATIONS: [&str; 5] = ["/message", "/Message", "/errors/0/message", "/error/message", "/detail"];
/// A longer explanation is left out rather than cut, since the server could not mask half of a secret.
const MAX_EXPLANATION_BYTES: usize = 500;

/// The plugin.
pub struct HttpSender;

impl Sender for HttpSender {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::sender("http-sender", env!("CARGO_PKG_VERSION")).description(env!("CARGO_PKG_DESCRIPTION"))
    }

    fn send(config: &Config, message: &Outgoing) -> Result<()> {
        judge(request(config, message)?.send()?)
    }

    fn check(config: &Config) -> Result<(), Problem> {
        config.check()
    }
}

mortise_sdk::export!(HttpSender: Sender);

fn request(config: &Config, message: &Outgoing) -> Result<Request> {
    let body = config.fill_body(message, |_| {})?;
    let mut request = match config.format {
        Format::Json => Request::post(&config.url).json(&body),
        Format::Form => Request::post(&config.url).form(form_fields(&body)),
    };

    if let Some(token) = &config.token {
        request = request.bearer(token.expose());
    }
    if let Some(username) = &config.username {
        let password = config.password.as_ref().map_or("", Secret::expose);
        request = request.header("authorization", format!("Basic {}", http::basic_credentials(username, password)));
    }
    for (name, value) in &config.headers {
        request.headers.retain(|(earlier, _)| !earlier.eq_ignore_ascii_case(name));
        request = request.header(&name.to_ascii_lowercase(), value.expose().replace("{{id}}", &message.id));
    }
    Ok(request)
}

fn form_fields(body: &Value) -> Vec<(&str, &str)> {
    let Some(fields) = body.as_object() else { return Vec::new() };
    fields.iter().map(|(name, value)| (name.as_str(), value.as_str().unwrap_or_default())).collect()
}

/// Only a fault of the message itself is final. What the operator or the service can mend is tried again.
fn judge(response: Response) -> Result<()> {
    let cause = format!("the service answered with status {}{}", response.status, explanation(&response));
    match response.status {
        400 | 413 | 422 => Err(Error::refused(cause)),
        401 | 403 => Err(Error::CredentialsDead(cause)),
        // A gateway has stopped waiting for the service, which may still send the message.
        504 => Err(Error::OutcomeUnknown(cause)),
        _ => match response.success() {
            Ok(_) => Ok(()),
            Err(Error::RetryAfter(seconds)) => Err(Error::RetryAfter(seconds)),
            Err(_) => Err(Error::unavailable(cause)),
        },
    }
}

fn explanation(response: &Response) -> String {
    let body: Value = response.json().unwrap_or_default();
    match EXPLANATIONS.iter().find_map(|pointer| body.pointer(pointer)?.as_str()) {
        Some(text) if text.len() <= MAX_EXPLANATION_BYTES => format!(": {text}"),
        _ => String::new(),
    }
}

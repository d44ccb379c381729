//! Fetching a large file from an address that the operator has typed.

use std::time::Duration;

use reqwest::{Method, StatusCode};
use url::Url;

use crate::http::{MAX_REDIRECTS, origin, redirect_target, transport_error};
use crate::{EgressPolicy, Error, Network};

/// For each request with its body. `outbound.timeout` is meant for small answers.
const TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Debug, thiserror::Error)]
pub enum DownloadError {
    #[error("{origin} answered with the status {status}")]
    Status { origin: String, status: u16 },
    #[error("it is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("{0}")]
    Failed(String),
}

impl From<Error> for DownloadError {
    fn from(error: Error) -> Self {
        match error {
            // Its own wording points to `allow_hosts`, which a download does not have.
            Error::NotAllowed(cause) | Error::Unavailable(cause) => Self::Failed(cause),
            other => Self::Failed(other.to_string()),
        }
    }
}

impl Network {
    /// The host of `url` may be private, since the operator chose it. That host may redirect to any other, as release
    /// pages do, but only to a public one.
    pub async fn download(&self, url: &Url, max_bytes: usize) -> Result<Vec<u8>, DownloadError> {
        let mut current = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let is_chosen_host = current.host() == url.host();
            let policy = EgressPolicy::for_url(current.as_str(), is_chosen_host);
            policy.check_url(&current)?;

            let request = self.client_for(&policy, &current).await?.get(current.clone()).timeout(TIMEOUT);
            let response = request.send().await.map_err(|error| transport_error(&Method::GET, &current, error))?;
            let Some(target) = redirect_target(&Method::GET, &current, &response) else {
                return read_file(&current, response, max_bytes).await;
            };
            if current.scheme() == "https" && target.scheme() != "https" {
                return Err(DownloadError::Failed(format!("{} redirects from https to plain text", origin(&current))));
            }
            current = target;
        }
        Err(DownloadError::Failed(format!("{} redirects more than {MAX_REDIRECTS} times", origin(url))))
    }
}

async fn read_file(url: &Url, mut response: reqwest::Response, max_bytes: usize) -> Result<Vec<u8>, DownloadError> {
    if response.status() != StatusCode::OK {
        return Err(DownloadError::Status { origin: origin(url), status: response.status().as_u16() });
    }
    if response.content_length().is_some_and(|length| length > max_bytes as u64) {
        return Err(DownloadError::TooLarge(max_bytes));
    }

    let mut file = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| transport_error(&Method::GET, url, error))? {
        if file.len() + chunk.len() > max_bytes {
            return Err(DownloadError::TooLarge(max_bytes));
        }
        file.extend_from_slice(&chunk);
    }
    Ok(file)
}

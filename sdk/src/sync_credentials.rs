//! What a strategy hands over for issue sync: provider tokens, and the sites at which they work.

use crate::{ImsSite, ProviderTokens};

impl ProviderTokens {
    /// A Bearer token that does not expire.
    pub fn bearer(access_token: impl Into<String>) -> Self {
        Self {
            access_token: access_token.into(),
            scheme: "Bearer".to_owned(),
            refresh_token: None,
            expires_in: None,
            scopes: Vec::new(),
            details: Vec::new(),
            extensions: Vec::new(),
        }
    }

    /// Adds a text to the details that a connector gets.
    #[must_use]
    pub fn with_detail(mut self, name: &str, text: &str) -> Self {
        self.details.push((name.to_owned(), serde_json::Value::from(text).to_string()));
        self
    }

    /// A text that [`ProviderTokens::with_detail`] added.
    pub fn detail(&self, name: &str) -> Option<String> {
        let (_, json) = self.details.iter().find(|(key, _)| key == name)?;
        serde_json::from_str(json).ok()
    }
}

impl ImsSite {
    /// A site of a kind such as `github` or `jira`, at a base URL.
    pub fn new(kind: &str, url: impl Into<String>) -> Self {
        Self { kind: kind.to_owned(), url: url.into(), extensions: Vec::new() }
    }
}

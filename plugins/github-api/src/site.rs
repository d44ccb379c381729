use mortise_sdk::{BaseUrl, ImsSite};

/// The hosts that a default or a derived URL can name. The port is fixed, so that no token is sent to them
/// without TLS.
pub const HOSTS: [&str; 3] = ["github.com:443", "api.github.com:443", "*.ghe.com:443"];

const GITHUB_COM: &str = "https://github.com";

/// One installation of GitHub.
pub struct Site {
    /// The base URL of its web pages and its OAuth routes.
    pub web: String,
    /// The base URL of its REST API.
    pub api: String,
}

impl Site {
    /// `url` defaults to github.com, and `api_url` is derived from `url`.
    pub fn new(url: Option<&BaseUrl>, api_url: Option<&BaseUrl>) -> Self {
        let web = url.map_or(GITHUB_COM, BaseUrl::as_str);
        let api = match api_url {
            Some(api_url) => api_url.to_string(),
            None => default_api_url(web),
        };
        Self { web: web.to_owned(), api }
    }

    /// Like [`Site::new`], but if only `api_url` is given, the web URL is derived from it.
    pub fn from_either(url: Option<&BaseUrl>, api_url: Option<&BaseUrl>) -> Self {
        match (url, api_url) {
            (None, Some(api_url)) => Self { web: default_web_url(api_url.as_str()), api: api_url.to_string() },
            _ => Self::new(url, api_url),
        }
    }

    /// User ids come from the API, so an API URL other than the default is part of the authority.
    pub fn authority(&self) -> String {
        if self.api == default_api_url(&self.web) {
            self.web.clone()
        } else {
            format!("{} api_url={}", self.web, self.api)
        }
    }

    /// The site as a tracker.
    pub fn ims(&self) -> ImsSite {
        ImsSite::new("github", &self.web)
    }
}

fn default_api_url(web: &str) -> String {
    match web.strip_prefix("https://") {
        Some(host) if host == "github.com" || host.ends_with(".ghe.com") => format!("https://api.{host}"),
        _ => format!("{web}/api/v3"),
    }
}

/// The inverse of [`default_api_url`].
fn default_web_url(api: &str) -> String {
    if let Some(host) = api.strip_prefix("https://api.") {
        let web = format!("https://{host}");
        if default_api_url(&web) == api {
            return web;
        }
    }
    api.strip_suffix("/api/v3").unwrap_or(api).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_api_follows_from_the_site() {
        let api = |url: &str| Site::new(Some(&BaseUrl::parse(url).unwrap()), None).api;
        assert_eq!(Site::new(None, None).api, "https://api.github.com");
        assert_eq!(api("https://acme.ghe.com"), "https://api.acme.ghe.com");
        assert_eq!(api("https://git.example.org/"), "https://git.example.org/api/v3");
    }

    #[test]
    fn the_site_follows_from_the_api() {
        let web = |api: &str| Site::from_either(None, Some(&BaseUrl::parse(api).unwrap())).web;
        assert_eq!(web("https://api.github.com"), GITHUB_COM);
        assert_eq!(web("https://api.acme.ghe.com"), "https://acme.ghe.com");
        assert_eq!(web("https://api.example.org/api/v3"), "https://api.example.org");
    }

    #[test]
    fn only_an_unusual_api_changes_the_authority() {
        let authority = |api: &str| Site::new(None, Some(&BaseUrl::parse(api).unwrap())).authority();
        assert_eq!(authority("https://api.github.com"), GITHUB_COM);
        assert_ne!(authority("https://git.example.org/api/v3"), GITHUB_COM);
    }
}

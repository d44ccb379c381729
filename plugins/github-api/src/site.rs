use mortise_sdk::{BaseUrl, ImsSite};

/// The hosts that a default or a derived URL can name. Without the port, tokens could go to them in the clear.
pub const HOSTS: [&str; 3] = ["github.com:443", "api.github.com:443", "*.ghe.com:443"];

const PUBLIC: &str = "https://github.com";

/// One installation of GitHub.
pub struct Site {
    /// The base of its pages and its OAuth routes.
    pub web: String,
    /// The base of its REST API.
    pub api: String,
}

impl Site {
    /// Fills in what a configuration leaves out.
    pub fn new(url: Option<&BaseUrl>, api_url: Option<&BaseUrl>) -> Self {
        let web = url.map_or(PUBLIC, BaseUrl::as_str);
        Self { web: web.to_owned(), api: api_url.map_or_else(|| usual_api(web), BaseUrl::to_string) }
    }

    /// As [`Site::new`], but an `api_url` that stands alone says where the pages are.
    pub fn from_either(url: Option<&BaseUrl>, api_url: Option<&BaseUrl>) -> Self {
        let (None, Some(api)) = (url, api_url.map(BaseUrl::as_str)) else { return Self::new(url, api_url) };
        let hosted = api.strip_prefix("https://api.").map(|host| format!("https://{host}"));
        let web = hosted.filter(|web| usual_api(web) == api);
        let web = web.unwrap_or_else(|| api.strip_suffix("/api/v3").unwrap_or(api).to_owned());
        Self { web, api: api.to_owned() }
    }

    /// User ids come from the API, so an API in an unusual place is part of who vouches for them.
    pub fn authority(&self) -> String {
        if self.api == usual_api(&self.web) { self.web.clone() } else { format!("{} api_url={}", self.web, self.api) }
    }

    /// The site as a tracker.
    pub fn ims(&self) -> ImsSite {
        ImsSite::new("github", &self.web)
    }
}

fn usual_api(web: &str) -> String {
    match web.strip_prefix("https://") {
        Some(host) if host == "github.com" || host.ends_with(".ghe.com") => format!("https://api.{host}"),
        _ => format!("{web}/api/v3"),
    }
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
        assert_eq!(web("https://api.github.com"), PUBLIC);
        assert_eq!(web("https://api.acme.ghe.com"), "https://acme.ghe.com");
        assert_eq!(web("https://api.example.org/api/v3"), "https://api.example.org");
    }

    #[test]
    fn only_an_unusual_api_changes_the_authority() {
        let authority = |api: &str| Site::new(None, Some(&BaseUrl::parse(api).unwrap())).authority();
        assert_eq!(authority("https://api.github.com"), PUBLIC);
        assert_ne!(authority("https://git.example.org/api/v3"), PUBLIC);
    }
}

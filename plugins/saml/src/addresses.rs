//! The names by which the provider knows this instance.

use mortise_sdk::{Error, Result, routes};

use crate::Config;

const CALLBACKS: &str = "/authenticate/oauth/";
const ROUTES: &str = "/plugins/strategies/";

pub struct Addresses {
    pub entity_id: String,
    /// The assertion consumer service.
    pub callback: String,
    pub logout: String,
}

impl Addresses {
    /// For a step, which in a test of the configuration is not told the URL of the routes.
    pub fn of_callback(config: &Config, callback_url: &str) -> Result<Self> {
        Self::new(config, callback_url.strip_suffix("/callback").and_then(|rest| rest.rsplit_once(CALLBACKS)))
    }

    pub fn of_routes(config: &Config) -> Result<Self> {
        Self::new(config, routes::url("")?.rsplit_once(ROUTES))
    }

    fn new(config: &Config, issuer_and_id: Option<(&str, &str)>) -> Result<Self> {
        let (issuer, id) = issuer_and_id.ok_or_else(|| Error::unavailable("the instance's URL has an unknown form"))?;
        Ok(Self {
            entity_id: config.entity_id.clone().unwrap_or_else(|| format!("{issuer}{ROUTES}{id}/metadata")),
            callback: format!("{issuer}{CALLBACKS}{id}/callback"),
            logout: format!("{issuer}{ROUTES}{id}/logout"),
        })
    }
}

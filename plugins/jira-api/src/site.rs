use mortise_sdk::prelude::*;
use mortise_sdk::{ImsSite, ProviderTokens};

/// Atlassian's API gateway, for a manifest. Without the port, tokens could go to it in the clear.
pub const API_HOST: &str = "api.atlassian.com:443";

const GATEWAY: &str = "https://api.atlassian.com";

/// The kind of a Jira site.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Edition {
    /// Hosted by Atlassian.
    #[default]
    Cloud,
    /// Self-hosted.
    DataCenter,
}

/// One Jira site.
pub struct Site<'a> {
    /// Its base URL, with any context path.
    pub url: &'a BaseUrl,
    /// Its kind.
    pub edition: Edition,
    /// The base URL of the API gateway, which only Cloud has.
    pub gateway: &'a str,
}

impl<'a> Site<'a> {
    /// Uses Atlassian's API gateway unless `api_url` names another.
    pub fn new(url: &'a BaseUrl, edition: Edition, api_url: Option<&'a BaseUrl>) -> Self {
        Self { url, edition, gateway: api_url.map_or(GATEWAY, BaseUrl::as_str) }
    }

    /// Refuses a Cloud-only configuration key on Data Center, where it would have no effect.
    pub fn check_cloud_only(&self, key: &str, value: Option<&BaseUrl>) -> Result<(), Problem> {
        if self.edition == Edition::DataCenter && value.is_some() {
            return Err(Problem::new(key, "applies only to the edition `cloud`"));
        }
        Ok(())
    }

    /// Identifies the issuer of this site's user ids. It includes the edition, because each has its own kind of id,
    /// and the gateway, because Cloud's ids may come from there.
    pub fn authority(&self) -> String {
        match self.edition {
            Edition::Cloud if self.gateway == GATEWAY => self.url.to_string(),
            Edition::Cloud => format!("{} api_url={}", self.url, self.gateway),
            Edition::DataCenter => format!("{} edition=data-center", self.url),
        }
    }

    /// The site as a tracker.
    pub fn ims(&self) -> ImsSite {
        ImsSite::new("jira", self.url.as_str())
    }

    /// Marks tokens as ones that work only through the gateway, under the site's cloud id.
    pub fn through_gateway(&self, tokens: ProviderTokens, cloud_id: &str) -> Result<ProviderTokens> {
        check_cloud_id(cloud_id)?;
        Ok(tokens.with_detail("cloud_id", cloud_id))
    }

    /// The base URL of the site's API: behind the gateway if the credentials come with a cloud id.
    pub fn base(&self, cloud_id: Option<&str>) -> Result<String> {
        let Some(cloud_id) = cloud_id else { return Ok(self.url.to_string()) };
        check_cloud_id(cloud_id)?;
        Ok(self.gateway_base(cloud_id))
    }

    /// The base URL at which these tokens work.
    pub(crate) fn base_for(&self, tokens: &ProviderTokens) -> String {
        match tokens.detail("cloud_id") {
            Some(cloud_id) => self.gateway_base(&cloud_id),
            None => self.url.to_string(),
        }
    }

    fn gateway_base(&self, cloud_id: &str) -> String {
        format!("{}/ex/jira/{cloud_id}", self.gateway)
    }
}

/// A cloud id becomes part of a URL's path, so it may contain only letters, digits and hyphens.
fn check_cloud_id(cloud_id: &str) -> Result<()> {
    if cloud_id.is_empty() || !cloud_id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
        return Err(Error::unavailable("Atlassian gave a malformed cloud id"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cloud_id_leads_to_the_gateway() {
        let url = BaseUrl::parse("https://acme.atlassian.net").unwrap();
        let site = Site::new(&url, Edition::Cloud, None);
        let tokens = ProviderTokens::bearer("t");
        assert_eq!(site.base_for(&tokens), "https://acme.atlassian.net");
        assert!(site.through_gateway(tokens.clone(), "../me").is_err());
        let tokens = site.through_gateway(tokens, "a-1").unwrap();
        assert_eq!(site.base_for(&tokens), "https://api.atlassian.com/ex/jira/a-1");
    }
}

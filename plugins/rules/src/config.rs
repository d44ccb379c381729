use std::collections::BTreeMap;

use mortise_sdk::RoleName;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

/// The server fails a hook that sets one of its claims. Refusing them here shows the mistake before it stops every
/// token.
const RESERVED_CLAIMS: &str = "iss sub aud exp nbf iat jti azp nonce auth_time amr acr sid at_hash c_hash scope \
                               client_id grant_id cnf act events active email email_verified name \
                               preferred_username groups roles permissions";

/// A hook's configuration.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Config {
    /// Lets in only those with an address at one of these domains. `*.example.org` stands for its subdomains.
    pub(crate) allowed_email_domains: Vec<String>,
    /// Takes the domain of an address on trust, although nobody has verified the address.
    pub(crate) allow_unverified_email: bool,
    /// The instances at which `allowed_email_domains` does not apply.
    pub(crate) exempt_instances: Vec<String>,
    /// Roles for the members of a provider's groups, given anew at each sign-in.
    pub(crate) group_roles: Vec<GroupRoles>,
    /// Further claims, each with its value.
    pub(crate) claims: BTreeMap<String, Value>,
    /// Further claims, each with the name of the user's attribute that holds its value.
    pub(crate) attribute_claims: BTreeMap<String, String>,
    /// The clients whose tokens get the further claims. By default, all.
    pub(crate) claim_clients: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct GroupRoles {
    /// The instance that reports the group. At another provider, anyone might create a group of that name.
    pub(crate) instance: String,
    /// The group, spelt exactly as the instance reports it.
    pub(crate) group: String,
    /// The roles of its members.
    pub(crate) roles: Vec<RoleName>,
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        if !self.allowed_email_domains.iter().all(|pattern| is_domain_pattern(pattern)) {
            return Err(Problem::new("allowed_email_domains", "must hold domains, such as `example.org`"));
        }

        for rule in &self.group_roles {
            if rule.instance.is_empty() || rule.group.is_empty() || rule.roles.is_empty() {
                return Err(Problem::new("group_roles", "must each name an instance, a group and at least one role"));
            }
        }

        for name in self.claims.keys() {
            check_claim("claims", name)?;
        }
        for name in self.attribute_claims.keys() {
            check_claim("attribute_claims", name)?;
        }
        Ok(())
    }

    /// Whether an address is at one of `allowed_email_domains`.
    pub(crate) fn allows_email(&self, email: &str) -> bool {
        let Some((_, domain)) = email.split_once('@') else { return false };
        if domain.contains('@') {
            return false;
        }
        self.allowed_email_domains.iter().any(|pattern| domain_matches(pattern, domain))
    }
}

/// Whether a text is a domain, with or without `*.` before it.
fn is_domain_pattern(pattern: &str) -> bool {
    let domain = pattern.strip_prefix("*.").unwrap_or(pattern);
    domain.split('.').all(|label| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-'))
}

fn domain_matches(pattern: &str, domain: &str) -> bool {
    // Only ASCII is folded, since Unicode lowers some lookalikes, such as the Kelvin sign, to ASCII letters.
    let pattern = pattern.to_ascii_lowercase();
    let domain = domain.to_ascii_lowercase();

    match pattern.strip_prefix('*') {
        Some(suffix) => domain.ends_with(suffix),
        None => domain == pattern,
    }
}

fn check_claim(key: &str, name: &str) -> Result<(), Problem> {
    if name.is_empty() || RESERVED_CLAIMS.split(' ').any(|reserved| reserved == name) {
        return Err(Problem::new(format!("{key}.{name}"), "is not a claim that a hook may set"));
    }
    Ok(())
}

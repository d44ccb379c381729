//! The service's instances, with their keys in Mortise's words.

use mortise_admin::import::installation::Notes;
use mortise_model::{Instance, JsonObject};
use serde_json::Value;

use super::rows::{Database, InstanceRow, shown_name, text};

/// What the old admin screens show for a secret, and then save in its place.
const MASK: &str = "**********";
const FILTER: &str = "imsTemplatedFieldsFilter";
const GITHUB: &str = "https://github.com";
const GITHUB_API: &str = "https://api.github.com";
const ATLASSIAN_AUTH: &str = "https://auth.atlassian.com";
const ATLASSIAN_API: &str = "https://api.atlassian.com";

const MERGED: &str = "Its passwords go to Mortise's own password instance, so that there is one form. Set that one's \
                      `name` in the file.";
const SIGN_UP_CLOSES: &str = "People could sign up, and here nobody can. To keep sign-up, set `registration.open = true`. \
                              It confirms addresses by mail, unless `registration.verify_email` is false.";
const CLOSED_REGISTRATION: &str = "Nobody could register with a password. To keep it so, set `self_register = false` \
                                   on Mortise's password instance.";
const LOST_SECRET: &str = "Its client secret is missing, or the old admin screens overwrote it with **********, so it \
                           arrives disabled. Enter the secret in the console, and enable it.";
const UNUSUAL_URLS: &str = "Its URLs are not laid out as the provider's are, and Mortise derives them from one base, \
                            so it arrives disabled. Before the move, add an instance with its id and the right URLs.";
const NARROWER_FILTER: &str = "Its filter names more than the site's URL. Mortise offers its tokens for every IMS at \
                               that site; check that this is wanted.";
const NEW_CALLBACK: &str = "Change its callback URL at the provider, from /auth/api/internal/auth/callback/ID to \
                            /auth/authenticate/oauth/ID/callback.";

/// The configuration that comes closest.
#[derive(Default)]
struct Translation {
    config: JsonObject,
    /// Whether Mortise would call another URL than the service did, and so send secrets elsewhere.
    differs: bool,
}

impl Translation {
    fn set(&mut self, key: &str, value: &str) {
        self.config.insert(key.to_owned(), value.into());
    }

    fn set_unless_default(&mut self, key: &str, value: &str, default: &str) {
        if value != default {
            self.set(key, value);
        }
    }

    /// The base of one of the service's URLs, which Mortise will call with `path`.
    fn base_of(&mut self, old: &Value, key: &str, default: &str, path: &str) -> String {
        let Some(url) = text(old, key) else { return default.to_owned() };
        if let Some(base) = url.strip_suffix(path) {
            return base.to_owned();
        }
        self.differs = true;
        url.rsplit_once('/').map_or(url, |(parent, _)| parent).to_owned()
    }

    fn expect_base(&mut self, old: &Value, key: &str, default: &str, path: &str, base: &str) {
        if self.base_of(old, key, default, path) != base {
            self.differs = true;
        }
    }
}

pub(super) fn translate(database: &Database, notes: &mut Notes) -> Vec<Instance> {
    let is_registration_open =
        database.instances.iter().any(|row| row.keeps_passwords() && row.is_self_register_active);

    let mut instances = Vec::new();
    for row in &database.instances {
        if !row.keeps_passwords() {
            instances.push(provider(row, notes));
            continue;
        }
        notes.add(MERGED, &row.place());
        if !is_registration_open {
            notes.add(CLOSED_REGISTRATION, &row.place());
        }
    }
    instances
}

/// For a tenant whose registration is closed, which overrules each instance's switch.
pub(super) fn note_closed_sign_up(database: &Database, notes: &mut Notes) {
    for row in database.instances.iter().filter(|row| row.is_self_register_active) {
        notes.add(SIGN_UP_CLOSES, &format!("with the {}", row.place()));
    }
}

fn provider(row: &InstanceRow, notes: &mut Notes) -> Instance {
    let old = &row.instance_config;
    let (plugin, mut new) = match row.kind.as_str() {
        "github" => ("github", github(old)),
        "github-token" => ("github-token", github_token(old)),
        "jira" => ("jira", jira(old)),
        "jira-token-cloud" => ("jira-token", jira_site(old, "cloud")),
        "jira-token-datacenter" => ("jira-token", jira_site(old, "data-center")),
        // No plugin has this name, so the plan reports it, unless the operator has added an instance with its id.
        _ => ("unknown-gropius-strategy", Translation::default()),
    };

    let mut enabled = !new.differs;
    if new.differs {
        notes.add(UNUSUAL_URLS, &row.place());
    }
    if matches!(plugin, "github" | "jira") {
        let secret = text(old, "clientSecret").unwrap_or(MASK);
        new.set("client_id", text(old, "clientId").unwrap_or_default());
        new.set("client_secret", secret);
        notes.add(NEW_CALLBACK, &row.place());
        if secret == MASK {
            enabled = false;
            notes.add(LOST_SECRET, &row.place());
        }
    }
    if old[FILTER].as_object().is_some_and(|filter| filter.len() > 1) {
        notes.add(NARROWER_FILTER, &row.place());
    }

    Instance {
        name: shown_name(row.name.as_deref()),
        enabled,
        config: new.config,
        login: row.is_login_active,
        self_register: row.is_self_register_active,
        sync: row.is_sync_active,
        implicit_signup: row.does_implicit_register,
        ..Instance::new(&row.id, plugin)
    }
}

/// The REST API beside the GraphQL API that the filter names.
fn github_api(old: &Value) -> String {
    let Some(graphql) = text(&old[FILTER], "graphql-url") else { return GITHUB_API.to_owned() };
    let graphql = graphql.trim_end_matches('/');
    match graphql.strip_suffix("/api/graphql") {
        Some(site) => format!("{site}/api/v3"),
        None => graphql.strip_suffix("/graphql").unwrap_or(graphql).to_owned(),
    }
}

fn github_token(old: &Value) -> Translation {
    let mut new = Translation::default();
    new.set_unless_default("api_url", &github_api(old), GITHUB_API);
    new
}

fn github(old: &Value) -> Translation {
    let mut new = Translation::default();
    let site = new.base_of(old, "authorizationUrl", GITHUB, "/login/oauth/authorize");
    let api = github_api(old);
    new.expect_base(old, "tokenUrl", GITHUB, "/login/oauth/access_token", &site);
    new.expect_base(old, "userProfileUrl", GITHUB_API, "/user", &api);

    new.set_unless_default("url", &site, GITHUB);
    if site != GITHUB || api != GITHUB_API {
        new.set("api_url", &api);
    }
    new
}

fn jira_site(old: &Value, edition: &str) -> Translation {
    let mut new = Translation::default();
    new.set("url", text(&old[FILTER], "root-url").unwrap_or_default());
    new.set_unless_default("edition", edition, "cloud");
    new
}

/// The service's OAuth strategy knows only Jira Cloud.
fn jira(old: &Value) -> Translation {
    let mut new = jira_site(old, "cloud");
    let auth = new.base_of(old, "authorizationUrl", ATLASSIAN_AUTH, "/authorize");
    let api = new.base_of(old, "cloudIdUrl", ATLASSIAN_API, "/oauth/token/accessible-resources");
    new.expect_base(old, "tokenUrl", ATLASSIAN_AUTH, "/oauth/token", &auth);
    new.expect_base(old, "userProfileUrl", ATLASSIAN_API, "/me", &api);

    new.set_unless_default("auth_url", &auth, ATLASSIAN_AUTH);
    new.set_unless_default("api_url", &api, ATLASSIAN_API);
    new
}

//! A hook that adds the claim `entitlements` from a service. It caches the answers, and lives on them in an outage.

use mortise_sdk::http::{self, Request};
use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict, clock, log, storage, throttle};

/// How long an answer is used without asking again.
const FRESH_SECONDS: u64 = 5 * 60;
/// How long it is used while the service is down. A withdrawn entitlement can last this long.
const KEEP_SECONDS: u32 = 24 * 60 * 60;
const RETRY_SECONDS: u32 = 30;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The service's base URL.
    url: BaseUrl,
    /// Its Bearer token.
    token: Secret,
}

#[derive(Serialize, Deserialize)]
struct Cached {
    entitlements: Vec<String>,
    fetched_at: u64,
}

struct Entitlements;

impl Hook for Entitlements {
    type Config = Config;

    fn manifest() -> Manifest {
        let capabilities = [Capability::Http, Capability::Storage, Capability::Throttle, Capability::Log];
        Manifest::new("entitlements", "1.0.0").needs(capabilities)
    }

    fn run(config: &Config, event: &HookEvent) -> Result<Verdict> {
        if event.point != HookEvent::BEFORE_TOKEN {
            return Ok(Verdict::allow());
        }
        // A client's own token has no user.
        let Some(user) = &event.user_id else { return Ok(Verdict::allow()) };

        // The service fills this one claim, and cannot name another.
        Ok(HookEffects::default().set_claim("entitlements", entitlements_of(config, user)?).into())
    }
}

fn entitlements_of(config: &Config, user: &str) -> Result<Vec<String>> {
    let Some(cached) = storage::get_json::<Cached>(user) else { return fetch_and_cache(config, user) };
    if clock::now() < cached.fetched_at + FRESH_SECONDS {
        return Ok(cached.entitlements);
    }
    // Ask only now and then, so that not every token waits for a service that hangs.
    if throttle::hit(user, 1, RETRY_SECONDS).is_err() {
        return Ok(cached.entitlements);
    }

    match fetch_and_cache(config, user) {
        Ok(entitlements) => Ok(entitlements),
        Err(error) => {
            log::write(log::Level::Warn, &format!("using cached entitlements: {error:?}"));
            Ok(cached.entitlements)
        }
    }
}

fn fetch_and_cache(config: &Config, user: &str) -> Result<Vec<String>> {
    let url = http::with_query(&format!("{}/entitlements", config.url), [("user", user)]);
    let response = Request::get(url).bearer(config.token.expose()).send()?;
    // A user whom the service has dropped has none. That is no outage, in which they would keep the old ones.
    let entitlements = if response.status == 404 { Vec::new() } else { response.success()?.json()? };

    let cached = Cached { entitlements, fetched_at: clock::now() };
    storage::set_json(user, &cached, KEEP_SECONDS)?;
    Ok(cached.entitlements)
}

mortise_sdk::export!(Entitlements: Hook);

//! A hook that refuses new passwords which are known from a breach, by the range API of Pwned Passwords.
//!
//! The service gets only the first five digits of the password's SHA-1, which countless passwords share (k-anonymity).
//! It answers with all the hashes that begin so, and they are compared here.

use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEvent, PasswordScreening, Verdict};
use sha1::{Digest, Sha1};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The base URL of the service, or of your own mirror.
    url: BaseUrl,
}

struct BreachedPasswords;

impl Hook for BreachedPasswords {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("breached-passwords", "1.0.0").needs([Capability::Http]).wants(["mortise:passwords:screen"])
    }

    fn run(_: &Config, _: &HookEvent) -> Result<Verdict> {
        Ok(Verdict::allow())
    }
}

impl PasswordScreening for BreachedPasswords {
    fn screen_password(config: &Config, _: &HookEvent, password: &str) -> Result<Verdict> {
        let hash: String = Sha1::digest(password).iter().map(|byte| format!("{byte:02X}")).collect();
        let (prefix, suffix) = hash.split_at(5);

        // Padding keeps the size of the reply from giving the prefix away to someone who watches the traffic.
        let response = Request::get(format!("{}/range/{prefix}", config.url)).header("add-padding", "true").send()?;
        // The error of `success()` would put the URL, and so the prefix, into the log.
        if response.status != 200 {
            return Err(Error::unavailable(format!("the range API answered with status {}", response.status)));
        }

        match times_seen(&String::from_utf8_lossy(&response.body), suffix) {
            Some(0) => Ok(Verdict::allow()),
            Some(_) => Ok(Verdict::deny("This password is known from a data breach. Choose another.")),
            None => Err(Error::unavailable("the range API did not answer with a list of hashes")),
        }
    }
}

/// Reads lines of `SUFFIX:COUNT`, in which padding has the count 0. None if the text is anything else, so that a
/// proxy's error page does not pass for "not found".
fn times_seen(range: &str, suffix: &str) -> Option<u64> {
    if range.is_empty() {
        return None;
    }
    for line in range.lines() {
        let (listed, count) = line.split_once(':')?;
        let count: u64 = count.parse().ok()?;
        if listed.eq_ignore_ascii_case(suffix) {
            return Some(count);
        }
    }
    Some(0)
}

mortise_sdk::export!(BreachedPasswords: Hook + PasswordScreening);

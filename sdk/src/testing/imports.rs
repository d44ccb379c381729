//! The capabilities on a native target, with the signatures that the generated bindings have in a component.

use super::world::{current, lend};
use crate::{Capability, Credential, Profile, Result};

pub fn now() -> u64 {
    current().borrow().now
}

pub mod http {
    use super::{Capability, Result, lend};
    use crate::http::{Request, Response};

    pub fn send(request: &Request) -> Result<Response> {
        lend(Capability::Http, |world| {
            world.reach.check_url(&request.url)?;
            world.web.send(request)
        })
    }
}

pub mod jwt {
    use super::{Capability, Result, lend};
    use crate::jwt::{Expectation, Keys};

    pub fn verify(token: &str, keys: &Keys, expected: &Expectation) -> Result<String> {
        lend(Capability::Jwt, |world| {
            if let Keys::JwksUrl(url) = keys {
                world.reach.check_url(url)?;
            }
            world.issuer.verify(token, expected, world.now)
        })
    }
}

/// Outbound TCP, to the hosts that the instance may reach. Needs [`Capability::Tcp`](crate::Capability).
pub mod tcp {
    pub use crate::testing::tcp::Connection;
}

/// Mail, from the server's own address. Needs [`Capability::Mail`](crate::Capability).
pub mod mail {
    use super::{Capability, Result, lend};
    pub use crate::bindings::mortise::plugin::mail::Message;

    /// Returns once the message is safe in the outbox.
    pub fn send(message: &Message) -> Result<()> {
        lend(Capability::Mail, |world| {
            if let Some(failure) = &world.mail_failure {
                return Err(failure.clone());
            }
            world.outbox.push(message.clone());
            Ok(())
        })
    }
}

/// Limits how often something happens, across calls and nodes. Needs [`Capability::Throttle`](crate::Capability).
pub mod throttle {
    use super::{Capability, Result, lend};

    /// Counts one event under a key private to the instance. Past `limit` in one window, it answers `RetryAfter`.
    pub fn hit(key: &str, limit: u32, window_seconds: u32) -> Result<()> {
        lend(Capability::Throttle, |world| world.store.hit(key, limit, window_seconds, world.now))
    }
}

/// A key-value store private to the instance. Every entry expires. Needs [`Capability::Storage`](crate::Capability).
pub mod storage {
    use super::{Capability, lend};

    /// The value under a key, unless it has expired.
    pub fn get(key: &str) -> Option<Vec<u8>> {
        lend(Capability::Storage, |world| world.store.get(key, world.now))
    }

    /// Stores a value in place of any earlier one.
    pub fn set(key: &str, value: &[u8], ttl_seconds: u32) {
        lend(Capability::Storage, |world| world.store.set(key, value, ttl_seconds, world.now));
    }

    /// Removes an entry and returns it. Of several callers, exactly one gets it.
    pub fn take(key: &str) -> Option<Vec<u8>> {
        lend(Capability::Storage, |world| world.store.take(key, world.now))
    }

    /// Adds to a counter atomically and returns the sum. A counter starts at zero, expires `ttl_seconds` after its
    /// first increment, and is apart from a value under the same key.
    pub fn increment(key: &str, by: i32, ttl_seconds: u32) -> i64 {
        lend(Capability::Storage, |world| world.store.increment(key, by, ttl_seconds, world.now))
    }
}

/// The server's log. Needs [`Capability::Log`](crate::Capability).
pub mod log {
    use super::{Capability, lend};
    pub use crate::bindings::mortise::plugin::log::Level;

    /// Writes one line.
    pub fn write(level: Level, message: &str) {
        // The test runner shows this when a test fails.
        eprintln!("{level:?}: {message}");
        lend(Capability::Log, |world| world.log.push(message.to_owned()));
    }
}

/// The identities of this instance, and of no other. Needs [`Capability::Accounts`](crate::Capability).
pub mod accounts {
    use super::{Capability, Credential, Profile, lend};

    /// The subject of the user with this username or email address, in any letter case.
    pub fn resolve(login: &str) -> Option<String> {
        lend(Capability::Accounts, |world| world.accounts.resolve(login))
    }

    /// The user behind a subject, for instance to mail them a code.
    pub fn get_profile(subject: &str) -> Option<Profile> {
        lend(Capability::Accounts, |world| world.accounts.profile(subject))
    }

    /// A subject's credentials, oldest first. Password hashes are never among them.
    pub fn credentials(subject: &str) -> Vec<Credential> {
        lend(Capability::Accounts, |world| world.accounts.credentials(subject))
    }
}

/// Passwords, hashed by the host. Needs [`Capability::Passwords`](crate::Capability).
pub mod passwords {
    use super::{Capability, lend};
    use crate::testing::accounts::broken_rules;

    /// Whether this is the subject's password. With no subject it takes as long, and says no.
    pub fn verify(subject: Option<&str>, password: &str) -> bool {
        lend(Capability::Passwords, |world| world.accounts.verify_password(subject, password))
    }

    /// The rules of the policy that a new password breaks, as sentences. `personal` is what it must not contain,
    /// such as the username. The test kit's policy asks for that, and for eight characters.
    pub fn check_policy(password: &str, personal: &[String]) -> Vec<String> {
        lend(Capability::Passwords, |_| broken_rules(password, personal))
    }
}

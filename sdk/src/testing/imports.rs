//! The capabilities on a native target, with the signatures that the generated bindings have in a component.

use super::state::{current, with_capability};
use crate::{Capability, Credential, Profile, Result};

pub fn now() -> u64 {
    current().borrow().now
}

pub mod sink {
    use super::current;
    use crate::Person;

    pub fn deliver(people: &[Person]) {
        current().borrow_mut().listed.extend_from_slice(people);
    }
}

pub mod http {
    use super::{Capability, Result, with_capability};
    use crate::http::{Request, Response};

    pub fn send(request: &Request) -> Result<Response> {
        with_capability(Capability::Http, |state| {
            state.egress.check_url(&request.url)?;
            state.http.send(request)
        })
    }
}

pub mod jwt {
    use super::{Capability, Result, with_capability};
    use crate::jwt::{Expectation, Keys};

    pub fn verify(token: &str, keys: &Keys, expected: &Expectation) -> Result<String> {
        with_capability(Capability::Jwt, |state| {
            if let Keys::JwksUrl(url) = keys {
                state.egress.check_url(url)?;
            }
            state.issuer.verify(token, expected, state.now)
        })
    }
}

pub mod signer {
    use base64::Engine;
    use base64::engine::general_purpose::URL_SAFE_NO_PAD;
    use serde_json::json;

    use super::{Capability, Result, with_capability};
    use crate::bindings::signing::mortise::signing::signer::JwtRequest;

    /// The header and the claims are real, and the signature is the word `signature`.
    pub fn sign_jwt(request: &JwtRequest) -> Result<String> {
        let mut header = json!({ "typ": "JWT", "alg": request.algorithm });
        if let Some(key_id) = &request.key_id {
            header["kid"] = json!(key_id);
        }

        let header = URL_SAFE_NO_PAD.encode(header.to_string());
        let claims = URL_SAFE_NO_PAD.encode(&request.claims);
        with_capability(Capability::Signing, |_| Ok(format!("{header}.{claims}.signature")))
    }
}

/// Outbound TCP, to the hosts that the instance may reach. Needs [`Capability::Tcp`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, Result, tcp};
///
/// let host = Host::lending([Capability::Tcp]);
/// # struct Echo;
/// # impl mortise_sdk::testing::Peer for Echo {
/// #     fn receive(&mut self, data: &[u8]) -> Vec<u8> {
/// #         data.to_vec()
/// #     }
/// # }
/// host.allow_host("echo.example");
/// host.listen("echo.example:7", || Echo);
///
/// fn ping() -> Result<Vec<u8>> {
///     let connection = tcp::Connection::open("echo.example", 7)?;
///     connection.start_tls(None)?;
///     connection.write(b"ping")?;
///     connection.read(4)
/// }
/// assert_eq!(host.call(ping).unwrap(), b"ping");
/// ```
pub mod tcp {
    pub use crate::testing::tcp::Connection;
}

/// Mail, from the server's own address. Needs [`Capability::Mail`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, mail};
///
/// let host = Host::lending([Capability::Mail]);
/// let message = mail::Message {
///     to: "ada@example.org".into(),
///     subject: "Welcome".into(),
///     text: "Good to have you here.".into(),
///     extensions: Vec::new(),
/// };
/// host.call(|| mail::send(&message)).unwrap();
/// assert_eq!(host.mails()[0].subject, "Welcome");
/// ```
pub mod mail {
    use super::{Capability, Result, with_capability};
    pub use crate::bindings::mortise::plugin::mail::Message;

    /// Returns once the message is safe in the outbox.
    pub fn send(message: &Message) -> Result<()> {
        with_capability(Capability::Mail, |state| {
            if let Some(failure) = &state.mail_failure {
                return Err(failure.clone());
            }
            state.outbox.push(message.clone());
            Ok(())
        })
    }
}

/// Text messages, through the tenant's sender. Needs [`Capability::Sms`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, sms};
///
/// let host = Host::lending([Capability::Sms]);
/// let message = sms::TextMessage {
///     to: "+12025550123".into(),
///     text: "Your code is 123456.".into(),
///     lifetime_seconds: 300,
///     extensions: Vec::new(),
/// };
/// host.call(|| sms::send(&message)).unwrap();
/// assert_eq!(host.texts()[0].to, "+12025550123");
/// ```
pub mod sms {
    use super::{Capability, Result, with_capability};
    pub use crate::bindings::texts::mortise::messages::sms::TextMessage;

    /// Returns once the message is safe in the outbox.
    pub fn send(message: &TextMessage) -> Result<()> {
        with_capability(Capability::Sms, |state| {
            if let Some(failure) = &state.text_failure {
                return Err(failure.clone());
            }
            state.texts.push(message.clone());
            Ok(())
        })
    }
}

/// Limits how often something happens, across calls and nodes. Needs [`Capability::Throttle`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, Error, throttle};
///
/// let host = Host::lending([Capability::Throttle]);
/// let once_a_minute = || throttle::hit("codes for ada", 1, 60);
/// assert!(host.call(once_a_minute).is_ok());
/// assert!(matches!(host.call(once_a_minute), Err(Error::RetryAfter(_))));
/// ```
pub mod throttle {
    use super::{Capability, Result, with_capability};

    /// Counts one event under a key private to the instance. Past `limit` in one window, it answers `RetryAfter`.
    pub fn hit(key: &str, limit: u32, window_seconds: u32) -> Result<()> {
        with_capability(Capability::Throttle, |state| state.store.hit(key, limit, window_seconds, state.now))
    }
}

/// A key-value store private to the instance. Every entry expires. Needs [`Capability::Storage`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, storage};
///
/// let host = Host::lending([Capability::Storage]);
/// host.call(|| storage::set("plan of ada", b"gold", 60));
/// assert_eq!(host.call(|| storage::get("plan of ada")).unwrap(), b"gold");
/// host.advance(61);
/// assert_eq!(host.call(|| storage::get("plan of ada")), None);
/// ```
pub mod storage {
    use super::{Capability, with_capability};

    /// The value under a key, unless it has expired.
    pub fn get(key: &str) -> Option<Vec<u8>> {
        with_capability(Capability::Storage, |state| state.store.get(key, state.now))
    }

    /// Stores a value in place of any earlier one.
    pub fn set(key: &str, value: &[u8], ttl_seconds: u32) {
        with_capability(Capability::Storage, |state| state.store.set(key, value, ttl_seconds, state.now));
    }

    /// Removes an entry and returns it. Of several callers, exactly one gets it.
    pub fn take(key: &str) -> Option<Vec<u8>> {
        with_capability(Capability::Storage, |state| state.store.take(key, state.now))
    }

    /// Adds to a counter atomically and returns the sum. A counter starts at zero, expires `ttl_seconds` after its
    /// first increment, and is apart from a value under the same key.
    pub fn increment(key: &str, by: i32, ttl_seconds: u32) -> i64 {
        with_capability(Capability::Storage, |state| state.store.increment(key, by, ttl_seconds, state.now))
    }
}

/// The server's log. Needs [`Capability::Log`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, log};
///
/// let host = Host::lending([Capability::Log]);
/// host.call(|| log::write(log::Level::Info, "the cache is cold"));
/// assert_eq!(host.log_lines(), ["the cache is cold"]);
/// ```
pub mod log {
    use super::{Capability, with_capability};
    pub use crate::bindings::mortise::plugin::log::Level;

    /// Writes one line.
    pub fn write(level: Level, message: &str) {
        // The test runner shows this when a test fails.
        eprintln!("{level:?}: {message}");
        with_capability(Capability::Log, |state| state.log.push(message.to_owned()));
    }
}

/// The identities of this instance, and of no other. Needs [`Capability::Accounts`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::{Host, person};
/// use mortise_sdk::{Capability, accounts};
///
/// let host = Host::lending([Capability::Accounts]);
/// host.set_user("42", person("ada"));
/// assert_eq!(host.call(|| accounts::resolve("ada@example.org")).unwrap(), "42");
/// ```
pub mod accounts {
    use super::{Capability, Credential, Profile, with_capability};

    /// The subject of the user with this username or email address, in any letter case.
    pub fn resolve(login: &str) -> Option<String> {
        with_capability(Capability::Accounts, |state| state.accounts.resolve(login))
    }

    /// The user behind a subject, for instance to mail them a code.
    pub fn get_profile(subject: &str) -> Option<Profile> {
        with_capability(Capability::Accounts, |state| state.accounts.profile(subject))
    }

    /// A subject's credentials, oldest first. Password hashes are never among them.
    pub fn credentials(subject: &str) -> Vec<Credential> {
        with_capability(Capability::Accounts, |state| state.accounts.credentials(subject))
    }
}

/// Passwords, hashed by the host. Needs [`Capability::Passwords`](crate::Capability).
///
/// ```
/// use mortise_sdk::testing::Host;
/// use mortise_sdk::{Capability, passwords};
///
/// let host = Host::lending([Capability::Passwords]);
/// host.set_password("42", "walnut ferry at dawn");
/// assert!(host.call(|| passwords::verify(Some("42"), "walnut ferry at dawn")));
/// assert!(!host.call(|| passwords::check_policy("short", &[])).is_empty());
/// ```
pub mod passwords {
    use super::{Capability, with_capability};
    use crate::testing::accounts::broken_rules;

    /// Whether this is the subject's password. With no subject it takes as long, and says no.
    pub fn verify(subject: Option<&str>, password: &str) -> bool {
        with_capability(Capability::Passwords, |state| state.accounts.verify_password(subject, password))
    }

    /// The rules of the policy that a new password breaks, as sentences. `personal` is what it must not contain,
    /// such as the username. The test kit's policy asks for that, and for eight characters.
    pub fn check_policy(password: &str, personal: &[String]) -> Vec<String> {
        with_capability(Capability::Passwords, |_| broken_rules(password, personal))
    }
}

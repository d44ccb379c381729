use std::cell::RefCell;
use std::rc::Rc;

use serde_json::{Value, json};

use super::state::{self, HostState, SharedState};
use super::tcp::{Listener, Peer};
use crate::bindings::mortise::plugin::types::Manifest;
use crate::http::{Request, Response};
use crate::mail::Message;
use crate::sms::TextMessage;
use crate::{Capability, Credential, CredentialChange, Error, NoConfig, Profile, Result};

/// 2030-01-01T00:00:00Z.
const INITIAL_TIME: u64 = 1_893_456_000;

/// The stand-in for the server and for everything beyond it.
pub struct Host {
    pub(super) state: SharedState,
}

impl Host {
    pub(super) fn new(manifest: Manifest, config: &Value) -> Self {
        let mut state = HostState { capabilities: manifest.capabilities, now: INITIAL_TIME, ..HostState::default() };
        state.egress.allow_urls_in(config);
        state.config = config.to_string();
        for pattern in &manifest.hosts {
            state.egress.allow(pattern);
        }
        Self { state: Rc::new(RefCell::new(state)) }
    }

    /// A host without a plugin, which lends these capabilities to the code in [`Host::call`].
    pub fn lending(capabilities: impl IntoIterator<Item = Capability>) -> Self {
        let manifest = crate::Manifest::new("test", "0.0.0").needs(capabilities).with_schema_of::<NoConfig>();
        Self::new(manifest, &json!({}))
    }

    /// Runs any code with the plugin's capabilities, to test a part of it alone.
    pub fn call<T>(&self, code: impl FnOnce() -> T) -> T {
        state::enter(&self.state, code)
    }

    /// What [`clock::now`](crate::clock::now) says. The clock stands still unless it is moved.
    pub fn now(&self) -> u64 {
        self.state.borrow().now
    }

    /// Sets the clock, in seconds since 1970.
    pub fn set_time(&self, now: u64) {
        self.state.borrow_mut().now = now;
    }

    /// Moves the clock forward.
    pub fn advance(&self, seconds: u64) {
        self.state.borrow_mut().now += seconds;
    }

    /// Adds to the instance's `allow_hosts`.
    pub fn allow_host(&self, pattern: &str) {
        self.state.borrow_mut().egress.allow(pattern);
    }

    /// Answers each request for a URL. A URL without a query stands for any query, and a later script wins over an
    /// earlier one. A request that nothing answers panics.
    pub fn on(&self, method: &str, url: &str, response: Response) {
        self.on_request(method, url, move |_| Ok(response.clone()));
    }

    /// As [`Host::on`], for a response that depends on the request, or for a failure.
    pub fn on_request(&self, method: &str, url: &str, handler: impl FnMut(&Request) -> Result<Response> + 'static) {
        self.state.borrow_mut().http.route(method, url, Box::new(handler));
    }

    /// The HTTP requests so far, oldest first.
    pub fn requests(&self) -> Vec<Request> {
        self.state.borrow().http.requests.clone()
    }

    /// Accepts TCP connections at `host:port`, each with a new peer. Anywhere else they are refused.
    pub fn listen<P: Peer + 'static>(&self, address: &str, mut accept: impl FnMut() -> P + 'static) {
        let listener: Listener = Box::new(move || -> Box<dyn Peer> { Box::new(accept()) });
        self.state.borrow_mut().listeners.insert(address.to_owned(), listener);
    }

    /// A token that counts as signed by any key. Its dates, issuer and audience are still checked.
    pub fn sign_jwt(&self, claims: Value) -> String {
        self.state.borrow_mut().issuer.sign(claims)
    }

    /// Makes each verification of a token fail, as when a key set cannot be fetched.
    pub fn fail_jwt(&self, error: Error) {
        self.state.borrow_mut().issuer.failure = Some(error);
    }

    /// The mail so far, oldest first.
    pub fn mails(&self) -> Vec<Message> {
        self.state.borrow().outbox.clone()
    }

    /// Makes each further mail fail.
    pub fn fail_mail(&self, error: Error) {
        self.state.borrow_mut().mail_failure = Some(error);
    }

    /// The text messages so far, oldest first.
    pub fn texts(&self) -> Vec<TextMessage> {
        self.state.borrow().texts.clone()
    }

    /// Makes each further text message fail.
    pub fn fail_texts(&self, error: Error) {
        self.state.borrow_mut().text_failure = Some(error);
    }

    /// Whose sessions the plugin has ended, oldest first: a user's id for [`sessions::end_all`](crate::sessions::end_all),
    /// and a subject for [`routes::end_sessions`](crate::routes::end_sessions).
    pub fn signed_out(&self) -> Vec<String> {
        self.state.borrow().signed_out.clone()
    }

    /// The plugin's log lines so far.
    pub fn log_lines(&self) -> Vec<String> {
        self.state.borrow().log.clone()
    }

    /// Gives a user an identity at this instance, or changes the user behind one.
    pub fn set_user(&self, subject: &str, user: Profile) {
        self.state.borrow_mut().accounts.get_or_create(subject).profile = user;
    }

    /// Sets a subject's password.
    pub fn set_password(&self, subject: &str, password: &str) {
        self.change(subject, &CredentialChange::SetPassword(password.to_owned()));
    }

    /// Changes a subject's credentials outside any flow. Panics if the credential's version is not the stored one.
    #[track_caller]
    pub fn change(&self, subject: &str, change: &CredentialChange) {
        self.state
            .borrow_mut()
            .accounts
            .get_or_create(subject)
            .apply(change)
            .expect("the credential's version should be the stored one");
    }

    /// A subject's credentials as they are stored, oldest first.
    pub fn credentials(&self, subject: &str) -> Vec<Credential> {
        let state = self.state.borrow();
        state.accounts.by_subject.get(subject).map(|account| account.credentials.clone()).unwrap_or_default()
    }

    /// How many passwords the plugin has had checked. Each costs the server one slow hash.
    pub fn password_checks(&self) -> usize {
        self.state.borrow().accounts.password_checks
    }

    /// Runs steps as if they arrived at once: each reads the credentials as they were before the first.
    pub fn race<T>(&self, steps: impl FnOnce() -> T) -> T {
        let before = self.state.borrow().accounts.by_subject.clone();
        self.state.borrow_mut().accounts.snapshot = Some(before);
        let result = steps();
        self.state.borrow_mut().accounts.snapshot = None;
        result
    }
}

//! The stand-in's state, and how a plugin's free functions find it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::accounts::Accounts;
use super::directory::Directory;
use super::egress::EgressPolicy;
use super::http::MockHttp;
use super::jwt::Issuer;
use super::store::Store;
use super::tcp::Listener;
use crate::mail::Message;
use crate::sms::TextMessage;
use crate::{Capability, Error, Person};

#[derive(Default)]
pub(super) struct HostState {
    pub capabilities: Vec<String>,
    pub egress: EgressPolicy,
    pub now: u64,
    pub http: MockHttp,
    pub listeners: BTreeMap<String, Listener>,
    pub issuer: Issuer,
    /// Whether the call in progress is that of a route.
    pub is_serving: bool,
    pub signed_out: Vec<String>,
    pub store: Store,
    pub accounts: Accounts,
    pub directory: Directory,
    /// As JSON text.
    pub config: String,
    /// The people of the listing in progress.
    pub listed: Vec<Person>,
    pub outbox: Vec<Message>,
    pub mail_failure: Option<Error>,
    pub texts: Vec<TextMessage>,
    pub text_failure: Option<Error>,
    pub log: Vec<String>,
}

pub(super) type SharedState = Rc<RefCell<HostState>>;

thread_local! {
    /// The state of the call in progress.
    static CURRENT: RefCell<Option<SharedState>> = const { RefCell::new(None) };
}

/// Makes one call into a plugin, with `state` as the current state.
pub(super) fn enter<T>(state: &SharedState, call: impl FnOnce() -> T) -> T {
    CURRENT.set(Some(Rc::clone(state)));
    let result = call();
    CURRENT.set(None);
    result
}

pub(super) fn current() -> SharedState {
    CURRENT.with_borrow(Option::clone).expect("a capability or the clock was used outside a call to the plugin")
}

/// Serves a call to a capability. Panics, as the server would trap, if the manifest does not ask for it.
pub(super) fn with_capability<T>(capability: Capability, serve: impl FnOnce(&mut HostState) -> T) -> T {
    let shared = current();
    let mut state = shared.borrow_mut();

    let name = capability.name();
    assert!(state.capabilities.iter().any(|asked| asked == name), "the manifest does not ask for `{name}`");

    serve(&mut state)
}

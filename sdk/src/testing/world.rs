//! The stand-in's state, and how a plugin's free functions find it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::accounts::Accounts;
use super::http::Web;
use super::jwt::Issuer;
use super::reach::Reach;
use super::store::Store;
use super::tcp::Listener;
use crate::mail::Message;
use crate::{Capability, Error};

#[derive(Default)]
pub(super) struct World {
    pub capabilities: Vec<String>,
    pub reach: Reach,
    pub now: u64,
    pub web: Web,
    pub listeners: BTreeMap<String, Listener>,
    pub issuer: Issuer,
    pub store: Store,
    pub accounts: Accounts,
    pub outbox: Vec<Message>,
    pub mail_failure: Option<Error>,
    pub log: Vec<String>,
}

pub(super) type Shared = Rc<RefCell<World>>;

thread_local! {
    /// The world of the call in progress.
    static CURRENT: RefCell<Option<Shared>> = const { RefCell::new(None) };
}

/// Makes one call into a plugin.
pub(super) fn enter<T>(world: &Shared, call: impl FnOnce() -> T) -> T {
    CURRENT.set(Some(Rc::clone(world)));
    let result = call();
    CURRENT.set(None);
    result
}

pub(super) fn current() -> Shared {
    CURRENT.with_borrow(Option::clone).expect("the host lends nothing outside a step, a hook or a refresh")
}

/// The only way to a capability.
pub(super) fn lend<T>(capability: Capability, serve: impl FnOnce(&mut World) -> T) -> T {
    let (shared, name) = (current(), capability.name());
    let mut world = shared.borrow_mut();
    assert!(world.capabilities.iter().any(|asked| asked == name), "the manifest does not ask for `{name}`");
    serve(&mut world)
}

//! The capabilities. In a component they come from the server, and on any other target from the test kit.

#[cfg(target_arch = "wasm32")]
pub use crate::bindings::directory_listing::mortise::directory::sink;
#[cfg(target_arch = "wasm32")]
pub use crate::bindings::mortise::{
    plugin::{http, jwt, log, mail, storage, tcp, throttle},
    signin::{accounts, passwords},
};
#[cfg(target_arch = "wasm32")]
pub(crate) use crate::bindings::routes::mortise::routes::context as routes;
#[cfg(target_arch = "wasm32")]
pub use crate::bindings::signing::mortise::signing::signer;
#[cfg(target_arch = "wasm32")]
pub use crate::bindings::texts::mortise::messages::sms;
#[cfg(not(target_arch = "wasm32"))]
pub use crate::testing::imports::sms;
#[cfg(not(target_arch = "wasm32"))]
pub use crate::testing::imports::{accounts, http, jwt, log, mail, passwords, signer, sink, storage, tcp, throttle};

#[cfg(target_arch = "wasm32")]
pub use crate::bindings::{management::mortise::management::operations, own_key::mortise::signing::own_key};
#[cfg(not(target_arch = "wasm32"))]
pub(crate) use crate::testing::routes::context as routes;
#[cfg(not(target_arch = "wasm32"))]
pub(crate) use crate::testing::{directory as operations, own_key};

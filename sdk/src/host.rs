//! Whoever lends the capabilities: the server inside a component, and the test kit anywhere else.

#[cfg(target_arch = "wasm32")]
pub use crate::bindings::mortise::{
    plugin::{http, jwt, log, mail, storage, tcp, throttle},
    signin::{accounts, passwords},
};
#[cfg(not(target_arch = "wasm32"))]
pub use crate::testing::imports::{accounts, http, jwt, log, mail, passwords, storage, tcp, throttle};

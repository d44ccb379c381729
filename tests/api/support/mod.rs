mod roster;
mod server;
pub use roster::{WRONG_HASH, roster};
#[path = "../../support/mod.rs"]
mod shared;

pub use mortise_identity::Job;
pub use mortise_model::Span;
pub use server::{Server, sandbox};
pub use shared::*;

mod roster;
mod server;
#[path = "../../support/mod.rs"]
mod shared;

pub use mortise_identity::jobs::Job;
pub use mortise_model::Span;
pub use roster::{WRONG_HASH, roster};
pub use server::{Server, sandbox};
pub use shared::*;

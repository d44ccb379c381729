mod server;
#[path = "../../support/mod.rs"]
mod shared;

pub use mortise_identity::Job;
pub use mortise_model::Span;
pub use server::{Server, sandbox};
pub use shared::*;

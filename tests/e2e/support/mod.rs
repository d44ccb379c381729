mod server;
#[path = "../../support/mod.rs"]
mod shared;

pub use server::{Server, mortise};
pub use shared::*;

//! What the GitHub plugins share: where an installation is, and whom a token stands for.

mod account;
mod site;

pub use account::Account;
pub use site::{HOSTS, Site};

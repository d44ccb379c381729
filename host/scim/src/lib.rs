//! The SCIM 2.0 protocol (RFC 7643 and RFC 7644). What a token may see and change is up to
//! [`mortise_admin::ScimSource`].

#![recursion_limit = "256"]

pub mod discovery;
mod error;
mod filter;
mod input;
mod patch;
mod projection;
mod query;
mod resources;
mod schema;
mod search;

pub use error::{SyntaxError, error_body};
pub use filter::{AttributePath, Filter, Operator, PatchPath};
pub use query::Query;
pub use resources::{create, delete, modify, read, replace};
pub use search::search;

/// The path of the endpoints, below the issuer.
pub const BASE_PATH: &str = "/scim/v2";
/// RFC 7644 §8.1.
pub const MEDIA_TYPE: &str = "application/scim+json";

//! Mortise as a SAML 2.0 identity provider: the profiles for Web Browser SSO and, in part, for Single Logout.
//!
//! This reads apps' requests and writes the answers. Who may sign in is up to the state machine in
//! `mortise_identity::signin`, and what is said about them up to `mortise_identity::assertions`.

mod certificates;
mod logout;
mod message;
mod metadata;
mod request;
mod response;
mod sign_in;

pub use certificates::check_certificates;
pub use logout::{Logout, LogoutReply, log_out};
pub use message::Form;
pub use metadata::{app_of_metadata, entity_id, metadata};
pub use request::Sent;
pub use response::response_form;
pub use sign_in::{launch, sign_in};

pub const METADATA_PATH: &str = "/saml/metadata";
pub const SIGN_IN_PATH: &str = "/saml/sso";
pub const SIGN_OUT_PATH: &str = "/saml/slo";

/// REFEDS's name for a sign-in with a second factor.
const SECOND_FACTOR_CONTEXT: &str = "https://refeds.org/profile/mfa";

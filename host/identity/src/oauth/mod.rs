//! OAuth 2.0 and OpenID Connect, one file for each endpoint or grant. [`OAuthCompletion`] joins them to `signin`.

mod acting;
mod authorize;
mod basic;
mod claims_request;
mod client_auth;
mod code;
mod completion;
mod device;
mod discovery;
mod error;
mod exchange;
mod front_channel;
mod grant_request;
mod imported_secret;
mod introspection;
mod logout;
mod parameters;
mod pushed;
mod receipt;
mod refresh;
mod refused;
pub mod registration;
mod request_object;
mod sign_in_request;
mod token;

pub use authorize::{Authorization, AuthorizationResponse, AuthorizeRoute, authorize};
pub use client_auth::authenticate_client;
pub use completion::{Destination, OAuthCompletion, Outcome};
pub use device::{authorize_device, enter_user_code};
pub use discovery::metadata;
pub use front_channel::logout_frames;
pub use grant_request::GrantRequest;
pub use introspection::{introspect, revoke};
pub(crate) use logout::post_logout;
pub use logout::{Confirmation, Logout, LogoutFault, LogoutRequest, log_out};
pub use parameters::Parameters;
pub use pushed::{park_callback, park_request, push_request, take_parked_request};
pub use receipt::Receipt;
pub use refresh::refresh;
pub use refused::ClientRequest;
pub use sign_in_request::SignInRequest;
pub use token::{TokenRoute, token};

use crate::signin;

pub type Plan = signin::Plan<OAuthCompletion>;
pub type Progress = signin::Progress<OAuthCompletion>;
pub type Challenge = signin::Challenge<OAuthCompletion>;

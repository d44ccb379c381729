//! The XML of SAML 2.0, for both sides: the strategy `saml` and Mortise as a provider.
//!
//! It builds for the host and for plugins, so it has no I/O, no clock, no randomness and no private key. The caller
//! passes in signing, verifying and decrypting. It also judges what a message says: issuer, audience, times, replay.

mod algorithm;
pub mod binding;
mod canonical;
mod certificate;
mod document;
pub mod encryption;
mod error;
mod limits;
pub mod metadata;
pub mod ns;
mod response;
mod sign;
mod values;
mod verify;
mod writer;

pub use algorithm::{Algorithm, Hash};
pub use certificate::{Certificate, PublicKey};
pub use document::{Document, Node};
pub use error::{Error, Result};
pub use limits::{MAX_ATTRIBUTES, MAX_BYTES, MAX_DEPTH, MAX_NAMESPACES, MAX_TAGS};
pub use response::{Assertion, sole_assertion};
pub use sign::{Unsigned, sign};
pub use values::{decode_base64, format_time, is_id, new_id, parse_boolean, parse_time};
pub use verify::{Signed, Trust, is_signed, verify};
pub use writer::Element;

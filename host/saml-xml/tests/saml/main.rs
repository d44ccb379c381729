#![allow(clippy::unwrap_used)]

mod bindings;
mod encryption;
mod metadata;
mod parsing;
mod signatures;
mod support;
mod wrapping;
mod writing;

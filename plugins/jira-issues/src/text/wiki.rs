//! Wiki markup, the text of Data Center and of Cloud's API 2.

mod blocks;
mod inline;
mod print;

pub use blocks::parse;
pub use print::print;

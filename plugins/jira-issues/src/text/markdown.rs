//! GitHub's Markdown, in which each line break counts.

mod parse;
mod print;

pub use parse::parse;
pub use print::print;

//! The forms of the account page and the console.

mod account;
mod console;
mod html;
mod mail;
mod test_button;
mod walk;

//! A submitted form's fields, and those among them that this layer reads.

use mortise_identity::Tenant;
use mortise_identity::repeats::SentForm;
use mortise_model::{UserId, parse_flag};

pub const FORM_TOKEN: &str = "form_token";
/// Random for each rendering of a page. It tells the repeat of a form from another form with the same values.
pub const NONCE: &str = "!nonce";
/// The answer to an action's question.
pub const SURE: &str = "sure";
/// What the page calls the thing that an action's question is about. It is only shown, and decides nothing.
pub const OBJECT: &str = "!object";
/// Each value names an input that holds a secret.
const SECRET: &str = "!secret";
/// Marks a form that is to be kept while its author signs in.
pub const SIGN_IN: &str = "!sign-in";
/// These hold secrets even if the form does not say so.
const ALWAYS_SECRET: [&str; 2] = ["password", "current_password"];

/// Pairs, because a group of checkboxes repeats its name.
pub type Fields = Vec<(String, String)>;

pub fn value_of<'a>(fields: &'a [(String, String)], name: &str) -> Option<&'a str> {
    fields.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
}

/// A script, or an operator's older template, sends none. Such a form is acted on each time, and at once.
pub fn has_nonce(fields: &[(String, String)]) -> bool {
    value_of(fields, NONCE).is_some_and(|nonce| !nonce.is_empty())
}

/// Whether a question must be asked before this form may do harm.
pub fn lacks_answer(fields: &[(String, String)]) -> bool {
    let is_sure = parse_flag(SURE, value_of(fields, SURE)).unwrap_or(false);
    has_nonce(fields) && !is_sure
}

/// What may be stored, or sent back in a page. The answer is left out, so that it is given again after a sign-in.
pub fn without_secrets(fields: &[(String, String)]) -> Fields {
    let mut left_out = vec![FORM_TOKEN, SURE, SIGN_IN];
    left_out.extend(ALWAYS_SECRET);
    left_out.extend(fields.iter().filter(|(name, _)| name == SECRET).map(|(_, input)| input.as_str()));
    fields.iter().filter(|(name, _)| !left_out.contains(&name.as_str())).cloned().collect()
}

/// The same for a submission and its repeats, also in another session and once its question is answered.
pub fn sent_form(tenant: &Tenant, author: &UserId, path: &str, fields: &[(String, String)]) -> SentForm {
    let values: Fields = fields.iter().filter(|(name, _)| name != FORM_TOKEN && name != SURE).cloned().collect();
    SentForm::of_user(tenant, author, path, &values)
}

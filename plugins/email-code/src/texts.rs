//! The texts that have a value in them. The server translates them, and a mail paragraph by paragraph, so its language
//! files must have each of them word for word.

pub fn mail_subject(service: &str) -> String {
    format!("Your code for {service}")
}

pub fn mail_body(service: &str, code: &str, link: &str, minutes: u32) -> String {
    let paragraphs = [
        format!("Your code for {service} is:"),
        code.to_owned(),
        "Or open this link in the browser where you asked for it:".to_owned(),
        link.to_owned(),
        format!("It works once, for {minutes} min. Give it to nobody. If you did not ask for it, ignore this mail."),
    ];
    paragraphs.join("\n\n") + "\n"
}

pub fn code_sent_if_account_exists(address: &str) -> String {
    format!("If {address} can sign in this way, a code is on its way there.")
}

pub fn continue_as(address: &str) -> String {
    format!("Continue as {address}?")
}

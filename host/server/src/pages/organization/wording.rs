//! Plugins and checks name the keys of the configuration. A customer knows only the labels on these pages.

use mortise_identity::messages::Text;
use mortise_identity::text;

use super::protocol::input_labels;

/// They point to settings that these pages do not have.
const FOR_OPERATORS: [&str; 4] = [
    "bad configuration: ",
    ": it is not in the manifest, the configuration or `allow_hosts`",
    "`allow_hosts` ",
    "`name_id_format` or ",
];

/// `say` puts a label into the reader's language.
pub(super) fn with_labels(message: &str, say: impl Fn(&Text) -> String) -> String {
    let mut message = message.strip_prefix("refused: ").unwrap_or(message).to_owned();
    for words in FOR_OPERATORS {
        message = message.replace(words, "");
    }

    let mut labels = input_labels();
    for (key, label) in [
        ("name", text!("Name")),
        ("email", text!("Email")),
        ("domain", text!("Domain")),
        ("domains", text!("Domains")),
        ("enforced", text!("Require single sign-on")),
    ] {
        labels.push((key.to_owned(), label));
    }
    for (key, label) in labels {
        let quoted = format!("“{}”", say(&label));
        message = message.replace(&format!("`config.{key}`"), &quoted).replace(&format!("`{key}`"), &quoted);
    }
    message.replace("`config`", "The configuration").replace("`config.", "").replace('`', "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_becomes_its_label_and_one_without_an_input_is_left_out() {
        for (message, shown) in [
            (
                "refused: set `subject_attribute` or `allow_email_subject`",
                "set “Attribute with a permanent ID” or “The NameID is an email address that is never reused”",
            ),
            ("set `name_id_format` or `subject_attribute`", "set “Attribute with a permanent ID”"),
            ("bad configuration: `allow_hosts` 127.0.0.1 is a loopback", "127.0.0.1 is a loopback"),
            ("`config` must pass its test", "The configuration must pass its test"),
            (
                "The answer was refused: it is past its `validUntil`",
                "The answer was refused: it is past its validUntil",
            ),
        ] {
            assert_eq!(with_labels(message, Text::to_string), shown);
        }
    }
}

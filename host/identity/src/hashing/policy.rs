//! What a new password must be like, after NIST SP 800-63B §5.1.1.2.

use mortise_model::login_key;
use mortise_model::settings::PasswordPolicy;

use crate::messages::Text;
use crate::{Error, ErrorKind, Result, text};

const MAX_CHARS: usize = 1024;
/// Only the start is rated, since rating takes more than linear time.
const RATED_CHARS: usize = 48;
/// A password that a cracker's dictionaries and patterns reach within this many guesses counts as common.
const COMMON_WITHIN_GUESSES: u64 = 1_000_000;

/// Refuses a password that breaks the policy. The error lists each broken rule.
pub fn check_policy(policy: &PasswordPolicy, password: &str, personal: &[&str]) -> Result<()> {
    let broken = broken_rules(policy, password, personal);
    if broken.is_empty() {
        return Ok(());
    }
    let fields = broken.into_iter().map(|rule| ("password".to_owned(), rule)).collect();
    Err(Error { fields, ..ErrorKind::WeakPassword.because(text!("That password cannot be used.")) })
}

/// The rules that someone can follow while they choose a password.
pub fn rules_in_advance(policy: &PasswordPolicy) -> Vec<Text> {
    let mut rules = vec![
        text!("Use at least {count} characters.", count = policy.min_length),
        text!("Leave out your name and your email address."),
    ];
    if policy.character_classes {
        rules.push(text!("Use three of these: lower case, upper case, digits, other characters."));
    }
    if policy.no_runs {
        rules.push(text!("Leave out runs such as 123 or aaa."));
    }
    rules
}

/// The rules that a password breaks. `personal` has the user's names and address, which it must not contain.
pub fn broken_rules(policy: &PasswordPolicy, password: &str, personal: &[&str]) -> Vec<Text> {
    let length = password.chars().count();
    if length > MAX_CHARS {
        return vec![text!("Use at most {count} characters.", count = MAX_CHARS)];
    }

    let mut broken = Vec::new();
    if length < policy.min_length as usize {
        broken.push(text!("Use at least {count} characters.", count = policy.min_length));
    }
    if is_common(password) {
        broken.push(text!("This one is too common or too easy to guess."));
    }
    if has_personal_data(password, personal) {
        broken.push(text!("Leave out your name and your email address."));
    }
    if policy.character_classes && count_character_classes(password) < 3 {
        broken.push(text!("Use three of these: lower case, upper case, digits, other characters."));
    }
    if policy.no_runs && has_run(password) {
        broken.push(text!("Leave out runs such as 123 or aaa."));
    }
    broken
}

fn is_common(password: &str) -> bool {
    let start: String = password.chars().take(RATED_CHARS).collect();
    zxcvbn::zxcvbn(&start, &[]).guesses() < COMMON_WITHIN_GUESSES
}

fn has_personal_data(password: &str, personal: &[&str]) -> bool {
    let password = login_key(password);
    personal.iter().any(|value| {
        let value = login_key(value);
        // Of an address, only the local part is personal.
        let names = value.split('@').next().unwrap_or_default();
        names.split_whitespace().any(|name| contains_name(&password, name))
    })
}

/// A name of three letters counts only as a whole word, or "Ada" could not use "adaptable".
fn contains_name(password: &str, name: &str) -> bool {
    match name.chars().count() {
        0..3 => false,
        3 => password.split(|c: char| !c.is_alphabetic()).any(|word| word == name),
        _ => password.contains(name),
    }
}

fn count_character_classes(password: &str) -> usize {
    let classes: [fn(char) -> bool; 4] =
        [char::is_lowercase, char::is_uppercase, char::is_numeric, |c| !c.is_alphanumeric()];
    classes.into_iter().filter(|class| password.contains(*class)).count()
}

fn has_run(password: &str) -> bool {
    let characters: Vec<char> = password.to_lowercase().chars().collect();
    characters.windows(3).any(is_run)
}

/// Whether three characters are the same, or are consecutive letters or digits in either direction.
fn is_run(three: &[char]) -> bool {
    let step = distance(three[0], three[1]);
    if step != distance(three[1], three[2]) {
        return false;
    }
    step == 0 || (step.abs() == 1 && three.iter().all(|c| c.is_alphanumeric()))
}

fn distance(from: char, to: char) -> i64 {
    i64::from(u32::from(to)) - i64::from(u32::from(from))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn broken(policy: &PasswordPolicy, password: &str) -> Vec<String> {
        broken_rules(policy, password, &["ada", "lovelace@example.org"]).iter().map(Text::to_string).collect()
    }

    #[test]
    fn long_passwords_in_any_script_are_accepted() {
        for password in [
            "adaptable walnut ferry",
            "сонячний ранок у горах",
            "山の上で静かな朝を迎える日",
            &"wide otter plume ".repeat(50),
        ] {
            assert_eq!(broken(&PasswordPolicy::default(), password), [""; 0], "{password}");
        }
    }

    #[test]
    fn common_and_personal_passwords_are_refused() {
        for password in ["password1234", "qwertyuiop123", "aaaaaaaaaaaaaa", "passwordpassword", "123456789012"] {
            assert_eq!(
                broken(&PasswordPolicy::default(), password),
                ["This one is too common or too easy to guess."],
                "{password}"
            );
        }
        for password in ["walnut-ADA-ferry7", "walnutLovelaceferry"] {
            assert_eq!(broken(&PasswordPolicy::default(), password), ["Leave out your name and your email address."]);
        }
    }

    #[test]
    fn each_broken_rule_is_listed() {
        let strict = PasswordPolicy { character_classes: true, no_runs: true, ..PasswordPolicy::default() };
        assert_eq!(broken(&strict, "ada123").len(), 5);
        assert_eq!(broken(&strict, "Walnut-ferry-58"), [""; 0]);
    }
}

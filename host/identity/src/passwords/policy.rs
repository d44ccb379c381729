//! What a new password must be like, after NIST SP 800-63B §5.1.1.2.

use mortise_model::login_key;
use mortise_model::settings::PasswordPolicy;

use crate::messages::Text;
use crate::text;

const MAX_CHARS: usize = 1024;
/// Only the start is rated, since rating takes more than linear time.
const RATED_CHARS: usize = 48;
/// A password that a cracker's dictionaries and patterns reach within this many guesses counts as common.
const COMMON_WITHIN_GUESSES: u64 = 1_000_000;

pub(crate) fn broken_rules(policy: &PasswordPolicy, password: &str, personal: &[&str]) -> Vec<Text> {
    let length = password.chars().count();
    if length > MAX_CHARS {
        return vec![text!("Use at most {count} characters.", count = MAX_CHARS)];
    }
    let rules = [
        (length < policy.min_length as usize, text!("Use at least {count} characters.", count = policy.min_length)),
        (is_common(password), text!("This one is too common or too easy to guess.")),
        (has_personal_data(password, personal), text!("Leave out your name and your email address.")),
        (
            policy.character_classes && character_classes(password) < 3,
            text!("Use three of these: lower case, upper case, digits, other characters."),
        ),
        (policy.no_runs && has_run(password), text!("Leave out runs such as 123 or aaa.")),
    ];
    rules.into_iter().filter_map(|(is_broken, rule)| is_broken.then_some(rule)).collect()
}

fn is_common(password: &str) -> bool {
    zxcvbn::zxcvbn(&password.chars().take(RATED_CHARS).collect::<String>(), &[]).guesses() < COMMON_WITHIN_GUESSES
}

/// A short name counts only as a word of its own, or "Ada" could not use "adaptable".
fn has_personal_data(password: &str, personal: &[&str]) -> bool {
    let password = login_key(password);
    let words: Vec<&str> = password.split(|c: char| !c.is_alphabetic()).collect();
    personal.iter().map(|datum| login_key(datum)).any(|datum| {
        let own_part = datum.split('@').next().unwrap_or_default();
        own_part.split_whitespace().any(|name| match name.chars().count() {
            0..3 => false,
            3 => words.contains(&name),
            _ => password.contains(name),
        })
    })
}

fn character_classes(password: &str) -> usize {
    let classes: [fn(char) -> bool; 4] =
        [char::is_lowercase, char::is_uppercase, char::is_numeric, |c| !c.is_alphanumeric()];
    classes.into_iter().filter(|class| password.contains(*class)).count()
}

fn has_run(password: &str) -> bool {
    let characters: Vec<char> = password.to_lowercase().chars().collect();
    characters.windows(3).any(|three| {
        let [first, second] = [0, 1].map(|at| i64::from(u32::from(three[at + 1])) - i64::from(u32::from(three[at])));
        first == second && (first == 0 || (first.abs() == 1 && three.iter().all(|c| c.is_alphanumeric())))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn broken(policy: &PasswordPolicy, password: &str) -> Vec<String> {
        broken_rules(policy, password, &["ada", "lovelace@example.org"]).iter().map(Text::to_string).collect()
    }

    #[test]
    fn long_passwords_in_any_script_are_welcome() {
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

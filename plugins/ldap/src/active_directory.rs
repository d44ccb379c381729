//! What Active Directory does differently from other LDAP servers.

use mortise_sdk::clock;

use crate::config::Defaults;
use crate::session::Entry;

pub const DEFAULTS: Defaults = Defaults {
    user_filter: "(&(objectCategory=person)(objectClass=user)\
                  (|(sAMAccountName={username})(userPrincipalName={username})))",
    // This matching rule (LDAP_MATCHING_RULE_IN_CHAIN) follows nested groups.
    group_filter: "(member:1.2.840.113556.1.4.1941:={dn})",
    id_attribute: "objectGUID",
    username_attribute: "sAMAccountName",
};

const USER_ACCOUNT_CONTROL: &str = "userAccountControl";
const ACCOUNT_EXPIRES: &str = "accountExpires";
pub const STATUS_ATTRIBUTES: [&str; 2] = [USER_ACCOUNT_CONTROL, ACCOUNT_EXPIRES];

/// The flag of `userAccountControl` that marks a disabled account.
const ACCOUNT_DISABLE: i64 = 0x2;
/// The value of `accountExpires` for an account without an expiry date.
const NEVER_EXPIRES: u64 = 0;
const TICKS_PER_SECOND: u64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: u64 = 11_644_473_600;

/// Whether an account is enabled and has not expired, or `None` if its flags cannot be read. A search returns
/// inactive accounts too, so the caller has to check.
pub fn is_active(entry: &Entry) -> Option<bool> {
    let flags: i64 = entry.text(USER_ACCOUNT_CONTROL)?.parse().ok()?;
    let is_disabled = flags & ACCOUNT_DISABLE != 0;
    Some(!is_disabled && !is_expired(entry))
}

fn is_expired(entry: &Entry) -> bool {
    let expires_at = entry.text(ACCOUNT_EXPIRES).and_then(|ticks| ticks.parse::<u64>().ok());
    match expires_at {
        None | Some(NEVER_EXPIRES) => false,
        Some(ticks) => ticks / TICKS_PER_SECOND <= clock::now() + SECONDS_FROM_1601_TO_1970,
    }
}

/// The message for a user whose bind failed because of an account restriction. Active Directory reports these codes
/// only if the password was correct.
pub fn restriction_message(diagnostic: &str) -> Option<&'static str> {
    let (_, data) = diagnostic.split_once(", data ")?;
    match data.split(',').next()? {
        "532" | "773" => Some("Your password must be changed in the directory before you can sign in."),
        "530" | "531" => Some("The directory does not let you sign in at this time, or from here."),
        _ => None,
    }
}

/// A GUID as Windows shows it.
pub fn format_guid(bytes: &[u8]) -> Option<String> {
    let bytes: [u8; 16] = bytes.try_into().ok()?;
    let hex = format!("{:032x}", u128::from_be_bytes(swap_byte_order(bytes)));
    Some([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
}

/// The inverse of [`format_guid`].
pub fn parse_guid(text: &str) -> Option<Vec<u8>> {
    let number = u128::from_str_radix(&text.replace('-', ""), 16).ok()?;
    Some(swap_byte_order(number.to_be_bytes()).to_vec())
}

/// A GUID's first three fields are stored little-endian.
fn swap_byte_order(mut bytes: [u8; 16]) -> [u8; 16] {
    bytes[..4].reverse();
    bytes[4..6].reverse();
    bytes[6..8].reverse();
    bytes
}

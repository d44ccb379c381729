//! Where Active Directory goes its own way.

use mortise_sdk::clock;

use crate::config::Conventions;
use crate::session::Entry;

pub const CONVENTIONS: Conventions = Conventions {
    user_filter: "(&(objectCategory=person)(objectClass=user)\
                  (|(sAMAccountName={username})(userPrincipalName={username})))",
    // This matching rule follows groups within groups.
    group_filter: "(member:1.2.840.113556.1.4.1941:={dn})",
    id_attribute: "objectGUID",
    username_attribute: "sAMAccountName",
};

const FLAGS: &str = "userAccountControl";
const EXPIRY: &str = "accountExpires";
pub const STATUS_ATTRIBUTES: [&str; 2] = [FLAGS, EXPIRY];

const DISABLED: i64 = 0x2;
const TICKS_PER_SECOND: u64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: u64 = 11_644_473_600;

/// Whether an account is enabled and in date; none if its flags cannot be read. A search finds it either way.
pub fn is_active(entry: &Entry) -> Option<bool> {
    let flags: i64 = entry.text(FLAGS)?.parse().ok()?;
    // Zero means never.
    let ticks = entry.text(EXPIRY).and_then(|ticks| ticks.parse::<u64>().ok()).filter(|ticks| *ticks != 0);
    let is_in_date = ticks.is_none_or(|ticks| ticks / TICKS_PER_SECOND > clock::now() + SECONDS_FROM_1601_TO_1970);
    Some(flags & DISABLED == 0 && is_in_date)
}

/// What to tell someone whose bind failed with one of the reasons that are given only for the right password.
pub fn barred_because(diagnostic: &str) -> Option<&'static str> {
    let (_, reason) = diagnostic.split_once(", data ")?;
    match reason.split(',').next()? {
        "532" | "773" => Some("Your password must be changed in the directory before you can sign in."),
        "530" | "531" => Some("The directory does not let you sign in at this time, or from here."),
        _ => None,
    }
}

/// A GUID as Windows shows it.
pub fn guid_text(bytes: &[u8]) -> Option<String> {
    let hex = format!("{:032x}", u128::from_be_bytes(reorder(bytes.try_into().ok()?)));
    Some([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
}

/// The inverse of [`guid_text`].
pub fn guid_bytes(text: &str) -> Option<Vec<u8>> {
    let number = u128::from_str_radix(&text.replace('-', ""), 16).ok()?;
    Some(reorder(number.to_be_bytes()).to_vec())
}

/// A GUID's first three fields are stored little-endian.
fn reorder(mut bytes: [u8; 16]) -> [u8; 16] {
    bytes[..4].reverse();
    bytes[4..6].reverse();
    bytes[6..8].reverse();
    bytes
}

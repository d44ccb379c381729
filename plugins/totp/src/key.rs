//! The secret shared with the app. Its codes are SHA-1, six digits and 30 seconds: the one form that every app knows.

use mortise_sdk::prelude::*;
use mortise_sdk::random;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use totp_rs::Builder;

/// 160 bits, as RFC 4226 §4 recommends.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Key([u8; 20]);

impl Key {
    pub fn random() -> Result<Self> {
        random::bytes().map(Self)
    }

    pub fn base32(&self) -> String {
        totp_rs::Secret::from(self.0).to_base32()
    }

    /// What an app reads from the QR code.
    pub fn uri(&self, service: &str, account: &str) -> String {
        let service = utf8_percent_encode(service, NON_ALPHANUMERIC);
        let account = utf8_percent_encode(account, NON_ALPHANUMERIC);
        format!("otpauth://totp/{service}:{account}?secret={}&issuer={service}", self.base32())
    }

    /// The time step of a code, if that is the current step or one step away (RFC 6238 §5.2).
    pub fn time_step_of(&self, code: &str, now: u64) -> Result<Option<u64>> {
        let totp = Builder::new().with_secret(self.0).with_skew(1).build();
        let totp = totp.map_err(|_| Error::unavailable("the stored key is not a valid TOTP secret"))?;

        // Apps show a code in two groups.
        let digits: String = code.split_whitespace().collect();
        Ok(totp.check(&digits, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_codes_are_those_of_rfc_6238_appendix_b() {
        let key = Key(*b"12345678901234567890");
        assert_eq!(key.time_step_of("287 082", 59), Ok(Some(1)));
        assert_eq!(key.time_step_of("005924", 1_234_567_890), Ok(Some(41_152_263)));
        assert_eq!(key.time_step_of("5924", 1_234_567_890), Ok(None));
        assert_eq!(key.base32(), "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ");
    }
}

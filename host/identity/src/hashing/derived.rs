//! PBKDF2 and scrypt hashes, which have no standard format. This reads PHC's, passlib's, Django's and Werkzeug's.

use std::num::NonZero;
use std::ops::RangeInclusive;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::pbkdf2;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

/// Iterations times blocks of output. Keycloak's most expensive default comes to about half of this.
const MAX_PBKDF2_ROUNDS: u64 = 10_000_000;
const MAX_SCRYPT_MEMORY: u128 = 256 << 20;
/// The memory, times the passes over it.
const MAX_SCRYPT_WORK: u128 = 1 << 30;
/// A shorter output would match many passwords.
const OUTPUT_BYTES: RangeInclusive<usize> = 16..=64;
const MAX_SALT_BYTES: usize = 1024;

/// A key derivation function with its cost.
enum Function {
    Pbkdf2 { algorithm: pbkdf2::Algorithm, block_bytes: usize, iterations: NonZero<u32> },
    Scrypt { log_n: u8, r: u32, p: u32 },
}

pub(super) struct DerivedKey {
    function: Function,
    salt: Vec<u8>,
    output: Vec<u8>,
}

impl Function {
    fn pbkdf2(digest: &str, iterations: &str) -> Option<Self> {
        let (algorithm, block_bytes) = match digest {
            "sha1" => (pbkdf2::PBKDF2_HMAC_SHA1, 20),
            "sha256" => (pbkdf2::PBKDF2_HMAC_SHA256, 32),
            "sha512" => (pbkdf2::PBKDF2_HMAC_SHA512, 64),
            _ => return None,
        };
        Some(Self::Pbkdf2 { algorithm, block_bytes, iterations: NonZero::new(parse_cost(iterations)?)? })
    }

    fn scrypt(log_n: u32, r: &str, p: &str) -> Option<Self> {
        let r = parse_cost(r)?;
        let p = parse_cost(p)?;
        if log_n == 0 || r == 0 || p == 0 {
            return None;
        }
        Some(Self::Scrypt { log_n: u8::try_from(log_n).unwrap_or(u8::MAX), r, p })
    }
}

/// A number that is too large saturates, so that the hash is refused for its cost and not as malformed.
fn parse_cost(text: &str) -> Option<u32> {
    let number: u128 = text.parse().ok()?;
    Some(u32::try_from(number).unwrap_or(u32::MAX))
}

/// The base-2 logarithm of scrypt's `N`, which must be a power of two.
fn parse_log_n(n: &str) -> Option<u32> {
    n.parse::<u128>().ok().filter(|n| n.is_power_of_two()).map(u128::ilog2)
}

/// The value of `name` in `a=1,b=2`.
fn parameter<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

/// With or without padding. passlib writes `.` for `+`.
fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('.', "+")).ok()
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
}

impl DerivedKey {
    pub(super) fn parse(hash: &str) -> Option<Self> {
        let fields: Vec<&str> = hash.split('$').collect();
        let key = match fields[..] {
            ["", name, costs, salt, output] => Self::parse_phc(name, costs, salt, output)?,
            ["scrypt", n, salt, r, p, output] => {
                Self::parse_django(Function::scrypt(parse_log_n(n)?, r, p)?, salt, output)?
            }
            [name, iterations, salt, output] => {
                let digest = name.strip_prefix("pbkdf2_")?;
                Self::parse_django(Function::pbkdf2(digest, iterations)?, salt, output)?
            }
            [method, salt, output] => Self::parse_werkzeug(method, salt, output)?,
            _ => return None,
        };

        if !OUTPUT_BYTES.contains(&key.output.len()) || key.salt.len() > MAX_SALT_BYTES {
            return None;
        }
        Some(key)
    }

    /// `$name$costs$salt$output`. passlib writes the iterations of PBKDF2 without `i=`.
    fn parse_phc(name: &str, costs: &str, salt: &str, output: &str) -> Option<Self> {
        let function = if name == "scrypt" {
            let log_n = parse_cost(parameter(costs, "ln")?)?;
            Function::scrypt(log_n, parameter(costs, "r")?, parameter(costs, "p")?)?
        } else {
            let digest = if name == "pbkdf2" { "sha1" } else { name.strip_prefix("pbkdf2-")? };
            Function::pbkdf2(digest, parameter(costs, "i").unwrap_or(costs))?
        };
        Some(Self { function, salt: from_base64(salt)?, output: from_base64(output)? })
    }

    /// Django uses the salt as it is written.
    fn parse_django(function: Function, salt: &str, output: &str) -> Option<Self> {
        Some(Self { function, salt: salt.as_bytes().to_vec(), output: from_base64(output)? })
    }

    /// `method$salt$output`. Werkzeug uses the salt as it is written, and writes the output in hex.
    fn parse_werkzeug(method: &str, salt: &str, output: &str) -> Option<Self> {
        let method: Vec<&str> = method.split(':').collect();
        let function = match method[..] {
            ["pbkdf2", digest, iterations] => Function::pbkdf2(digest, iterations)?,
            ["scrypt", n, r, p] => Function::scrypt(parse_log_n(n)?, r, p)?,
            _ => return None,
        };
        Some(Self { function, salt: salt.as_bytes().to_vec(), output: from_hex(output)? })
    }

    pub(super) fn is_affordable(&self) -> bool {
        match self.function {
            Function::Pbkdf2 { block_bytes, iterations, .. } => {
                let blocks = self.output.len().div_ceil(block_bytes) as u64;
                u64::from(iterations.get()) * blocks <= MAX_PBKDF2_ROUNDS
            }
            Function::Scrypt { log_n, r, p } if log_n < 32 && r <= 64 && p <= 64 => {
                let memory = (128 * u128::from(r)) << log_n;
                memory <= MAX_SCRYPT_MEMORY && memory * u128::from(p) <= MAX_SCRYPT_WORK
            }
            Function::Scrypt { .. } => false,
        }
    }

    pub(super) fn matches(&self, password: &[u8]) -> bool {
        match self.function {
            Function::Pbkdf2 { algorithm, iterations, .. } => {
                pbkdf2::verify(algorithm, iterations, &self.salt, password, &self.output).is_ok()
            }
            Function::Scrypt { log_n, r, p } => {
                let Ok(params) = scrypt::Params::new(log_n, r, p) else { return false };
                let mut output = vec![0; self.output.len()];
                scrypt::scrypt(password, &self.salt, &params, &mut output).is_ok()
                    && verify_slices_are_equal(&output, &self.output).is_ok()
            }
        }
    }
}

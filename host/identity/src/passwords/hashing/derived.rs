//! PBKDF2 and scrypt hashes, which have no one format: these are PHC's, passlib's, Django's and Werkzeug's.

use std::num::NonZero;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::pbkdf2;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

/// Iterations times blocks of output. Keycloak's dearest default comes to about half of this.
const MAX_PBKDF2_ROUNDS: u64 = 10_000_000;
const MAX_SCRYPT_MEMORY: u128 = 256 << 20;
/// The memory, times the passes over it.
const MAX_SCRYPT_WORK: u128 = 1 << 30;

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
        Some(Self::Pbkdf2 { algorithm, block_bytes, iterations: NonZero::new(cost(iterations)?)? })
    }

    fn scrypt(log_n: u32, r: &str, p: &str) -> Option<Self> {
        let (r, p) = (cost(r)?, cost(p)?);
        (log_n > 0 && r > 0 && p > 0).then_some(Self::Scrypt { log_n: u8::try_from(log_n).unwrap_or(u8::MAX), r, p })
    }
}

/// A number that is too large is still a cost, and is refused as one.
fn cost(text: &str) -> Option<u32> {
    text.parse::<u128>().ok().map(|number| u32::try_from(number).unwrap_or(u32::MAX))
}

fn log_of(n: &str) -> Option<u32> {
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
        let parts: Vec<&str> = hash.split('$').collect();
        let (function, salt, output) = match parts[..] {
            ["", "scrypt", costs, salt, output] => {
                let log_n = cost(parameter(costs, "ln")?)?;
                let function = Function::scrypt(log_n, parameter(costs, "r")?, parameter(costs, "p")?)?;
                (function, from_base64(salt)?, from_base64(output)?)
            }
            ["", name, costs, salt, output] => {
                let digest = if name == "pbkdf2" { "sha1" } else { name.strip_prefix("pbkdf2-")? };
                let function = Function::pbkdf2(digest, parameter(costs, "i").unwrap_or(costs))?;
                (function, from_base64(salt)?, from_base64(output)?)
            }
            // Django and Werkzeug use the salt as it is written.
            ["scrypt", n, salt, r, p, output] => {
                (Function::scrypt(log_of(n)?, r, p)?, salt.as_bytes().to_vec(), from_base64(output)?)
            }
            [name, iterations, salt, output] => {
                let function = Function::pbkdf2(name.strip_prefix("pbkdf2_")?, iterations)?;
                (function, salt.as_bytes().to_vec(), from_base64(output)?)
            }
            [method, salt, output] => {
                let function = match method.split(':').collect::<Vec<&str>>()[..] {
                    ["pbkdf2", digest, iterations] => Function::pbkdf2(digest, iterations)?,
                    ["scrypt", n, r, p] => Function::scrypt(log_of(n)?, r, p)?,
                    _ => return None,
                };
                (function, salt.as_bytes().to_vec(), from_hex(output)?)
            }
            _ => return None,
        };
        // A short output would match many passwords.
        ((16..=64).contains(&output.len()) && salt.len() <= 1024).then_some(Self { function, salt, output })
    }

    pub(super) fn is_affordable(&self) -> bool {
        match self.function {
            Function::Pbkdf2 { block_bytes, iterations, .. } => {
                u64::from(iterations.get()) * self.output.len().div_ceil(block_bytes) as u64 <= MAX_PBKDF2_ROUNDS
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

//! Codes that each stand in for the app once.

use mortise_sdk::prelude::*;
use mortise_sdk::random;
use sha2::{Digest, Sha256};

const COUNT: usize = 10;

/// Crockford's base 32, which has no two characters that look alike.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";

/// The codes that are left. Each has 80 random bits, which puts it beyond a search even under a fast hash.
#[derive(Serialize, Deserialize)]
pub struct Hashes {
    salt: String,
    unused: Vec<Vec<u8>>,
}

impl Hashes {
    /// New codes to show, and what to store of them.
    pub fn generate() -> Result<(Vec<String>, Self)> {
        let codes = (0..COUNT).map(|_| new_code()).collect::<Result<Vec<String>>>()?;
        let salt = random::token()?;
        let unused = codes.iter().map(|code| hash(&salt, code)).collect();
        Ok((codes, Self { salt, unused }))
    }

    /// Strikes out a code; false if it is not among them.
    pub fn spend(&mut self, code: &str) -> bool {
        let (spent, before) = (hash(&self.salt, code), self.unused.len());
        self.unused.retain(|unused| *unused != spent);
        self.unused.len() < before
    }
}

fn new_code() -> Result<String> {
    let letters = random::bytes::<16>()?.map(|byte| char::from(ALPHABET[usize::from(byte) % ALPHABET.len()]));
    let groups: Vec<String> = letters.chunks(4).map(|group| group.iter().collect()).collect();
    Ok(groups.join("-"))
}

/// Forgives what goes wrong when a code is copied from paper.
fn hash(salt: &str, code: &str) -> Vec<u8> {
    let letters = code.chars().filter(char::is_ascii_alphanumeric).map(|letter| match letter.to_ascii_lowercase() {
        'o' => '0',
        'i' | 'l' => '1',
        other => other,
    });
    Sha256::digest(salt.chars().chain(letters).collect::<String>()).to_vec()
}

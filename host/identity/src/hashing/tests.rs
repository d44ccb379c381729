use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[derive(Deserialize)]
struct Fixtures {
    password: String,
    hashes: BTreeMap<String, String>,
}

fn fixtures() -> Fixtures {
    serde_json::from_str(include_str!("fixtures.json")).unwrap()
}

fn secret(text: &str) -> Secret {
    text.to_owned().into()
}

fn hasher() -> Hasher {
    Hasher::new(Argon2Cost { memory_kib: 64, iterations: 1, parallelism: 1 }).unwrap()
}

#[tokio::test]
async fn a_password_matches_however_its_accents_were_typed() {
    let hasher = hasher();
    let hash = hasher.hash(secret("caf\u{e9} au lait")).await.unwrap();
    assert!(!hasher.is_outdated(&hash));
    assert!(hasher.verify(Some(hash.clone()), secret("cafe\u{301} au lait")).await.unwrap());
    assert!(!hasher.verify(Some(hash), secret("cafe au lait")).await.unwrap());
}

#[tokio::test]
async fn the_decoy_costs_as_much_as_a_real_hash_and_never_matches() {
    let hasher = hasher();
    assert_eq!(argon2_cost(&hasher.decoy.0), Some(hasher.cost));
    assert!(!hasher.verify(None, secret("")).await.unwrap());
}

#[tokio::test]
async fn every_bcrypt_prefix_verifies_and_is_outdated() {
    let made = bcrypt::hash_with_salt("old password", 4, [7; 16]).unwrap().to_string();
    for prefix in ["$2a$", "$2b$", "$2y$"] {
        let hash = PasswordHash::import(&secret(&format!("{prefix}{}", &made[4..]))).ok().unwrap();
        assert!(hasher().is_outdated(&hash));
        assert!(hasher().verify(Some(hash), secret("old password")).await.unwrap());
    }
}

#[tokio::test]
async fn hashes_that_other_libraries_made_verify_and_are_outdated() {
    let Fixtures { password, hashes } = fixtures();
    let hasher = hasher();
    for (maker, hash) in hashes {
        let hash = PasswordHash::import(&secret(&hash)).expect(&maker);
        assert!(hasher.is_outdated(&hash), "{maker}");
        assert!(hasher.verify(Some(hash.clone()), secret(&password)).await.unwrap(), "{maker}");
        assert!(!hasher.verify(Some(hash), secret("password")).await.unwrap(), "{maker}");
    }
}

#[test]
fn an_absurd_cost_is_refused() {
    let tail = "$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
    let heads = [
        "$argon2id$v=19$m=99999999,t=2,p=1",
        "$argon2id$v=19$m=1048576,t=32,p=1",
        "$pbkdf2-sha256$i=10000001,l=32",
        "$pbkdf2$6000000",
        "pbkdf2_sha256$99999999999999999999",
        "$scrypt$ln=19,r=8,p=1",
        "$scrypt$ln=17,r=8,p=9",
        "$scrypt$ln=999,r=8,p=1",
        "$scrypt$ln=1,r=4294967295,p=4294967295",
    ];
    let bcrypt = format!("$2b$16${}", ".".repeat(53));
    for hash in heads.into_iter().map(|head| format!("{head}{tail}")).chain([bcrypt]) {
        assert!(PasswordHash::import(&secret(&hash)).err().unwrap().problem.contains("cost"), "{hash}");
    }
}

#[test]
fn a_malformed_hash_is_refused() {
    for hash in ["", "hunter2", "5f4dcc3b5aa765d61d8327deb882cf99", "$pbkdf2-sha256$1000$AAAA$AAAA", "$2b$10$cut"] {
        assert!(PasswordHash::import(&secret(hash)).err().unwrap().problem.contains("whole"), "{hash}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_mangled_hash_lets_no_other_password_in(pick in 0..1000usize, at in 0..200usize, text in "[$:,=.aé]{0,3}") {
        let hashes: Vec<String> = fixtures().hashes.into_values().collect();
        let mut hash = hashes[pick % hashes.len()].clone();
        let at = at % hash.len();
        hash.replace_range(at..=at, &text);
        if let Ok(hash) = PasswordHash::import(&secret(&hash)) {
            prop_assert!(!hash.matches("password", &MemoryPool::default()));
        }
    }
}
